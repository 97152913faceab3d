"""A generator, as a kind of asset."""

from collections.abc import Iterable, Mapping
from dataclasses import replace

import numpy as np

from ...core.arrays import Floats
from ...core.audit import Audit
from ...core.commitments import on_key
from ...core.days import Day
from ...core.problem import Problem
from ...core.schedule import Schedule
from ...core.schema.base import clock_hours
from ...core.timeline import HOUR, Timeline, local
from ...core.tolerances import ROUNDING
from ..answers import Drawing, ProofBounds, Role
from ..kind import AssetKind
from ..questions import Followed, Told
from ..stage import Part, SecondStage
from .audit import audit_generator
from .bill import generator_costs
from .equations import add_generator, held_state, unavailable_steps
from .keys import Generator, GeneratorReading, GeneratorSeries, GeneratorState

_LONG_HOURS = 1e5
"""Stands for "as long as anybody knows" in a stored state, which cannot hold infinity."""
_OVERLOAD = 1.1
"""A generator may run at this multiple of its rating for a while."""


class GeneratorKind(AssetKind[Generator, GeneratorState]):
    key = "generators"
    table = Generator
    role = Role.GENERATION
    drawing = Drawing("generators", ("#d9803f", "#a1561f", "#efb183", "#6f3d17"))
    series_table = GeneratorSeries
    state_type = GeneratorState
    reading_table = GeneratorReading

    def derived_series(self, asset: Generator, timeline: Timeline) -> Mapping[str, Floats]:
        if not (asset.unavailable_hours or asset.outages):
            return {}
        begins, ends = timeline.edges[:-1], timeline.edges[1:]
        unavailable = np.zeros(len(timeline), dtype=bool)
        if asset.unavailable_hours:
            hours_to_curfew = (clock_hours(asset.unavailable_hours[0]) - timeline.clock_hours) % 24
            curfew_begins = hours_to_curfew < timeline.hours - ROUNDING
            unavailable = timeline.within_clock(*asset.unavailable_hours) | curfew_begins
        for start, end in (outage.instants(timeline.timezone) for outage in asset.outages):
            unavailable |= (begins < end) & (ends > start)
        return {"unavailable": 1.0 * unavailable}

    # State

    def initial_state(self, asset: Generator) -> GeneratorState:
        if asset.on_for_hours is not None:
            return GeneratorState(True, asset.on_for_hours, asset.initial_kw)
        return GeneratorState(False, np.inf if asset.off_for_hours is None else asset.off_for_hours)

    def measured_state(self, asset: Generator, reading: GeneratorReading, expected: GeneratorState) -> GeneratorState:
        expected_hours = expected.hours if expected.on == reading.on else 0.0
        hours = expected_hours if reading.for_hours is None else reading.for_hours
        if reading.available_from and not reading.available:
            available_from = reading.available_from.timestamp()
        elif reading.available is None and not reading.on:
            available_from = expected.available_from
        else:
            available_from = np.inf if reading.available is False else -np.inf
        return GeneratorState(reading.on, hours, reading.kw, available_from)

    def as_reading(self, asset: Generator, state: GeneratorState) -> GeneratorReading:
        hours = float(min(state.hours, _LONG_HOURS))
        reading = GeneratorReading(on=state.on, for_hours=hours, kw=state.kw and float(state.kw))
        if state.available_from == -np.inf:
            return reading
        until = local(state.available_from, "UTC") if np.isfinite(state.available_from) else None
        return reading.model_copy(update={"available": False, "available_from": until})

    def impossible_readings(self, asset: Generator, reading: GeneratorReading) -> Mapping[str, str]:
        return {"kw": f"its max_kw is {asset.max_kw:g}"} if (reading.kw or 0) > _OVERLOAD * asset.max_kw else {}

    def state_at(self, asset: Generator, followed: Followed) -> GeneratorState:
        schedule, before = followed.schedule, followed.problem.start.state(asset.name, GeneratorState)
        on = schedule.commitments[on_key(asset.name)][: followed.steps] > 0.5
        switches = np.flatnonzero(on != np.append(before.on, on[:-1]))
        edges = schedule.timeline.edges
        since = edges[switches[-1]] if len(switches) else schedule.timeline.start - before.hours * HOUR
        kw = -schedule.power_kw[asset.name][followed.steps - 1] if on[-1] else None
        return GeneratorState(bool(on[-1]), (followed.instant - since) / HOUR, kw, before.available_from)

    def rolled_state(self, asset: Generator, state: GeneratorState, told: Told[GeneratorState]) -> GeneratorState:
        state = replace(state, hours=state.hours + told.hours)
        if told.states is None:
            return state
        before, after = told.states
        if state.available_from > after.available_from:  # the schedule was made without knowing that it is out
            return state
        was_switched = after.hours < told.hours or (after.hours <= told.hours and state.on == before.on)
        if was_switched:
            return replace(after, available_from=state.available_from)
        return replace(state, kw=after.kw) if state.on == after.on else state

    def anchored_state(self, asset: Generator, now: GeneratorState, at_step_start: GeneratorState) -> GeneratorState:
        """Its ramps and its minimum times are those of whole steps."""
        if now.on != at_step_start.on:
            return now
        kw = now.kw if at_step_start.kw is None else at_step_start.kw
        return replace(now, hours=min(now.hours, at_step_start.hours), kw=kw)

    # Equations, audit and bill

    def add(self, asset: Generator, stage: SecondStage) -> Part:
        return Part(add_generator(stage, asset))

    def commits_to_its_power(self, asset: Generator) -> bool:
        return asset.regulation is not None

    def audit(self, asset: Generator, audit: Audit) -> Iterable[str]:
        return audit_generator(asset, audit)

    def costs(self, asset: Generator, problem: Problem, day: Day, schedule: Schedule) -> Mapping[str, float]:
        return generator_costs(problem, schedule, asset)

    def start_warnings(self, asset: Generator, problem: Problem) -> Iterable[str]:
        until = problem.start.state(asset.name, GeneratorState).available_from
        if until > problem.timeline.start:
            end = problem.timeline.label(until) if np.isfinite(until) else "a state says that it is available"
            yield f"{asset.name}: the state has reported it unavailable, so it stays off until {end}."

    # The simple rule, and controllers

    def range_kw(self, asset: Generator, step: Problem, on: bool) -> tuple[float, float]:
        least_kw, most_kw = asset.min_kw * on, asset.max_kw * on
        before = step.start.running[asset.name]
        if on and before.on and before.kw is not None:
            kw = min(max(before.kw, least_kw), most_kw)
            hours = step.site.step_minutes / 60
            least_kw = max(least_kw, kw - hours * (asset.ramp_down_kw_per_hour or np.inf))
            most_kw = min(most_kw, kw + hours * (asset.ramp_up_kw_per_hour or np.inf))
        return -most_kw, -least_kw

    def held_on(self, asset: Generator, step: Problem) -> bool | None:
        held = held_state(step, asset)[0]
        return None if np.isnan(held) else bool(held)

    def least_while_following_kw(self, asset: Generator, rest: Problem, target_kw: Floats) -> Floats:
        return np.asarray(-asset.max_kw * ~(target_kw == 0) * ~unavailable_steps(rest, asset))

    def drawn_since_kw(
        self, asset: Generator, reading: GeneratorReading, before: GeneratorState, hours: float
    ) -> float | None:
        return None if reading.kw is None else -reading.kw

    # Proofs

    def bounds(
        self, asset: Generator, problem: Problem, commitments: Mapping[str, Floats], *, priced: bool
    ) -> ProofBounds:
        down_price = asset.regulation[1] if asset.regulation else 0.0
        is_stuck = self.ramp_steps(asset, problem) > 0 or (priced and (asset.cost_per_kwh < 0 or down_price > 0))
        on = problem.commitment(on_key(asset.name), commitments, 1.0)
        return ProofBounds(
            least_kw=-asset.max_kw,
            turned_up_kw=-asset.max_kw,
            firm_kw=-on * (asset.max_kw if is_stuck else asset.min_kw),
            lowest_price=-down_price,
        )

    def ramp_steps(self, asset: Generator, problem: Problem) -> int:
        rates = asset.ramp_up_kw_per_hour, asset.ramp_down_kw_per_hour
        return max(problem.steps_tied_by_ramp(asset.max_kw - asset.min_kw, rate) for rate in rates)

    # Backtests

    def add_hindsight_costs(self, asset: Generator, stage: SecondStage, part: Part, truth: Problem) -> None:
        """On a curved fuel cost, a unit planned at its minimum and left off can be refunded more than its fuel."""
        if asset.regulation:
            fuel_per_kwh = asset.cost_per_kwh + asset.quadratic_cost_per_kw2h * asset.min_kw
            earned_per_hour = max(-asset.regulation[1] - fuel_per_kwh, 0) * asset.min_kw
            stage.costs.append(-earned_per_hour * stage.hours * (1 - stage.first_stage.decisions[on_key(asset.name)]))


KIND = GeneratorKind()
