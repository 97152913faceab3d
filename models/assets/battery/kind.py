"""A battery, as a kind of asset."""

from collections.abc import Iterable, Mapping
from dataclasses import replace

import numpy as np

from ...core.arrays import Flags, Floats
from ...core.audit import Audit
from ...core.commitments import inward_key
from ...core.days import Day
from ...core.problem import Problem
from ...core.schedule import Schedule
from ...core.shortfall import in_kwh
from ...core.tolerances import AUDIT_TOLERANCE, ROUNDING
from ..answers import DailyScore, Drawing, Gauge, ProofBounds, Role, by_day, noticeable
from ..kind import AssetKind
from ..questions import Followed, SpareRoom, Told
from ..stage import RESERVE, Part, SecondStage
from .audit import audit_battery
from .equations import add_battery
from .keys import Battery, BatteryReading, Charge
from .own_energy import add_export_rule, exportable_after_kwh, most_discharge_kw

_SOC_ROUNDING = 1e-6
"""A state of charge is outside its bounds only if it is further out than this share."""


class BatteryKind(AssetKind[Battery, Charge]):
    key = "batteries"
    table = Battery
    role = Role.STORAGE
    drawing = Drawing("batteries", ("#45b384", "#1f7f58", "#9bdabf"))
    state_type = Charge
    reading_table = BatteryReading
    follows_target = True

    # State

    def initial_state(self, asset: Battery) -> Charge:
        return Charge(asset.soc_initial * asset.capacity_kwh)

    def measured_state(self, asset: Battery, reading: BatteryReading, expected: Charge) -> Charge:
        exportable_kwh = expected.exportable_kwh if reading.exportable_kwh is None else reading.exportable_kwh
        return _charge(asset, reading.soc * asset.capacity_kwh, exportable_kwh)

    def as_reading(self, asset: Battery, state: Charge) -> BatteryReading:
        soc = float(np.clip(state.kwh / asset.capacity_kwh, 0, 1))
        return (
            BatteryReading(soc=soc)
            if asset.may_export_grid_energy
            else BatteryReading(soc=soc, exportable_kwh=state.exportable_kwh)
        )

    def fitted_state(self, asset: Battery, state: Charge) -> Charge:
        return _charge(asset, min(state.kwh, asset.capacity_kwh), state.exportable_kwh)

    def state_at(self, asset: Battery, followed: Followed) -> Charge:
        exportable_kwh = 0.0 if asset.may_export_grid_energy else exportable_after_kwh(asset, followed)
        return Charge(followed.stored_kwh(asset.name), exportable_kwh)

    def rolled_state(self, asset: Battery, state: Charge, told: Told[Charge]) -> Charge:
        if told.states is None:
            return state
        before, after = told.states
        lowest_kwh, highest_kwh = min(asset.floor_kwh, state.kwh), max(asset.ceiling_kwh, state.kwh)
        kwh = float(np.clip(state.kwh + after.kwh - before.kwh, lowest_kwh, highest_kwh))
        return _charge(asset, kwh, state.exportable_kwh + after.exportable_kwh - before.exportable_kwh)

    # Equations, audit, bill and promises

    def add(self, asset: Battery, stage: SecondStage) -> Part:
        return add_battery(stage, asset)

    def tie(self, asset: Battery, stage: SecondStage, parts: Mapping[str, Part]) -> None:
        if self.is_tied_to_others(asset):
            add_export_rule(stage, asset, parts)

    def audit(self, asset: Battery, audit: Audit) -> Iterable[str]:
        return audit_battery(asset, audit)

    def costs(self, asset: Battery, problem: Problem, day: Day, schedule: Schedule) -> Mapping[str, float]:
        through_cells_kw = np.abs(_into_cells_kw(asset, schedule.power_kw[asset.name]))
        return {"wear": float(np.sum(asset.wear_per_kwh * through_cells_kw * schedule.timeline.hours))}

    def missed_reserve_kwh(self, asset: Battery, problem: Problem, schedule: Schedule) -> float:
        stored_kwh = schedule.stored_kwh[asset.name]
        reserve_kwh = problem.reserve_kwh.get(asset.name, asset.final_kwh)
        outside_kwh = np.abs(stored_kwh - np.clip(stored_kwh, asset.floor_kwh, asset.ceiling_kwh))
        missed_kwh = np.maximum(reserve_kwh - stored_kwh[problem.reserve_is_due], 0).sum()
        return float(missed_kwh + np.average(outside_kwh, weights=schedule.timeline.hours))

    def start_warnings(self, asset: Battery, problem: Problem) -> Iterable[str]:
        soc = problem.start.stored_kwh[asset.name] / asset.capacity_kwh
        if not asset.soc_min - _SOC_ROUNDING <= soc <= asset.soc_max + _SOC_ROUNDING:
            bounds = f"{asset.soc_min:.0%} to {asset.soc_max:.0%}"
            yield f"{asset.name}: its state of charge is {soc:.0%}, outside {bounds}. It is being brought back."

    def schedule_warnings(self, asset: Battery, problem: Problem, schedule: Schedule) -> Iterable[str]:
        timeline = schedule.timeline
        below_kwh = (asset.final_kwh - schedule.stored_kwh[asset.name]) * timeline.ends_at_midnight
        if below_kwh.max() > AUDIT_TOLERANCE and not _reserve_gives_way(asset, problem):
            when = timeline.label(timeline.edges[np.argmax(below_kwh) + 1])
            yield f"{asset.name}: it is {in_kwh(below_kwh.max())} below soc_final at {when}."

    # The simple rule: idle if nobody controls it, and kept at its reserve if the solver has failed

    def safe_kw(self, asset: Battery, step: Problem, unsteered_kw: float, under_peak_kw: float) -> float:
        stored_kwh, hours = _left_if_idle_kwh(asset, step), float(step.timeline.hours[0])
        wanted_kwh = min(max(stored_kwh, asset.final_kwh), asset.ceiling_kwh) - stored_kwh
        kw = wanted_kwh / hours * (1 / asset.charge_efficiency if wanted_kwh > 0 else asset.discharge_efficiency)
        if not _reserve_gives_way(asset, step):
            return kw
        to_floor_kw = (asset.floor_kwh - stored_kwh) / hours / asset.charge_efficiency
        return min(kw, max(under_peak_kw, to_floor_kw, 0.0))

    def range_kw(self, asset: Battery, step: Problem, on: bool) -> tuple[float, float]:
        stored_kwh, hours = _left_if_idle_kwh(asset, step), float(step.timeline.hours[0])
        return (
            -min(asset.discharge_kw, max(stored_kwh - asset.floor_kwh, 0) * asset.discharge_efficiency / hours),
            min(asset.charge_kw, max(asset.ceiling_kwh - stored_kwh, 0) / asset.charge_efficiency / hours),
        )

    def stored_after_kwh(self, asset: Battery, step: Problem, kw: float) -> float:
        return _left_if_idle_kwh(asset, step) + float(_into_cells_kw(asset, kw) * step.timeline.hours[0])

    def drawn_since_kw(self, asset: Battery, reading: BatteryReading, before: Charge, hours: float) -> float:
        gained_kw = (reading.soc * asset.capacity_kwh - before.kwh) / hours
        return gained_kw / asset.charge_efficiency if gained_kw > 0 else gained_kw * asset.discharge_efficiency

    # Proofs

    def bounds(
        self, asset: Battery, problem: Problem, commitments: Mapping[str, Floats], *, priced: bool
    ) -> ProofBounds:
        inward = problem.commitment(inward_key(asset.name), commitments, np.nan)
        round_trip = asset.charge_efficiency * asset.discharge_efficiency
        return ProofBounds(
            least_kw=-asset.discharge_kw * ~(inward > 0.5),
            most_kw=asset.charge_kw * ~(inward < 0.5),
            discharge_kw=asset.discharge_kw,
            can_keep_energy=problem.start.stored_kwh[asset.name] <= asset.ceiling_kwh,
            fees_per_kwh=2 * asset.wear_per_kwh,
            kept_share=round_trip * asset.retained_share(problem.timeline.hours).prod(),
        )

    def is_tied_to_others(self, asset: Battery) -> bool:
        return not asset.may_export_grid_energy

    def switches_that_may_bind(self, asset: Battery, problem: Problem, room: SpareRoom) -> Mapping[str, Flags]:
        if self.is_tied_to_others(asset):
            return {asset.name: ~problem.is_locked(asset.name)}
        burnt_kwh = 1 / asset.charge_efficiency - asset.discharge_efficiency  # for each kWh through the cells
        if burnt_kwh <= 0 or room.is_free:
            return {}
        burning_pays = room.priced & (-room.lowest_price * burnt_kwh > 2 * asset.wear_per_kwh + ROUNDING)
        return {asset.name: ~problem.is_locked(asset.name) & (burning_pays | ~room.at_once)}

    # Backtests and reports

    def backtest_state(self, asset: Battery) -> Charge:
        return Charge(asset.final_kwh)

    def as_it_allows_kw(self, asset: Battery, step: Problem, power_kw: Mapping[str, float]) -> float:
        kw = power_kw[asset.name]
        return max(kw, -most_discharge_kw(asset, step, power_kw)) if self.is_tied_to_others(asset) else kw

    def for_hindsight(self, asset: Battery, truth: Problem) -> Problem:
        """A reserve that gives way to the peak is no promise. It is owed only at the end, as energy that was lent."""
        return (
            replace(truth, reserve_kwh={**truth.reserve_kwh, asset.name: 0.0})
            if _reserve_gives_way(asset, truth)
            else truth
        )

    def add_hindsight_costs(self, asset: Battery, stage: SecondStage, part: Part, truth: Problem) -> None:
        if _reserve_gives_way(asset, truth):
            assert part.stored_kwh is not None
            missed_kwh = stage.program.variables(1)
            stage.program.at_least(part.stored_kwh[-1] + missed_kwh, asset.final_kwh)
            stage.penalise(RESERVE, missed_kwh)

    def score(self, asset: Battery, truth: Problem, schedule: Schedule, score: DailyScore) -> None:
        stored_kwh, timeline = schedule.stored_kwh[asset.name], truth.timeline
        missed_kwh = noticeable(asset.final_kwh - stored_kwh[timeline.ends_at_midnight])
        missed_kwh[:-1] *= not _reserve_gives_way(asset, truth)
        score.from_storage_kwh += missed_kwh
        moved_kwh = np.abs(np.diff(stored_kwh, prepend=truth.start.stored_kwh[asset.name]))
        score.cycles += by_day(timeline, moved_kwh) / 2 / sum(storage.capacity_kwh for storage in truth.site.storages)

    def gauge(self, asset: Battery) -> Gauge:
        return Gauge(asset.capacity_kwh, asset.soc_min, asset.soc_max)


def _charge(battery: Battery, kwh: float, exportable_kwh: float) -> Charge:
    """A battery's state, in which no more is exportable than it holds above its floor."""
    return Charge(kwh, max(min(exportable_kwh, kwh - battery.floor_kwh), 0.0))


def _left_if_idle_kwh(battery: Battery, step: Problem) -> float:
    """What it holds at the end of the step if it neither charges nor discharges."""
    kwh = step.start.stored_kwh[battery.name]
    return kwh - float(1 - battery.retained_share(step.timeline.hours[0])) * max(kwh - battery.floor_kwh, 0)


def _into_cells_kw(battery: Battery, kw: Floats | float) -> Floats:
    return np.asarray(kw * np.where(np.greater(kw, 0), battery.charge_efficiency, 1 / battery.discharge_efficiency))


def _reserve_gives_way(battery: Battery, problem: Problem) -> bool:
    """Whether the reserve is only the default one, which is given up where it would set a new peak."""
    return battery.soc_final is None and bool(problem.site.grid.charges)


KIND = BatteryKind()
