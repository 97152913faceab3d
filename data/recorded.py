"""The folder in which the live link keeps a site's state and history, and how the rest of the site file draws on it."""

from dataclasses import dataclass
from pathlib import Path

from ..models.assets.fleet.keys import Fleet
from ..models.core.schema.asset import Asset, ForecastAsset
from ..models.core.schema.site import Site
from ..models.core.schema.sources import FileSeries, FileSessions
from .store import slug


@dataclass(frozen=True)
class Recorded:
    folder: Path

    @classmethod
    def of(cls, site: Site) -> "Recorded":
        assert site.live
        return cls(site.live.folder / slug(site.name))

    @property
    def state(self) -> Path:
        return self.folder / "state.json"

    @property
    def rerun(self) -> Path:
        """The link rewrites it when it wants a control run."""
        return self.folder / "rerun"

    @property
    def statements(self) -> Path:
        """`trigger` leaves promises and limits in this folder, and the link takes them from there."""
        return self.folder / "statements"

    def sessions(self, fleet: str) -> Path:
        return self.folder / f"sessions-{slug(fleet)}.csv"

    def readings(self, name: str) -> Path:
        """Of an asset, or of `grid`."""
        return self.folder / f"readings-{slug(name)}.csv"


def with_live_defaults(site: Site) -> Site:
    """The site, with the link's files for each key that it leaves out. A file counts once it exists."""
    if site.live is None:
        return site
    recorded = Recorded.of(site)

    def readings(name: str) -> FileSeries | None:
        file = recorded.readings(name)
        return FileSeries(file=file, step_minutes=float(site.step_minutes)) if file.exists() else None

    def completed(asset: Asset) -> Asset:
        if isinstance(asset, Fleet) and not (asset.history or asset.demand) and recorded.sessions(asset.name).exists():
            return asset.model_copy(update={"history": FileSessions(file=recorded.sessions(asset.name))})
        if isinstance(asset, ForecastAsset) and asset.measured_kw is None and (series := readings(asset.name)):
            return asset.model_copy(update={"measured_kw": series})
        return asset

    meter = readings("grid") if site.grid.measured_kw is None else None
    return site.with_assets(map(completed, site.assets)).model_copy(
        update={
            "grid": site.grid.model_copy(update={"measured_kw": meter}) if meter else site.grid,
            "operation": site.operation.model_copy(update={"state_file": site.operation.state_file or recorded.state}),
            "chargers": tuple(
                charger.model_copy(update={"safe_amps": charger.min_amps}) if charger.safe_amps is None else charger
                for charger in site.chargers
            ),
        }
    )
