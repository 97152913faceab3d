"""A plan's charging profiles, and what of the plan they could not carry."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import islice
from typing import Any

import numpy as np

from ...models.core.timeline import HOUR
from ...models.planning.site_plan import SitePlan
from ..words import quantity
from .levels import planned_kw, vehicle_levels
from .outlets import Connection, find_outlets, some
from .payloads import payload
from .periods import Periods, outlet_periods, settled
from .room import rooms

# Rounding to tenths of an ampere costs less than this, and is not worth a warning.
_NOTICEABLE_SHARE, _NOTICEABLE_KWH = 0.02, 0.1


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
    timeline, limits = plan.schedule.timeline, rooms(plan, outlets)
    levels = iter(vehicle_levels(plan, outlets, limits))
    every = [outlet_periods(outlet, list(islice(levels, len(outlet.visits))), timeline) for outlet in outlets]
    every = settled(every, limits, timeline)
    profiles = tuple(
        Profile(
            plan.problem.site.name,
            outlet.fleet.name,
            outlet.charger,
            tuple(visit.session for visit in outlet.visits),
            outlet.settings.version,
            payload(periods),
        )
        for outlet, periods in zip(outlets, every, strict=True)
    )
    return Profiles(profiles, (*warnings, *_losses(plan, every)))


def _losses(plan: SitePlan, every: Sequence[Periods]) -> Iterator[str]:
    planned = planned_kw(plan, [periods.outlet for periods in every]) * plan.schedule.timeline.hours
    visits = [(periods, visit) for periods in every for visit in periods.outlet.visits]
    lost: dict[tuple[str, str, str], dict[str, float]] = defaultdict(dict)
    for (periods, visit), planned_kwh in zip(visits, planned, strict=True):
        outlet, allowed_kwh = periods.outlet, periods.kw * np.diff(periods.during(visit)) / HOUR
        for what, sign in (("charging", 1), ("discharge", -1)):
            wanted, allowed = (float(np.maximum(sign * kwh, 0).sum()) for kwh in (planned_kwh, allowed_kwh))
            if sign < 0 and outlet.settings.version != "2.1":
                why = (
                    f'OCPP {outlet.settings.version} cannot ask for it. Set ocpp.version = "2.1", or discharge_kw = 0.'
                )
                noticeable = 1e-3
            else:
                why = "Rounding, ocpp.max_periods, a shared charger or a limit that binds within a step took it."
                noticeable = max(_NOTICEABLE_SHARE * wanted, _NOTICEABLE_KWH)
            if wanted - allowed > noticeable:
                lost[outlet.fleet.name, what, why][visit.session] = wanted - allowed
    for (fleet, what, why), kwh in lost.items():
        amount, sessions = quantity(sum(kwh.values()), "kWh"), some(sorted(kwh, key=lambda session: -kwh[session]))
        yield f"{fleet}: the profiles leave out {amount} of planned {what}, for session {sessions}. {why}"
