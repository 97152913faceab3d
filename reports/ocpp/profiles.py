"""A plan's charging profiles, and what of the plan they could not carry."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import islice
from typing import Any

import numpy as np

from ...models.core.timeline import HOUR
from ...models.core.tolerances import NOTICEABLE_KWH
from ...models.planning.site_plan import SitePlan
from ..words import quantity
from .levels import planned_kw, vehicle_levels
from .outlets import Connection, find_outlets, short_list
from .payloads import payload
from .periods import Periods, cut_to_rooms, outlet_periods
from .room import rooms

# A session's loss gets a warning only above both of these. Rounding to tenths of an ampere costs less.
_ROUNDING_LOSS_SHARE = 0.02
_ROUNDING_LOSS_KWH = 0.1


@dataclass(frozen=True)
class Profile:
    site: str
    fleet: str
    charger: str
    sessions: tuple[str, ...]
    version: str
    payload: dict[str, Any]
    """The body of a `SetChargingProfile` request, ready for `json.dumps`."""


@dataclass(frozen=True)
class Profiles:
    profiles: tuple[Profile, ...]
    warnings: tuple[str, ...]


def charging_profiles(plan: SitePlan, connections: Mapping[tuple[str, str], Connection] | None = None) -> Profiles:
    """For the chargers of each fleet that has `ocpp` settings, from a day-ahead plan or a controller's look ahead.

    `connections` are by fleet and session. With a connector and a transaction a session gets a TxProfile; the others
    share their charger's or connector's TxDefaultProfile.
    """
    outlets, warnings = find_outlets(plan, connections or {})
    if not outlets:
        return Profiles((), tuple(warnings))
    timeline = plan.schedule.timeline
    limits = rooms(plan, outlets)
    levels = iter(vehicle_levels(plan, outlets, limits))
    by_outlet = [outlet_periods(outlet, list(islice(levels, len(outlet.visits))), timeline) for outlet in outlets]
    by_outlet = cut_to_rooms(by_outlet, limits, timeline)
    profiles = tuple(
        Profile(
            plan.problem.site.name,
            outlet.fleet.name,
            outlet.charger,
            tuple(visit.session for visit in outlet.visits),
            outlet.settings.version,
            payload(periods),
        )
        for outlet, periods in zip(outlets, by_outlet, strict=True)
    )
    return Profiles(profiles, (*warnings, *_losses(plan, by_outlet)))


def _losses(plan: SitePlan, by_outlet: Sequence[Periods]) -> Iterator[str]:
    """Warnings about planned energy that the profiles do not allow."""
    planned = planned_kw(plan, [periods.outlet for periods in by_outlet]) * plan.schedule.timeline.hours
    visits = [(periods, visit) for periods in by_outlet for visit in periods.outlet.visits]
    lost: dict[tuple[str, str, str], dict[str, float]] = defaultdict(dict)
    for (periods, visit), planned_kwh in zip(visits, planned, strict=True):
        outlet = periods.outlet
        allowed_kwh = periods.kw * visit.kw_per_limit_kw * np.diff(periods.during(visit)) / HOUR
        for direction, sign in (("charging", 1), ("discharge", -1)):
            wanted, allowed = (float(np.maximum(sign * kwh, 0).sum()) for kwh in (planned_kwh, allowed_kwh))
            if sign < 0 and outlet.settings.version != "2.1":
                cause = (
                    f'OCPP {outlet.settings.version} cannot ask for it. Set ocpp.version = "2.1", or discharge_kw = 0.'
                )
                noticeable_kwh = NOTICEABLE_KWH
            else:
                cause = "Rounding, ocpp.max_periods, a shared charger or a limit that binds within a step took it."
                noticeable_kwh = max(_ROUNDING_LOSS_SHARE * wanted, _ROUNDING_LOSS_KWH)
            if wanted - allowed > noticeable_kwh:
                lost[outlet.fleet.name, direction, cause][visit.session] = wanted - allowed
    for (fleet, direction, cause), kwh in lost.items():
        amount = quantity(sum(kwh.values()), "kWh")
        sessions = short_list(sorted(kwh, key=lambda session: -kwh[session]))
        yield f"{fleet}: the profiles leave out {amount} of planned {direction}, for session {sessions}. {cause}"
