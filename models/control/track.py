"""`track`: a rolling quadratic MPC that keeps each fleet and battery near its target (Wang 2023, §3.2).

    min Σ over the next hour of (power − target)² + r × (charge + discharge)        (eq. 17)

Its first step is then made executable by `ShortView.follow`, which adds the switches that a QP cannot hold.
"""

import numpy as np

from ..assets.stage import FINE_SKETCH, Detail, FirstStage
from ..core.schedule import Schedule
from ..core.timeline import HOUR
from ..planning.dispatch import add_day
from ..planning.site_plan import Guide
from ..program.builder import Program
from ..program.expression import Expr
from ..program.highs import Deadline
from ..program.interior import solve_quadratic
from .short_view import ShortView, followers
from .situation import Situation

_WINDOW_HOURS = 1.0
"""How far it looks ahead. A longer window sees more of the target, and makes the quadratic program larger."""
_REFERENCE_DECIMALS = 4
"""Of a kW. Rounding takes off the noise of the interior-point solver."""
_BARRIER_KW = 2.0
"""The paper's r₁ = r₂, which keeps vehicles from charging and discharging at once."""


def track(situation: Situation, guide: Guide, deadline: Deadline) -> Schedule:
    view = ShortView(situation, guide)
    margin_hours = situation.settings.margin_minutes / 60
    steps = len(situation.until(min(situation.now + _WINDOW_HOURS * HOUR, view.rest.timeline.end))) - 1
    problem = view.problem(steps, margin_hours)
    program = Program()
    first_stage = FirstStage(program, problem, situation.commitments(problem.timeline))
    dispatch = add_day(first_stage, problem.forecast, detail=Detail(switches="none", merged=FINE_SKETCH))
    tracking_kw = {name: dispatch.power_kw[name] for name in followers(problem.site)}
    if not tracking_kw:
        return view.follow({}, deadline)

    weight = problem.timeline.hours / problem.timeline.hours.max()
    errors_kw = Expr.stack(np.sqrt(weight) * (kw - view.target_kw[name][:steps]) for name, kw in tracking_kw.items())
    barrier = [_BARRIER_KW * weight * part.throughput_kw for part in dispatch.fleets.values()]
    # A promise has to outweigh the steepest square, which is twice the largest possible error.
    largest_kw = 1 + sum(np.abs(view.target_kw[name][:steps]).max() for name in tracking_kw)
    largest_kw += sum(part.terms.stays.per_step(part.terms.charge_max_kw).max() for part in dispatch.fleets.values())
    promises = dispatch.penalty * (largest_kw / problem.penalty_per_kwh / problem.timeline.hours.max())
    values = solve_quadratic(program, Expr.stack([promises, *barrier]), errors_kw)
    reference_kw = {name: round(float(kw.at(values)[0]), _REFERENCE_DECIMALS) for name, kw in tracking_kw.items()}
    return view.follow(reference_kw, deadline, margin_hours)
