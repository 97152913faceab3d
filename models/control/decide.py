"""One decision of a controller: made, audited, and replaced by the safe rule if either fails."""

from __future__ import annotations

from dataclasses import dataclass, replace

from ..core.errors import SolverError
from ..core.problem import Problem
from ..core.schedule import Schedule
from ..network.audit import audit
from ..planning.rules import safe_rule
from ..program.highs import Deadline
from .adjust import adjust
from .economic import economic
from .offers import as_they_are, counted_on, with_offers
from .situation import Situation
from .track import track

_FOLLOWERS = {"track": track, "adjust": adjust}


@dataclass(frozen=True, eq=False)
class Control:
    controller: str
    """Which one answered; "fallback" for the safe rule."""
    setpoints: Schedule
    ahead: Schedule
    """As far as the controller looked."""
    foreseen: Problem
    """The day that it looked ahead on."""
    warnings: tuple[str, ...]


def decide(situation: Situation) -> Control:
    if not situation.most_kw:
        return _decided(situation)
    start, step = situation.start, situation.problem(situation.edges[:2])
    control = _decided(replace(situation, start=counted_on(situation.day.site, start, situation.most_kw)))
    ahead = as_they_are(control.ahead, start)
    offered = with_offers(step, ahead, [vehicle for vehicle, kw in situation.most_kw.items() if not kw])
    if not audit(step, step.forecast, offered.first_step(), whole=False):
        ahead = offered
    return replace(control, setpoints=ahead.first_step(), ahead=ahead, foreseen=replace(control.foreseen, start=start))


def _decided(situation: Situation) -> Control:
    name, warnings = situation.settings.controller, []
    deadline, problem = Deadline.after(situation.settings.time_limit_seconds), situation.problem(situation.edges[:2])
    if name in _FOLLOWERS and situation.guide is None:
        warnings.append(f"{name} has no day-ahead plan to follow, so economic answers instead.")
        name = "economic"
    try:
        if situation.guide and name in _FOLLOWERS:
            ahead = _FOLLOWERS[name](situation, situation.guide, deadline)
            foreseen = situation.problem(ahead.timeline.edges)
        else:
            foreseen, ahead = economic(situation, deadline)
        setpoints = ahead.first_step()
        faults = audit(problem, problem.forecast, setpoints, whole=False)
    except SolverError as error:
        faults = [str(error)]
    if not faults:
        return Control(name, setpoints, ahead, foreseen, tuple(warnings))

    warnings.append(f"{name} failed ({faults[0]}). These set-points come from the fallback rule: least slack first.")
    safe = safe_rule(situation.problem(situation.edges)).first_step()
    if faults := audit(problem, problem.forecast, safe, whole=False):
        raise SolverError(f"even the fallback rule's set-points fail the audit: {faults[0]}")
    return Control("fallback", safe, safe, problem, tuple(warnings))
