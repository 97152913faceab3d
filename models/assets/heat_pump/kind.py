"""A heat pump, as a kind of asset."""

from collections.abc import Iterable, Mapping
from dataclasses import replace

import numpy as np

from ...core.arrays import Floats, runs
from ...core.audit import Audit
from ...core.days import Day
from ...core.known import KnownSeries
from ...core.problem import Problem
from ...core.schedule import Schedule
from ...core.shortfall import Shortfall, in_kwh, shortfalls_in_runs
from ...core.start import Stored
from ...core.timeline import HOUR, Timeline
from ...core.tolerances import AUDIT_TOLERANCE
from ..answers import DailyScore, Drawing, Gauge, ProofBounds, Role, by_day, noticeable
from ..kind import AssetKind
from ..questions import Followed, Told
from ..stage import Part, SecondStage
from .audit import audit_heat_pump
from .equations import add_heat_pump
from .keys import HeatPump, HeatPumpReading, HeatPumpSeries

_FORESIGHT_HOURS = 24.0
"""The simple rule fills the buffer for a demand above its rating that is at most this far ahead."""


class HeatPumpKind(AssetKind[HeatPump, Stored]):
    key = "heat_pumps"
    table = HeatPump
    role = Role.FLEXIBLE_LOAD
    drawing = Drawing("heat pumps", ("#e0695f", "#b03a32", "#f2a9a2"))
    series_table = HeatPumpSeries
    state_type = Stored
    reading_table = HeatPumpReading
    follows_target = True

    def series_faults(self, asset: HeatPump, known: KnownSeries, timeline: Timeline) -> Iterable[str]:
        if no_heat := runs(known.of(asset.name, HeatPumpSeries).cop <= 0):
            yield f"{asset.name}.cop is 0 from {timeline.span(*no_heat[0])}. Give a value above 0, such as 3."

    # State

    def initial_state(self, asset: HeatPump) -> Stored:
        return Stored(asset.soc_initial * asset.buffer_kwh)

    def measured_state(self, asset: HeatPump, reading: HeatPumpReading, expected: Stored) -> Stored:
        return Stored(reading.soc * asset.buffer_kwh)

    def as_reading(self, asset: HeatPump, state: Stored) -> HeatPumpReading:
        return HeatPumpReading(soc=self.fitted_state(asset, state).kwh / asset.buffer_kwh if asset.buffer_kwh else 0.0)

    def fitted_state(self, asset: HeatPump, state: Stored) -> Stored:
        return Stored(min(max(state.kwh, 0.0), asset.buffer_kwh))

    def state_at(self, asset: HeatPump, followed: Followed) -> Stored:
        return Stored(followed.stored_kwh(asset.name))

    def rolled_state(self, asset: HeatPump, state: Stored, told: Told[Stored]) -> Stored:
        if told.states is None:
            return state
        before, after = told.states
        return self.fitted_state(asset, Stored(state.kwh + after.kwh - before.kwh))

    # Equations, audit and promises

    def add(self, asset: HeatPump, stage: SecondStage) -> Part:
        return add_heat_pump(stage, asset)

    def audit(self, asset: HeatPump, audit: Audit) -> Iterable[str]:
        return audit_heat_pump(asset, audit)

    def shortfalls(self, asset: HeatPump, problem: Problem, day: Day, schedule: Schedule) -> Iterable[Shortfall]:
        """In kWh of heat."""
        series, hours = _series(asset, problem), schedule.timeline.hours
        stored_kwh = schedule.stored_kwh[asset.name]
        left_kwh = asset.retained_share(hours) * np.append(problem.start.stored_kwh[asset.name], stored_kwh[:-1])
        given_kw = series.cop * schedule.power_kw[asset.name] + (left_kwh - stored_kwh) / hours
        for shortfall in shortfalls_in_runs(asset.name, schedule.timeline, series.heat_demand_kw - given_kw):
            yield replace(shortfall, electric_share=series.electric_share)

    def missed_reserve_kwh(self, asset: HeatPump, problem: Problem, schedule: Schedule) -> float:
        missed_kwh = np.maximum(asset.final_kwh - schedule.stored_kwh[asset.name][problem.reserve_is_due], 0)
        return float(missed_kwh.sum()) * _series(asset, problem).electric_share

    def schedule_warnings(self, asset: HeatPump, problem: Problem, schedule: Schedule) -> Iterable[str]:
        timeline = schedule.timeline
        below_kwh = (asset.final_kwh - schedule.stored_kwh[asset.name]) * timeline.ends_at_midnight
        if below_kwh.max() > AUDIT_TOLERANCE:
            when = timeline.label(timeline.edges[np.argmax(below_kwh) + 1])
            yield f"{asset.name}: its buffer is {in_kwh(below_kwh.max())} below soc_final at {when}."

    # The simple rule: it makes heat as late as it can, which loses the least

    def unsteered_kw(self, asset: HeatPump, rest: Problem) -> float:
        return _power_to_reach_kw(asset, rest, _needed_kwh(asset, rest)[0])

    def range_kw(self, asset: HeatPump, step: Problem, on: bool) -> tuple[float, float]:
        return 0.0, _power_to_reach_kw(asset, step, asset.buffer_kwh)

    def stored_after_kwh(self, asset: HeatPump, step: Problem, kw: float) -> float:
        made_kwh = float(_series(asset, step).cop[0] * kw * step.timeline.hours[0])
        return min(max(_left_if_off_kwh(asset, step) + made_kwh, 0.0), asset.buffer_kwh)

    # Controllers

    def for_short_view(self, asset: HeatPump, rest: Problem, target_kw: Floats, steps: int) -> Problem:
        needed_kwh = _needed_kwh(asset, rest)
        series = replace(_series(asset, rest), needed_kwh=np.pad(needed_kwh, (0, len(rest.timeline) - len(needed_kwh))))
        return replace(rest, known=rest.known.with_asset(asset.name, series))

    def usual_kw(self, asset: HeatPump, problem: Problem, day: Day) -> Floats:
        series = _series(asset, problem)
        return np.asarray(series.heat_demand_kw / series.cop)

    # Proofs

    def bounds(
        self, asset: HeatPump, problem: Problem, commitments: Mapping[str, Floats], *, priced: bool
    ) -> ProofBounds:
        """At worst, a kWh is taken at the lowest COP and waits all day, to spare one at the highest."""
        cop = _series(asset, problem).cop
        kept_share = cop.min() / cop.max() * asset.retained_share(problem.timeline.hours).prod()
        return ProofBounds(most_kw=asset.max_kw, kept_share=float(kept_share) if asset.buffer_kwh else 1.0)

    # Backtests and reports

    def backtest_state(self, asset: HeatPump) -> Stored:
        return Stored(asset.final_kwh)

    def score(self, asset: HeatPump, truth: Problem, schedule: Schedule, score: DailyScore) -> None:
        series, timeline = _series(asset, truth), truth.timeline
        score.deliverable_kwh += series.electric_share * by_day(timeline, series.heat_demand_kw * timeline.hours)
        missed_kwh = noticeable(asset.final_kwh - schedule.stored_kwh[asset.name][timeline.ends_at_midnight])
        score.from_storage_kwh += series.electric_share * missed_kwh

    def gauge(self, asset: HeatPump) -> Gauge | None:
        return Gauge(asset.buffer_kwh) if asset.buffer_kwh else None


def _series(pump: HeatPump, problem: Problem) -> HeatPumpSeries:
    return problem.known.of(pump.name, HeatPumpSeries)


def _left_if_off_kwh(pump: HeatPump, problem: Problem) -> float:
    """In the buffer after the first step. Negative if it cannot meet that step's demand alone."""
    hours, stored_kwh = problem.timeline.hours[0], problem.start.stored_kwh[pump.name]
    return float(pump.retained_share(hours) * stored_kwh - _series(pump, problem).heat_demand_kw[0] * hours)


def _power_to_reach_kw(pump: HeatPump, problem: Problem, stored_kwh: float) -> float:
    """The power in the first step that brings the buffer to `stored_kwh`, as far as its rating allows."""
    heat_kw = (stored_kwh - _left_if_off_kwh(pump, problem)) / problem.timeline.hours[0]
    return float(np.clip(heat_kw / _series(pump, problem).cop[0], 0, pump.max_kw))


def _needed_kwh(pump: HeatPump, rest: Problem) -> Floats:
    """After each of the next steps: the least in the buffer with which its rating meets all later promises."""
    timeline, series = rest.timeline, _series(pump, rest)
    steps = int(np.searchsorted(timeline.edges[:-1], timeline.start + _FORESIGHT_HOURS * HOUR))
    hours = timeline.hours[:steps]
    reserve_kwh = (pump.final_kwh * timeline.ends_at_midnight)[:steps]
    lacking_kwh = (series.heat_demand_kw - series.cop * pump.max_kw)[:steps] * hours
    retained = pump.retained_share(hours)
    needed_kwh = reserve_kwh.astype(float)
    for step in range(steps - 1, 0, -1):
        before_kwh = (needed_kwh[step] + lacking_kwh[step]) / retained[step]
        needed_kwh[step - 1] = min(max(before_kwh, reserve_kwh[step - 1]), pump.buffer_kwh)
    return needed_kwh


KIND = HeatPumpKind()
