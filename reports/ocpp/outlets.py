"""Which sessions get a profile, and the connector and transaction that each profile is addressed to."""

import re
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ...models.assets.fleet.connectors import connectors_of
from ...models.assets.fleet.keys import Fleet
from ...models.assets.fleet.ocpp_keys import OcppSettings
from ...models.core.arrays import Floats
from ...models.core.schema.site import Site
from ...models.core.schema.state import State
from ...models.core.schema.wiring import Charger
from ...models.planning.site_plan import SitePlan

_LARGEST_AC_KW = 44.0
"""63 A on three phases, the most that a Type 2 plug carries."""
_LONGEST_TRANSACTION_ID = 36
"""In characters, as OCPP 2.x allows."""
GRAIN_ROUNDING = 1e-6
"""As a share of a grain: what a division may leave of a power that is a whole number of grains."""
_GRAIN_NOISE = 1e-4
"""As a share of a grain: how far below a whole number of grains a solver may leave a power that is meant to be it."""


@dataclass(frozen=True)
class Connection:
    """Where a vehicle is plugged in."""

    connector: int | None = None
    """The connector in OCPP 1.6, and the EVSE in later versions."""
    transaction: str | None = None


@dataclass(frozen=True)
class Visit:
    """A session within the plan's horizon, in whole seconds."""

    session: str
    vehicle: int
    """Its row in the fleet's sessions."""
    begin: float
    end: float
    rating_kw: float
    kw_per_limit_kw: float
    """What it draws for each kW of a limit. It is 1/3 for a one-phase car under a limit in amperes on three."""


@dataclass(frozen=True, eq=False)
class Outlet:
    """What one profile governs. Connector 0 stands for every connector of the charger."""

    fleet: Fleet
    settings: OcppSettings
    charger: str
    connector: int
    transaction: str | None
    visits: tuple[Visit, ...]
    """In order of arrival."""
    min_charge_kw: float
    """As a limit: the charger gives zero or at least this."""

    @cached_property
    def shared(self) -> bool:
        """Whether two vehicles are under it at once, so that each gets the same limit."""
        return any(later.begin < earlier.end for earlier, later in zip(self.visits, self.visits[1:], strict=False))

    @property
    def can_discharge(self) -> bool:
        return self.settings.version == "2.1" and not self.shared

    @cached_property
    def unit_kw(self) -> float:
        """The power of one ampere or one watt, whichever the profile's limits are in."""
        return _kw_per_amp(self.settings) if self.settings.unit == "A" else 1 / 1000

    @cached_property
    def grain_kw(self) -> float:
        """A watt, an ampere or a tenth of an ampere. Every limit is a whole number of grains."""
        return self.unit_kw * (0.1 if self.settings.unit == "A" and not self.settings.whole_amps else 1)

    @cached_property
    def least_kw(self) -> float:
        """The smallest charging limit above zero."""
        return float(max(np.ceil(self.min_charge_kw / self.grain_kw - GRAIN_ROUNDING), 1) * self.grain_kw)


def toward_zero(kw: Floats, grain_kw: Floats | float) -> Floats:
    """Rounds toward zero, to a whole number of grains. A solver's 10.9999999 still counts as 11."""
    return np.asarray(np.sign(kw) * np.floor(np.abs(kw) / grain_kw + _GRAIN_NOISE) * grain_kw)


def connections_of(state: State) -> dict[tuple[str, str], Connection]:
    """By fleet and session."""
    return {
        (vehicle.fleet, vehicle.session): Connection(vehicle.connector, vehicle.transaction)
        for vehicle in state.vehicles or ()
    }


def find_outlets(plan: SitePlan, connections: Mapping[tuple[str, str], Connection]) -> tuple[list[Outlet], list[str]]:
    """Of the fleets that have OCPP settings, with warnings."""
    site, timeline = plan.problem.site, plan.schedule.timeline
    outlets, warnings = [], []
    for fleet in site.of(Fleet):
        if not (settings := fleet.ocpp):
            continue
        sessions = plan.schedule.vehicles[fleet.name].sessions
        begin, end = (
            np.floor(np.clip(instants, timeline.start, timeline.end))
            for instants in (sessions.arrival, sessions.departure)
        )
        chargers = {charger.id: charger for charger in site.chargers if charger.fleet == fleet.name}
        own_settings = {
            name: _of_charger(settings, fleet, chargers[name], site) for name in chargers.keys() & set(sessions.charger)
        }
        connectors = connectors_of(site, fleet.name, sessions)
        rating_kw = np.fmin(sessions.max_kw, connectors.most_kw)
        visits: dict[tuple[str, int, str | None], list[Visit]] = defaultdict(list)
        without_charger, unusable = [], []
        for row in np.argsort(begin, kind="stable"):
            session = sessions.session[row]
            if end[row] <= begin[row] or sessions.expected[row]:
                continue
            connection = connections.get((fleet.name, session), Connection())
            if not sessions.charger[row]:
                if (fleet.name, session) in connections:
                    without_charger.append(session)
                continue
            if connection.connector is None and not np.isnan(sessions.connector[row]):
                connection = replace(connection, connector=int(sessions.connector[row]))
            usable = _addresses_a_transaction(connection, settings)
            if connection.transaction and not usable:
                unusable.append(session)
            address = (sessions.charger[row], connection.connector or 0, connection.transaction if usable else None)
            own = own_settings.get(sessions.charger[row])
            scale = connectors.kw_per_amp[row] / _kw_per_amp(own) if own and own.unit == "A" else 1.0
            visits[address].append(Visit(session, int(row), begin[row], end[row], rating_kw[row], scale))
        fleet_outlets = []
        for address, visited in visits.items():
            least_kw = max(connectors.least_kw[visit.vehicle] / visit.kw_per_limit_kw for visit in visited)
            own = own_settings.get(address[0], settings)
            fleet_outlets.append(Outlet(fleet, own, *address, tuple(visited), least_kw or fleet.min_charge_kw))
        outlets += _in_sending_order(fleet_outlets)
        id_form = "a whole number" if settings.version == "1.6" else f"at most {_LONGEST_TRANSACTION_ID} characters"
        if without_charger:
            warnings.append(
                f"{fleet.name}: no profile for {short_list(without_charger)}, with no charger. Give it in the state."
            )
        if unusable:
            warnings.append(
                f"{fleet.name}: a default profile stands in for the transaction of {short_list(unusable)}. "
                f"Give a connector, and a transaction id of {id_form}."
            )
        if shared := [outlet.charger for outlet in fleet_outlets if outlet.shared]:
            warnings.append(
                f"{fleet.name}: sessions overlap at charger {short_list(shared)}, "
                "and each gets the lowest of their limits. Give each vehicle's connector in the bookings or the state."
            )
    return outlets, warnings


def is_dc(settings: OcppSettings, fleet: Fleet) -> bool:
    return fleet.charger_kw > _LARGEST_AC_KW if settings.dc is None else settings.dc


def _of_charger(settings: OcppSettings, fleet: Fleet, charger: Charger, site: Site) -> OcppSettings:
    """The settings for a listed charger. On AC it gets amperes unless told otherwise, which hold on any phases."""
    phases = len(charger.wiring)
    return settings.model_copy(
        update={
            "unit": settings.unit if "unit" in settings.model_fields_set or is_dc(settings, fleet) else "A",
            "volts": 1000 * charger.kw_per_amp(site.grid.volts) / phases,
            "phases": phases,
            "whole_amps": settings.whole_amps if charger.whole_amps is None else charger.whole_amps,
        }
    )


def _kw_per_amp(settings: OcppSettings) -> float:
    return settings.volts * settings.phases / 1000


def _in_sending_order(outlets: list[Outlet]) -> list[Outlet]:
    """Charger by charger, connector 0 first: in OCPP 1.6 its default profile may replace those of the others."""
    chargers = {name: place for place, name in enumerate(dict.fromkeys(outlet.charger for outlet in outlets))}
    return sorted(outlets, key=lambda outlet: (chargers[outlet.charger], outlet.connector != 0))


def short_list(names: list[str]) -> str:
    """Up to four names for a warning. Of more, three and their number."""
    return ", ".join(names) if len(names) <= 4 else f"{', '.join(names[:3])} and {len(names) - 3} more"


def _addresses_a_transaction(connection: Connection, settings: OcppSettings) -> bool:
    if not connection.connector or not connection.transaction:
        return False
    if settings.version == "1.6":
        return bool(re.fullmatch("-?[0-9]{1,18}", connection.transaction))
    return len(connection.transaction) <= _LONGEST_TRANSACTION_ID
