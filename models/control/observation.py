"""The observation: all that a controller learns of the present. Live control and a replay make it here alike.

It is made from a state, which holds only what has been measured or said, and from what the last run handed on.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

from ..core.problem import Problem
from ..core.schema.base import Table
from ..core.schema.settings import ControlSettings
from ..core.schema.state import State
from ..core.start import Start
from ..network.imposed import with_imposed
from ..planning.posing import told_apart
from ..planning.site_plan import Guide
from .drivers import Habits
from .last_run import LastRun
from .measured_state import start_from
from .meters import Meters, read_meters, vehicle_setpoints_kw, with_other_load
from .offers import counted_on
from .situation import RecentWeeks, Situation
from .within_step import anchored

OPEN_HORIZON_HOURS = 12.0
"""While a vehicle of open departure is there, the horizon reaches at least this far, which covers a night."""


class Observation(Table):
    state: State
    """Without the readings that cannot be true."""
    meters: Meters
    previous_kw: tuple[tuple[str, str, float], ...]
    """Each vehicle's fleet, session and last offer."""
    step_kwh: float | None
    """Imported since the step began."""


@dataclass(frozen=True, eq=False)
class Outset:
    """What a controller has from before the present: the day's forecast and plan, and what history has taught."""

    day: Problem
    """As it was forecast."""
    guide: Guide | None
    settings: ControlSettings
    recent: RecentWeeks = field(default_factory=RecentWeeks)
    habits: Mapping[str, Habits] = field(default_factory=dict)
    """By fleet."""


def observe(
    day: Problem, state: State, measured: State | None, last: LastRun | None, step_kwh: float | None
) -> Observation:
    """From screened states. `measured` is the one that was written, if it is new; `state` may be moved on from it."""
    previous_kw = vehicle_setpoints_kw(last.plan.schedule) if last else {}
    for vehicle in state.vehicles or ():
        if vehicle.offered_kw is not None:
            previous_kw[vehicle.fleet, vehicle.session] = vehicle.offered_kw
    return Observation(
        state=state,
        meters=read_meters(day, state, last, measured),
        previous_kw=tuple((*vehicle, kw) for vehicle, kw in previous_kw.items()),
        step_kwh=step_kwh,
    )


def situation_of(outset: Outset, observation: Observation, expected: Start, at_step_start: Start | None) -> Situation:
    """`expected` fills in what the state leaves out. `at_step_start` is what an earlier run in this step began from."""
    day, meters, now = outset.day, observation.meters, observation.state.time.timestamp()
    day, start = told_apart(day, start_from(day.site, observation.state, expected, dict(day.forecast.sessions)))
    start = anchored(day.site, start, at_step_start, observation.step_kwh)
    most_kw = {
        (intake.fleet, intake.session): intake.most_kw for intake in meters.intakes if intake.most_kw is not None
    }

    outcomes = {}
    counted = counted_on(day.site, start, most_kw).vehicles
    for name, habits in outset.habits.items():
        if name in counted and (of_fleet := habits.outcomes(counted[name], now)):
            start = start.with_states({name: habits.estimated(start.vehicles[name], of_fleet, now)})
            # A rated session charges at once however it turns out.
            if of_fleet := of_fleet.only(counted[name].mode[of_fleet.row] != "rated"):
                outcomes[name] = of_fleet
    day, measured_kw = with_other_load(day, meters)
    if limits := observation.state.limits:
        day = replace(day, known=with_imposed(day.site, day.known, day.timeline, limits, now))
    return Situation(
        day,
        now,
        start,
        measured_kw,
        outset.guide,
        outset.settings,
        outset.recent,
        {(fleet, session): kw for fleet, session, kw in observation.previous_kw},
        most_kw,
        {(intake.fleet, intake.session): intake.pauses for intake in meters.intakes if intake.pauses},
        outcomes,
        meters.open_share,
        {name: habits.lost_share_per_hour for name, habits in outset.habits.items() if meters.open_share},
    )
