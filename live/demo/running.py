"""Starts the simulated site, the link and the status page in one event loop."""

import os
import secrets
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager
from dataclasses import dataclass
from pathlib import Path

from ...data.site_file import load_portfolio
from ...models.core.schema.site import Site
from ...models.core.timeline import HOUR
from ..clock import Clock, utc_text
from ..link import Link
from ..modbus.plant import ModbusPlant
from ..page.server import status_page
from .sunspec_devices import modbus_server
from .yard import Yard

_TEMPLATE = Path(__file__).with_name("site.toml")
_MODBUS_PORT = "port = 502"
"""In the template. The simulated devices listen on a port that is free, which takes its place."""
_HOST = "127.0.0.1"
_BOOKED_HOURS, _BOOKED_KWH = 6.0, 36.0
"""At each charger. Together they need about the month's peak so far, which the controller therefore holds."""


@dataclass(frozen=True)
class Demo:
    site_file: Path
    page_address: str
    link: Link
    yard: Yard

    @property
    def link_address(self) -> str:
        return f"ws://{_HOST}:{self.link.port}"

    async def play(self) -> None:
        """Until it is cancelled."""
        await self.yard.run(self.link_address)


@asynccontextmanager
async def demo_site(folder: Path, clock: Clock, tell: Callable[[str], None]) -> AsyncIterator[Demo]:
    """`folder` gets the site file and the link's records, and is the store."""
    template = load_portfolio(_TEMPLATE).sites[0]
    yard = Yard(template, _new_passwords(template), clock, tell)
    async with modbus_server(yard.meter, yard.battery, _HOST) as port:
        folder.mkdir(parents=True, exist_ok=True)
        site_file = folder / "site.toml"
        text = _TEMPLATE.read_text(encoding="utf-8")
        site_file.write_text(text.replace(_MODBUS_PORT, f"port = {port}"), encoding="utf-8")
        (folder / "booked.csv").write_text(_bookings(template, clock.now()), encoding="utf-8")
        site = load_portfolio(site_file).sites[0]
        assert site.live
        async with (
            Link(site, folder, ModbusPlant(site, clock), clock) as link,
            status_page(link.status, site.live.page_host, site.live.page_port) as page_address,
        ):
            yield Demo(site_file, page_address, link, yard)


def _bookings(site: Site, now: float) -> str:
    stay = f"{utc_text(now)},{utc_text(now + _BOOKED_HOURS * HOUR)}"
    rows = (f"car-{number},{charger.id},{stay},{_BOOKED_KWH:g}\n" for number, charger in enumerate(site.chargers, 1))
    return "session,charger,arrival,departure,energy_kwh\n" + "".join(rows)


def _new_passwords(site: Site) -> dict[str, str]:
    """By charger. They are also put into this process's environment, where the link looks for them."""
    passwords = {charger.id: secrets.token_urlsafe(15) for charger in site.chargers}
    os.environ.update({str(charger.password_env): passwords[charger.id] for charger in site.chargers})
    return passwords
