"""A shiftable load, as a kind of asset."""

from collections.abc import Iterable, Mapping
from dataclasses import replace

import numpy as np

from ...core.arrays import Floats, runs
from ...core.audit import Audit
from ...core.days import Day
from ...core.known import KnownSeries
from ...core.problem import Problem
from ...core.schedule import Schedule
from ...core.shortfall import Shortfall
from ...core.timeline import Timeline
from ...core.tolerances import AUDIT_TOLERANCE, SOLVER_NOISE
from ..answers import DailyScore, Drawing, ProofBounds, Role, by_day, noticeable
from ..kind import AssetKind
from ..questions import Followed, Told
from ..stage import SHORTFALL, Part, SecondStage
from .audit import audit_shiftable_load
from .equations import add_shiftable_load
from .keys import Owed, ShiftableLoad, ShiftableSeries


class ShiftableLoadKind(AssetKind[ShiftableLoad, Owed]):
    key = "shiftable_loads"
    table = ShiftableLoad
    role = Role.FLEXIBLE_LOAD
    drawing = Drawing("shiftable loads", ("#b48ad9", "#8a5cc2", "#d9c2ee"))
    series_table = ShiftableSeries
    state_type = Owed
    reading_table = Owed

    def series_faults(self, asset: ShiftableLoad, known: KnownSeries, timeline: Timeline) -> Iterable[str]:
        series = known.of(asset.name, ShiftableSeries)
        today_hours = timeline.hours * (timeline.edges[:-1] < timeline.day_end)
        least_kwh, preferred_kwh, most_kwh = (
            kw @ today_hours for kw in (series.min_kw, series.preferred_kw, series.max_kw)
        )
        if crossed := runs(series.min_kw > series.max_kw):
            yield f"{asset.name}.min_kw is above its max_kw from {timeline.span(*crossed[0])}. Lower it."
        elif not least_kwh - SOLVER_NOISE <= preferred_kwh <= most_kwh + SOLVER_NOISE:
            yield (
                f"{asset.name}.preferred_kw adds up to {preferred_kwh:g} kWh on {timeline.day}, but min_kw and "
                f"max_kw allow {least_kwh:g} to {most_kwh:g} kWh. Widen them."
            )

    # State: what it owes is forgotten at midnight

    def initial_state(self, asset: ShiftableLoad) -> Owed:
        return Owed(owed_kwh=0.0)

    def measured_state(self, asset: ShiftableLoad, reading: Owed, expected: Owed) -> Owed:
        return reading

    def as_reading(self, asset: ShiftableLoad, state: Owed) -> Owed:
        return state

    def state_at(self, asset: ShiftableLoad, followed: Followed) -> Owed:
        problem, timeline = followed.problem, followed.schedule.timeline
        today_hours = followed.done * timeline.hours * (timeline.day_index == followed.midnights)
        behind_kw = _series(asset, problem).preferred_kw[: len(timeline)] - followed.schedule.power_kw[asset.name]
        return Owed(
            owed_kwh=float(behind_kw @ today_hours) + (0.0 if followed.midnights else _owed_kwh(asset, problem))
        )

    def rolled_state(self, asset: ShiftableLoad, state: Owed, told: Told[Owed]) -> Owed:
        if told.passes_midnight:
            return Owed(owed_kwh=0.0)
        if told.states is None:
            return state
        before, after = told.states
        return Owed(owed_kwh=state.owed_kwh + after.owed_kwh - before.owed_kwh)

    # Equations, audit, bill and promises

    def add(self, asset: ShiftableLoad, stage: SecondStage) -> Part:
        return add_shiftable_load(stage, asset)

    def audit(self, asset: ShiftableLoad, audit: Audit) -> Iterable[str]:
        return audit_shiftable_load(asset, audit)

    def costs(self, asset: ShiftableLoad, problem: Problem, day: Day, schedule: Schedule) -> Mapping[str, float]:
        shifted_kw = np.abs(schedule.power_kw[asset.name] - _series(asset, problem).preferred_kw)
        return {"load shifting": float(np.sum(asset.shift_cost_per_kwh * shifted_kw * schedule.timeline.hours))}

    def shortfalls(self, asset: ShiftableLoad, problem: Problem, day: Day, schedule: Schedule) -> Iterable[Shortfall]:
        timeline = schedule.timeline
        behind_kw = _series(asset, problem).preferred_kw - schedule.power_kw[asset.name]
        behind_kwh = by_day(timeline, behind_kw * timeline.hours)
        behind_kwh[0] += _owed_kwh(asset, problem)
        for number in np.flatnonzero(behind_kwh > AUDIT_TOLERANCE):
            start, end = timeline.edges[list(runs(timeline.day_index == number)[0])]
            yield Shortfall(asset.name, "", start, end, float(behind_kwh[number]), of_whole_day=True)

    # The simple rule, and controllers

    def unsteered_kw(self, asset: ShiftableLoad, rest: Problem) -> float:
        """Its preferred power, changed only as far as it takes for the day's energy to come out right."""
        series = _series(asset, rest)
        today_hours = rest.timeline.hours * (rest.timeline.day_index == 0)
        left_kwh = series.preferred_kw @ today_hours + _owed_kwh(asset, rest)
        least_kw, most_kw = (
            (left_kwh - kw[1:] @ today_hours[1:]) / today_hours[0] for kw in (series.max_kw, series.min_kw)
        )
        return float(np.clip(np.clip(series.preferred_kw[0], least_kw, most_kw), series.min_kw[0], series.max_kw[0]))

    def for_short_view(self, asset: ShiftableLoad, rest: Problem, target_kw: Floats, steps: int) -> Problem:
        """The plan's power becomes the preferred one, and it owes what that leaves of the day's energy."""
        series = _series(asset, rest)
        today_hours = rest.timeline.hours * (rest.timeline.day_index == 0)
        owed = Owed(owed_kwh=_owed_kwh(asset, rest) + float((series.preferred_kw - target_kw) @ today_hours))
        known = rest.known.with_asset(asset.name, replace(series, preferred_kw=target_kw))
        return replace(rest, known=known, start=rest.start.with_states({asset.name: owed}))

    def usual_kw(self, asset: ShiftableLoad, problem: Problem, day: Day) -> Floats:
        today = problem.timeline.day_index == 0
        owed_kw = max(_owed_kwh(asset, problem), 0.0) / problem.timeline.hours[today].sum()
        return np.asarray(_series(asset, problem).preferred_kw + owed_kw * today)

    def bounds(
        self, asset: ShiftableLoad, problem: Problem, commitments: Mapping[str, Floats], *, priced: bool
    ) -> ProofBounds:
        return ProofBounds(most_kw=_series(asset, problem).max_kw, fees_per_kwh=2 * asset.shift_cost_per_kwh)

    # Backtests: a replay can make up for a cut below the minimum, which counts as a broken promise all the same

    def for_hindsight(self, asset: ShiftableLoad, truth: Problem) -> Problem:
        series = replace(_series(asset, truth), min_kw=np.zeros(len(truth.timeline)))
        return replace(truth, known=truth.known.with_asset(asset.name, series))

    def add_hindsight_costs(self, asset: ShiftableLoad, stage: SecondStage, part: Part, truth: Problem) -> None:
        program, series, day = stage.program, _series(asset, truth), truth.timeline.day_index
        days = int(day[-1]) + 1
        below_minimum_kw, made_up_kwh = program.variables(stage.steps), program.variables(days)
        program.at_least(part.power_kw + below_minimum_kw, series.min_kw)
        behind_kw = series.preferred_kw - part.power_kw
        program.at_least(made_up_kwh, (stage.hours * (below_minimum_kw - behind_kw)).sum_by(day, days))
        stage.penalise(SHORTFALL, made_up_kwh)

    def score(self, asset: ShiftableLoad, truth: Problem, schedule: Schedule, score: DailyScore) -> None:
        timeline, series, kw = truth.timeline, _series(asset, truth), schedule.power_kw[asset.name]
        behind_kwh = by_day(timeline, (series.preferred_kw - kw) * timeline.hours)
        below_minimum_kwh = by_day(timeline, np.maximum(series.min_kw - kw, 0) * timeline.hours)
        made_up_kwh = noticeable(below_minimum_kwh - np.maximum(behind_kwh, 0))
        score.shortfall_kwh += made_up_kwh
        score.undelivered_kwh += made_up_kwh
        score.dumped_kwh += noticeable(-behind_kwh)


def _series(load: ShiftableLoad, problem: Problem) -> ShiftableSeries:
    return problem.known.of(load.name, ShiftableSeries)


def _owed_kwh(load: ShiftableLoad, problem: Problem) -> float:
    return problem.start.state(load.name, Owed).owed_kwh


KIND = ShiftableLoadKind()
