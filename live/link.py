"""The link of one site."""

from pathlib import Path
from typing import Self

from ..models.core.schema.site import Site
from .clock import Clock
from .plant import NoPlant, Plant
from .status import ImportStatus, LinkStatus


class Link:
    """Inside `async with`, it listens for chargers and runs the guard. On leaving, it releases the plant.

    `store` is the folder of the store. The chargers' passwords come from the environment.
    """

    def __init__(self, site: Site, store: Path, plant: Plant | None = None, clock: Clock | None = None) -> None:
        assert site.live
        self.site, self.store, self.plant, self.clock = site, store, plant or NoPlant(), clock or Clock()
        self.port = site.live.port
        """Once it listens, the real one, also where the site file says 0."""

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *error: object) -> None:
        await self.plant.release()

    def status(self) -> LinkStatus:
        """As of the guard's last tick. Call it from the link's event loop."""
        assert self.site.live
        grid = ImportStatus(0.0, is_metered=False)
        return LinkStatus(self.site.name, self.site.timezone, self.clock.now(), self.site.live.watch_only, grid)
