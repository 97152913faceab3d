"""The state file, as the link writes it for the controller."""

from collections.abc import Mapping
from typing import Any

from ...models.assets.answers import Role
from ...models.assets.fleet.keys import Fleet
from ...models.assets.registry import KINDS
from ...models.core.schema.site import Site
from ..chargers.connector import Connector
from ..chargers.ledger import Ledger
from ..chargers.session import Session
from ..clock import utc_text
from ..plant import PlantSample
from .promises import remaining_kwh

_DECIMALS = 3


def state_document(
    site: Site, ledger: Ledger, sample: PlantSample, measured_kw: Mapping[str, float], now: float
) -> dict[str, Any]:
    fleets = {fleet.name: fleet for fleet in site.of(Fleet)}
    vehicles = [
        _vehicle(fleets[charger.keys.fleet], connector, connector.session, now)
        for charger, connector in ledger.connectors
        if connector.session
    ]
    stored = {name: {"soc": battery.soc} for name, battery in sample.batteries.items()}
    return {
        "time": utc_text(now),
        "site": site.name,
        "measured_kw": {name: round(kw, _DECIMALS) for name, kw in measured_kw.items()},
        **{
            kind.key: {asset.name: stored[asset.name] for asset in site.of(kind.table) if asset.name in stored}
            for kind in KINDS
            if kind.role is Role.STORAGE
        },
        # An empty list would say that no booked vehicle is there, which a link with no chargers cannot know.
        "vehicles": vehicles if site.chargers else None,
    }


def _vehicle(fleet: Fleet, connector: Connector, session: Session, now: float) -> dict[str, Any]:
    draw, held = connector.draw(now), connector.held()
    offered_kw = held and round(connector.holding.amps_now(held, now) * connector.kw_per_amp, _DECIMALS)
    known = {
        "fleet": fleet.name,
        "session": session.id,
        "charger": session.charger,
        "connector": session.connector,
        "transaction": session.transaction,
        "arrival": utc_text(session.arrival),
        "delivered_kwh": round(session.energy_kwh * fleet.charge_efficiency, _DECIMALS),
        "power_kw": round(draw.kw, _DECIMALS) if draw else None,
        "offered_kw": offered_kw,
        "mode": "rated" if session.is_rated else None,
        "phases": session.phases,
        "pauses": session.pauses,
        "driver": session.driver,
        "stated_departure": session.stated_departure and utc_text(session.stated_departure),
        "stated_energy_kwh": session.stated_energy_kwh,
        "departure": session.promised_departure and utc_text(session.promised_departure),
        "remaining_kwh": remaining_kwh(fleet, session),
    }
    return {key: value for key, value in known.items() if value is not None}
