"""Vehicles that control cannot count on: it plans without what they do not draw, and then offers them what is spare.

A vehicle that has stopped needs an offer, or it could never start again. That offer comes last, so it takes nothing
from the others.
"""

from __future__ import annotations

from collections.abc import Container, Mapping
from dataclasses import replace

import numpy as np

from ..assets.answers import Role
from ..assets.fleet.keys import Fleet
from ..core.problem import Problem
from ..core.schedule import Schedule
from ..core.schema.site import Site
from ..core.sessions import Sessions, VehicleKey
from ..core.start import Start
from ..core.tolerances import ROUNDING
from ..network.balance import StepPowers
from ..tariff.paid_level import paid_level_kw

_WAKING_KW = 4.14
"""6 A on three phases, below which a car does not start."""


def counted_on(site: Site, start: Start, most_kw: Mapping[VehicleKey, float]) -> Start:
    """The start in which each of these vehicles draws at most so much. A vehicle at 0 kW needs nothing."""
    vehicles = {}
    for fleet in site.of(Fleet):
        if most_kw and (sessions := start.vehicles.get(fleet.name)):
            cap_kw = np.array([most_kw.get((fleet.name, session), np.nan) for session in sessions.session])
            stopped = cap_kw == 0
            vehicles[fleet.name] = replace(
                sessions,
                energy_kwh=np.where(stopped, 0.0, sessions.energy_kwh),
                mode=np.where(stopped, "adjustable", sessions.mode),
                max_kw=np.fmin(sessions.max_kw, np.where(stopped, np.nan, np.maximum(cap_kw, fleet.min_charge_kw))),
            )
    return start.with_states(vehicles)


def as_they_are(schedule: Schedule, start: Start) -> Schedule:
    """A schedule that was made for `counted_on`, with the vehicles of the true `start`."""
    sessions = {}
    for name, charging in schedule.vehicles.items():
        planned_then_true = Sessions.join([charging.sessions, start.vehicles.get(name, Sessions.of())])
        last_row = {identity: row for row, identity in enumerate(planned_then_true.identities)}
        sessions[name] = planned_then_true[
            np.array([last_row[identity] for identity in charging.sessions.identities], dtype=np.intp)
        ]
    return schedule.of_sessions(sessions)


def with_offers(step: Problem, ahead: Schedule, stopped: Container[VehicleKey]) -> Schedule:
    """`ahead`, with an offer to each stopped vehicle in its first step, which is the problem `step`.

    Each gets enough to start on while the connection has room, and then more while that sets no new peak.
    """
    powers = StepPowers.of_schedule(step, ahead.first_step())
    limit_kw = powers.limits[0].highest_kw
    paid_kw = min(max(float(paid_level_kw(step)[0]), powers.total_kw), limit_kw)
    for fully in (False, True):
        for name, fleet_terms in powers.terms.items():
            stays, fleet = fleet_terms.stays, fleet_terms.stays.fleet
            most_kw = np.minimum(
                fleet_terms.charge_max_kw, fleet_terms.request_kwh / stays.hours / fleet.charge_efficiency
            )
            waking_kw = np.minimum(most_kw, max(fleet.min_charge_kw, _WAKING_KW) * stays.share)
            for row in np.argsort(stays.sessions.departure, kind="stable"):
                if (name, stays.sessions.session[row]) in stopped:
                    wanted_kw, import_kw = (most_kw[row], paid_kw) if fully else (waking_kw[row], limit_kw)
                    _offer(powers, name, int(row), (waking_kw[row], wanted_kw), import_kw)
    return ahead.with_first_step(powers.as_schedule())


def _offer(powers: StepPowers, fleet: str, vehicle: int, range_kw: tuple[float, float], import_kw: float) -> None:
    """Raise a vehicle's power into `range_kw` and as high as it goes there, with import at most `import_kw`."""
    # Where there is a grid, batteries and generators would export whatever the vehicle does not draw.
    is_islanded = not powers.problem.known.grid.import_limit_kw[0]
    roles = (Role.RENEWABLE, Role.STORAGE, Role.GENERATION) if is_islanded else (Role.RENEWABLE,)
    before_kw = dict(powers.power_kw)
    offered_kw = powers.vehicles_kw[fleet]
    more_kw = min(range_kw[1] - offered_kw[vehicle], powers.room_kw(fleet, vehicle=vehicle)[1])
    if more_kw <= 0:
        return
    import_room_kw = max(import_kw - powers.total_kw, 0.0)
    supplied_kw = 0.0
    for name, (least_kw, _) in powers.ranges_kw(*roles).items():
        kw = max(min(powers.power_kw[name] - least_kw, powers.room_kw(name)[0], more_kw - supplied_kw), 0.0)
        powers.power_kw[name] -= kw
        supplied_kw += kw
    more_kw = min(more_kw, supplied_kw + import_room_kw)
    if offered_kw[vehicle] + more_kw < range_kw[0] - ROUNDING:
        powers.power_kw = before_kw
    else:
        offered_kw[vehicle] += more_kw
