"""One decision of a controller: made, audited, and replaced by the fallback rule if either fails.

The docstring of this package tells how a set-point comes about, file by file.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..assets.fleet.connectors import rating_kw
from ..assets.fleet.keys import Fleet
from ..core.errors import SolverError
from ..core.problem import Problem
from ..core.results import ConnectorSetpoint
from ..core.schedule import Schedule
from ..core.timeline import HOUR
from ..network.audit import audit
from ..planning.rules import safe_rule
from ..program.highs import Deadline
from .adjust import adjust
from .currents import followable, rounded_down
from .economic import economic
from .guard.orders import Orders
from .offers import as_they_are, counted_on, with_offers
from .ordering import orders_for
from .situation import Situation
from .track import track

_FOLLOWERS = {"track": track, "adjust": adjust}


@dataclass(frozen=True, eq=False)
class Control:
    controller: str
    """The controller that answered; "fallback" for the fallback rule."""
    setpoints: Schedule
    ahead: Schedule
    """The schedule as far as the controller looked. The set-points are its first step."""
    foreseen: Problem
    """The problem that `ahead` answers."""
    warnings: tuple[str, ...]
    orders: Orders | None = None
    """For the guard, if one runs."""
    connectors: tuple[ConnectorSetpoint, ...] = ()
    """The currents for the vehicles at listed chargers."""


def decide(situation: Situation) -> Control:
    """The next step's set-points."""
    return with_currents(situation, _decision_in_kw(situation))


def with_currents(situation: Situation, control: Control) -> Control:
    """With each listed charger at a current that it accepts. The guard's orders stay as they are, since it rounds."""
    if not situation.day.site.chargers:
        return control
    step = situation.first_step
    rounded, connectors = followable(step, control.setpoints, situation.previous_kw)
    ahead = control.ahead.with_first_step(rounded)
    if _faults(step, ahead.first_step()):  # an island may have no taker for what the rounding leaves over
        return replace(control, connectors=tuple(rounded_down(step, control.setpoints)))
    return replace(control, setpoints=ahead.first_step(), ahead=ahead, connectors=tuple(connectors))


def _decision_in_kw(situation: Situation) -> Control:
    """A vehicle that draws less than it is offered counts only for what it does draw."""
    true_start, counted = situation.start, as_counted_on(situation)
    control = _audited_decision(counted)
    if situation.settings.guard:
        control = replace(control, orders=orders_for(counted, control.foreseen, control.setpoints))
    if counted is situation:
        return control
    ahead = as_they_are(control.ahead, true_start)
    # A guard makes its own offers to the vehicles that have stopped.
    if not situation.settings.guard and (stopped := {vehicle for vehicle, kw in situation.most_kw.items() if not kw}):
        offered = with_offers(situation.first_step, ahead, stopped)
        if not _faults(situation.first_step, offered.first_step()):
            ahead = offered
    foreseen = replace(control.foreseen, start=true_start)
    return replace(control, setpoints=ahead.first_step(), ahead=ahead, foreseen=foreseen)


def as_counted_on(situation: Situation) -> Situation:
    """With each vehicle drawing no more than it has shown that it does, and due as much sooner as chargers are late."""
    if not (situation.most_kw or situation.settings.delay_seconds):
        return situation
    start, delay = counted_on(situation.day.site, situation.start, situation.most_kw), situation.settings.delay_seconds
    sooner = {}
    for fleet in situation.day.site.of(Fleet):
        if sessions := start.vehicles.get(fleet.name):
            gain_kw = rating_kw(situation.day.site, fleet, sessions) * fleet.charge_efficiency
            spare_seconds = sessions.departure - situation.now - np.maximum(sessions.energy_kwh, 0) / gain_kw * HOUR
            sooner[fleet.name] = replace(sessions, departure=sessions.departure - np.clip(spare_seconds - 1, 0, delay))
    return replace(situation, start=start.with_states(sooner))


def _audited_decision(situation: Situation) -> Control:
    deadline = Deadline.after(situation.settings.time_limit_seconds)
    name, step = situation.settings.controller, situation.first_step
    warnings = []
    if name in _FOLLOWERS and situation.guide is None:
        warnings.append(f"{name} has no day-ahead plan to follow, so economic answers instead.")
        name = "economic"
    try:
        if situation.guide and name in _FOLLOWERS:  # these answer for one step only
            foreseen, ahead = step, _FOLLOWERS[name](situation, situation.guide, deadline)
        else:
            foreseen, ahead = economic(situation, deadline)
        setpoints = ahead.first_step()
        faults = _faults(step, setpoints)
    except SolverError as error:
        faults = [str(error)]
    if not faults:
        return Control(name, setpoints, ahead, foreseen, tuple(warnings))

    warnings.append(f"{name} failed ({faults[0]}). These set-points come from the fallback rule: least slack first.")
    safe = safe_rule(situation.problem(situation.edges)).first_step()
    if faults := _faults(step, safe):
        raise SolverError(f"even the fallback rule's set-points fail the audit: {faults[0]}")
    return Control("fallback", safe, safe, step, tuple(warnings))


def _faults(step: Problem, setpoints: Schedule) -> list[str]:
    return audit(step, step.forecast, setpoints, whole=False)
