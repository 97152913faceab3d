"""A generator that is switched on or off the evening before (Wang 2022, eqs. 10, 11, 15 and 16).

    on × min ≤ output ≤ on × max,   ramps between steps in which it stays on,   minimum up and down times
    cost = start cost × starts + stop cost × stops + Σ Δt (a × on + b × output + c × output²)

While it is unavailable it is off, whatever `must_run` and its minimum up time say.

With regulation prices its output is planned then too. Fuel is then paid on the plan, and each kWh off the plan
at the up or down price. The square is replaced by tangents; `fuel_error_per_hour` bounds what that leaves out.
"""

import numpy as np

from ...core.arrays import Flags, Floats, ranges, runs
from ...core.commitments import on_key, planned_key
from ...core.problem import Problem
from ...core.timeline import HOUR
from ...core.tolerances import ROUNDING, SAME_INSTANT_SECONDS
from ...program.expression import Expr
from ..stage import SecondStage
from .keys import Generator, GeneratorSeries, GeneratorState

_MOST_TANGENTS = 64
"""A cap on the program's size: each tangent is a constraint in every step."""
_LEAST_FUEL_ERROR = 5e-5
"""The smallest share of the fuel that the tangents are asked to stay within. No fuel curve is known better."""
_MOST_FUEL_ERROR = 1e-3
"""The largest share of the fuel that the tangents may leave out, however wide the site's gap."""


def add_generator(stage: SecondStage, generator: Generator) -> Expr:
    """Returns its power, which is negative."""
    first_stage = stage.first_stage
    planned_name = planned_key(generator.name)
    on, start, stop = switching(stage, generator)
    output = stage.power()
    _limits(stage, generator, output, on, start, stop)
    if generator.regulation is None or first_stage.follows(planned_name, output):
        stage.costs.append(_fuel(stage, generator, output, on))
    else:
        (planned,) = first_stage.once(planned_name, lambda: (_plan(stage, generator, on, start, stop),))
        up, down = stage.distance(output, planned)
        up_price, down_price = generator.regulation
        stage.pay(up_price, up)
        stage.pay(down_price, down)
        stage.avoid(stage.hours * (up + down))
    return -output


def switching(stage: SecondStage, generator: Generator) -> tuple[Expr, ...]:
    """Whether it is on, starts and stops in each step. All days share these."""
    return stage.first_stage.once(generator.name, lambda: _commit(stage, generator))


def fuel_error_per_hour(problem: Problem, generator: Generator) -> float:
    """The most by which the tangents understate an hour's fuel."""
    spacing = (generator.max_kw - generator.min_kw) / len(_tangent_points(problem, generator))
    return generator.quadratic_cost_per_kw2h * (spacing / 2) ** 2


def unavailable_steps(problem: Problem, generator: Generator) -> Flags:
    """The steps of which any part lies in a time in which it cannot run, by the site file or by the state."""
    by_file = problem.known.of(generator.name, GeneratorSeries).unavailable
    by_state = problem.timeline.edges[:-1] < problem.start.state(generator.name, GeneratorState).available_from
    return np.asarray(by_state if by_file is None else by_state | (by_file > ROUNDING))


def held_state(problem: Problem, generator: Generator) -> Floats:
    """Per step: 1 or 0 where it has to be on or off, and NaN where it is free."""
    before = problem.start.running[generator.name]
    unavailable = unavailable_steps(problem, generator)
    hours = (problem.timeline.edges[:-1] - problem.timeline.start) / HOUR
    remaining_hours = (generator.min_up_hours if before.on else generator.min_down_hours) - before.hours
    still_held = hours < remaining_hours - ROUNDING
    if before.on:
        still_held &= ~np.logical_or.accumulate(unavailable)
    held = np.where(unavailable, 0.0, np.where(still_held, float(before.on), 1.0 if generator.must_run else np.nan))
    for first, _ in runs(unavailable) if generator.must_run else ():
        if held[first - 1] if first else before.on:  # it is stopped here, and has to rest before it runs again
            held[first:][hours[first:] < hours[first] + generator.min_down_hours - ROUNDING] = 0.0
    return held


def _commit(stage: SecondStage, generator: Generator) -> tuple[Expr, ...]:
    """Decide when it is on, within its minimum up and down times. Returns on, start and stop for each step."""
    first_stage, program, problem = stage.first_stage, stage.program, stage.problem
    on = first_stage.decide(on_key(generator.name), 0, 1, integer=True)
    held = held_state(problem, generator)
    program.equal(on[~np.isnan(held)], held[~np.isnan(held)])

    change = on - on.previous(float(problem.start.running[generator.name].on))
    if len(on.column):
        start, stop = program.variables(stage.steps, upper=1), program.variables(stage.steps, upper=1)
        program.equal(start - stop, change)
    else:
        start, stop = Expr.of(np.maximum(change.constant, 0)), Expr.of(np.maximum(-change.constant, 0))
    program.at_most(_within_last(stage, start, generator.min_up_hours, unavailable_steps(problem, generator)), on)
    program.at_most(_within_last(stage, stop, generator.min_down_hours), 1 - on)
    first_stage.costs.append(
        generator.start_cost * start + generator.stop_cost * stop + generator.cost_per_hour * stage.hours * on
    )
    return on, start, stop


def _plan(stage: SecondStage, generator: Generator, on: Expr, start: Expr, stop: Expr) -> Expr:
    """Decide its planned output, on which fuel is paid."""
    planned = stage.first_stage.decide(planned_key(generator.name), 0, generator.max_kw)
    if planned_key(generator.name) in stage.first_stage.fixed:
        on = Expr.of(1.0 * (planned.constant > 0))  # the plan's fuel is owed even if a controller switches off
    else:
        _limits(stage, generator, planned, on, start, stop)
    stage.first_stage.costs.append(_fuel(stage, generator, planned, on))
    return planned


def _within_last(stage: SecondStage, events: Expr, hours: float, forgotten_at: Flags | bool = False) -> Expr:
    """Per step: the sum of `events` in this step and in those that began less than `hours` before it.

    An event no longer counts after a step that `forgotten_at` marks, as a start does not after an outage.
    """
    starts = stage.problem.timeline.edges[:-1]
    index = np.arange(stage.steps)
    first = np.minimum(np.searchsorted(starts, starts - hours * HOUR + SAME_INSTANT_SECONDS), index)
    first = np.maximum(first, np.minimum(np.maximum.accumulate(np.where(forgotten_at, index + 1, 0)), index))
    step, earlier = ranges(first, index - first + 1)
    return events[earlier].sum_by(step, stage.steps)


def _limits(stage: SecondStage, generator: Generator, output: Expr, on: Expr, start: Expr, stop: Expr) -> None:
    """Keep an output within its bounds and ramp limits."""
    program, problem = stage.program, stage.problem
    program.at_least(output, generator.min_kw * on)
    program.at_most(output, generator.max_kw * on)
    before = problem.start.running[generator.name]
    rise = output - output.previous(float(np.clip(before.kw or 0.0, generator.min_kw, generator.max_kw)) * before.on)
    ramped = slice(1 if before.on and before.kw is None else 0, None)
    running_hours = np.maximum(stage.hours, problem.site.step_minutes / 60) * (on - start)
    if rate := generator.ramp_up_kw_per_hour:
        program.at_most(
            rise[ramped], (rate * running_hours + generator.max_kw * start - generator.min_kw * stop)[ramped]
        )
    if rate := generator.ramp_down_kw_per_hour:
        program.at_most(
            -rise[ramped], (rate * running_hours + generator.max_kw * stop - generator.min_kw * start)[ramped]
        )


def _fuel(stage: SecondStage, generator: Generator, output: Expr, on: Expr) -> Expr:
    cost = generator.cost_per_kwh * output
    if generator.quadratic_cost_per_kw2h:
        points = _tangent_points(stage.problem, generator)
        step, point = np.repeat(np.arange(stage.steps), len(points)), np.tile(points, stage.steps)
        tangents = generator.quadratic_cost_per_kw2h * point * (2 * output[step] - point * on[step])
        if len(tangents.column):
            square = stage.power()
            stage.program.at_least(square[step], tangents)
            cost += square
        else:
            cost += np.maximum(tangents.constant.reshape(stage.steps, -1).max(axis=1), 0)
    return stage.hours * cost


def _tangent_points(problem: Problem, generator: Generator) -> Floats:
    """The outputs, in kW, at which the fuel curve gets a tangent.

    There are enough of them to leave out only a tenth of the site's gap, as a share of the fuel at mid output.
    """
    share = min(max(problem.site.plan.gap / 10, _LEAST_FUEL_ERROR), _MOST_FUEL_ERROR)
    middle_kw = (generator.min_kw + generator.max_kw) / 2
    span_kw = generator.max_kw - generator.min_kw
    curvature = generator.quadratic_cost_per_kw2h
    allowed_per_hour = share * (generator.cost_per_hour + generator.cost_per_kwh * middle_kw + curvature * middle_kw**2)
    count = int(np.clip(np.ceil(span_kw / 2 * np.sqrt(curvature / max(allowed_per_hour, ROUNDING))), 1, _MOST_TANGENTS))
    return generator.min_kw + span_kw * (np.arange(count) + 0.5) / count
