"""A generator that is switched on or off tonight (Wang 2022, eqs. 10, 11, 15 and 16).

    on × min ≤ output ≤ on × max,   ramps between steps in which it stays on,   minimum up and down times
    cost = start cost × starts + stop cost × stops + Σ Δt (a × on + b × output + c × output²)

With regulation prices its output is planned tonight too. Fuel is then paid on the plan, and each kWh off the plan
at the up or down price. The square is replaced by tangents; `fuel_error_per_hour` bounds what that leaves out.
"""

import numpy as np

from ...core.arrays import Floats, ranges
from ...core.problem import Problem
from ...core.schema.asset import Generator
from ...core.timeline import HOUR
from ...program.expression import Expr
from ..stage import SecondStage

_MOST_TANGENTS = 64


def add_generator(stage: SecondStage, unit: Generator) -> Expr:
    """Returns its power, which is negative."""
    first_stage, name = stage.first_stage, f"{unit.name}.planned_kw"
    status = first_stage.once(unit.name, lambda: _commit(stage, unit))
    output = stage.power()
    _limits(stage, unit, output, *status)
    if unit.regulation is None or first_stage.follows(name, output):
        stage.costs.append(_fuel(stage, unit, output, status[0]))
    else:
        (planned,) = first_stage.once(name, lambda: (_plan(stage, unit, *status),))
        up, down = stage.distance(output, planned)
        stage.pay(unit.regulation[0], up)
        stage.pay(unit.regulation[1], down)
        stage.avoid(stage.hours * (up + down))
    return -output


def fuel_error_per_hour(problem: Problem, unit: Generator) -> float:
    """The most by which the tangents understate an hour's fuel."""
    spacing = (unit.max_kw - unit.min_kw) / len(_tangent_points(problem, unit))
    return unit.quadratic_cost_per_kw2h * (spacing / 2) ** 2


def held_state(problem: Problem, unit: Generator) -> Floats:
    """Per step: 1 or 0 while a minimum time that began before the horizon still runs, 1 if it must run, else NaN."""
    before, timeline = problem.start.generators[unit.name], problem.timeline
    remaining = (unit.min_up_hours if before.on else unit.min_down_hours) - before.hours
    held = (timeline.edges[:-1] - timeline.start) / HOUR < remaining - 1e-9
    return np.where(held, float(before.on), 1.0 if unit.must_run else np.nan)


def _commit(stage: SecondStage, unit: Generator) -> tuple[Expr, ...]:
    first_stage, program, problem = stage.first_stage, stage.program, stage.problem
    on = first_stage.decide(f"{unit.name}.on", 0, 1, integer=True)
    held = held_state(problem, unit)
    program.equal(on[~np.isnan(held)], held[~np.isnan(held)])

    change = on - on.previous(float(problem.start.generators[unit.name].on))
    if len(on.column):
        start, stop = program.variables(stage.steps, upper=1), program.variables(stage.steps, upper=1)
        program.equal(start - stop, change)
    else:
        start, stop = Expr.of(np.maximum(change.constant, 0)), Expr.of(np.maximum(-change.constant, 0))
    program.at_most(_within_last(stage, start, unit.min_up_hours), on)
    program.at_most(_within_last(stage, stop, unit.min_down_hours), 1 - on)
    first_stage.costs.append(unit.start_cost * start + unit.stop_cost * stop + unit.cost_per_hour * stage.hours * on)
    return on, start, stop


def _plan(stage: SecondStage, unit: Generator, on: Expr, start: Expr, stop: Expr) -> Expr:
    planned = stage.first_stage.decide(f"{unit.name}.planned_kw", 0, unit.max_kw)
    if f"{unit.name}.planned_kw" in stage.first_stage.fixed:
        on = Expr.of(1.0 * (planned.constant > 0))  # the plan's fuel is owed even if a controller switches off
    else:
        _limits(stage, unit, planned, on, start, stop)
    stage.first_stage.costs.append(_fuel(stage, unit, planned, on))
    return planned


def _within_last(stage: SecondStage, events: Expr, hours: float) -> Expr:
    """Per step: the sum over this step and those that began less than `hours` before it."""
    starts, index = stage.problem.timeline.edges[:-1], np.arange(stage.steps)
    first = np.minimum(np.searchsorted(starts, starts - hours * HOUR + 1e-3), index)
    step, earlier = ranges(first, index - first + 1)
    return events[earlier].sum_by(step, stage.steps)


def _limits(stage: SecondStage, unit: Generator, output: Expr, on: Expr, start: Expr, stop: Expr) -> None:
    program, problem = stage.program, stage.problem
    program.at_least(output, unit.min_kw * on)
    program.at_most(output, unit.max_kw * on)
    before = problem.start.generators[unit.name]
    rise = output - output.previous(float(np.clip(before.kw or 0.0, unit.min_kw, unit.max_kw)) * before.on)
    ramped = slice(1 if before.on and before.kw is None else 0, None)
    running = np.maximum(stage.hours, problem.site.step_minutes / 60) * (on - start)
    if rate := unit.ramp_up_kw_per_hour:
        program.at_most(rise[ramped], (rate * running + unit.max_kw * start - unit.min_kw * stop)[ramped])
    if rate := unit.ramp_down_kw_per_hour:
        program.at_most(-rise[ramped], (rate * running + unit.max_kw * stop - unit.min_kw * start)[ramped])


def _fuel(stage: SecondStage, unit: Generator, output: Expr, on: Expr) -> Expr:
    cost = unit.cost_per_kwh * output
    if unit.quadratic_cost_per_kw2h:
        points = _tangent_points(stage.problem, unit)
        step, point = np.repeat(np.arange(stage.steps), len(points)), np.tile(points, stage.steps)
        tangents = unit.quadratic_cost_per_kw2h * point * (2 * output[step] - point * on[step])
        if len(tangents.column):
            square = stage.power()
            stage.program.at_least(square[step], tangents)
            cost += square
        else:
            cost += np.maximum(tangents.constant.reshape(stage.steps, -1).max(axis=1), 0)
    return stage.hours * cost


def _tangent_points(problem: Problem, unit: Generator) -> Floats:
    """Enough to leave out a tenth of the site's gap, as a share of the fuel at mid output: 0.005% to 0.1%."""
    share = min(max(problem.site.plan.gap / 10, 5e-5), 1e-3)
    middle, width, curvature = (unit.min_kw + unit.max_kw) / 2, unit.max_kw - unit.min_kw, unit.quadratic_cost_per_kw2h
    allowed = share * (unit.cost_per_hour + unit.cost_per_kwh * middle + curvature * middle**2)
    count = int(np.clip(np.ceil(width / 2 * np.sqrt(curvature / max(allowed, 1e-12))), 1, _MOST_TANGENTS))
    return unit.min_kw + width * (np.arange(count) + 0.5) / count
