"""What a played stretch cost on each of its days, and which promises it broke. Every policy is scored here."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from ...assets.fleet.terms import VehicleTerms
from ...core.arrays import Floats, sum_by
from ...core.days import Day
from ...core.problem import Problem
from ...core.schedule import SURPLUS, Schedule
from ...planning.shortfall import shortfalls
from ...tariff.bill import bill

BILL = "bill:"
"""Marks the columns that hold the bill's components."""
_ROUNDING_KWH = 1e-3


def score_days(truth: Problem, schedule: Schedule, imbalance_price: Floats | None = None) -> pd.DataFrame:
    """A row for each day. `settled` is what `imbalance_price` changes against the premiums, on days that it covers."""
    truth = without_charging_minimum(truth)
    timeline, site, power = truth.timeline, truth.site, schedule.power_kw
    day, days = timeline.day_index, int(timeline.day_index[-1]) + 1

    def daily(per_step: Floats) -> Floats:
        return sum_by(day, per_step, days)

    # A day's bill is what it adds to the bill so far, since some fees are not owed step by step.
    stops = np.searchsorted(day, np.arange(days), side="right")
    so_far = pd.DataFrame([bill(*_until(truth, schedule, stop)) for stop in stops])
    columns: dict[str, Floats] = defaultdict(lambda: np.zeros(days))
    columns |= {f"{BILL}{item}": np.diff(so_far[item], prepend=0) for item in so_far}
    if imbalance_price is not None:
        prices = np.nan_to_num(imbalance_price)
        settled = [bill(*_until(truth, schedule, stop), prices[:stop])["imbalance"] for stop in stops]
        columns["settled_days"] = 1.0 * (daily(1.0 * np.isnan(imbalance_price)) == 0)
        columns["settled"] = np.diff(settled - so_far["imbalance"], prepend=0) * columns["settled_days"]

    for one in shortfalls(truth, truth.forecast, schedule):
        if not one.declined:
            own = day[np.searchsorted(timeline.edges, one.end) - 1]
            columns["shortfall_kwh"][own] += one.kwh
            columns["undelivered_kwh"][own] += 0 if one.session else one.kwh
    for load in site.loads:
        columns["deliverable_kwh"] += daily(truth.forecast.power_kw[load.name] * timeline.hours)
    columns["dumped_kwh"] = daily(power.get(SURPLUS, 0.0) * timeline.hours)
    for shiftable in site.shiftable_loads:
        kw, name = power[shiftable.name], shiftable.name
        behind_kwh = daily((truth.known[f"{name}.preferred_kw"] - kw) * timeline.hours)
        below_minimum_kwh = daily(np.maximum(truth.known[f"{name}.min_kw"] - kw, 0) * timeline.hours)
        # What was missing below `min_kw` is a broken promise even if the day's energy came out right in the end.
        made_up_kwh = _noticeable(below_minimum_kwh - np.maximum(behind_kwh, 0))
        columns["shortfall_kwh"] += made_up_kwh
        columns["undelivered_kwh"] += made_up_kwh
        columns["dumped_kwh"] += _noticeable(-behind_kwh)
    for fleet in site.fleets:
        _score_fleet(VehicleTerms.of(truth, fleet, truth.forecast.sessions[fleet.name]), schedule, columns)
    for battery in site.batteries:
        stored = schedule.stored_kwh[battery.name]
        columns["from_storage_kwh"] += _noticeable(battery.final_kwh - stored[timeline.ends_at_midnight])
        moved = np.abs(np.diff(stored, prepend=truth.start.stored_kwh[battery.name]))
        columns["cycles"] += daily(moved) / 2 / sum(each.capacity_kwh for each in site.batteries)
    columns["peak_kw"] = np.maximum(np.maximum.reduceat(power["grid"], np.append(0, stops[:-1])), 0)
    return pd.DataFrame({"day": pd.date_range(timeline.day, periods=days), **columns})


def without_charging_minimum(problem: Problem) -> Problem:
    """What is owed and what is possible do not rest on `min_charge_kw`: a vehicle may draw in a part of a step."""
    fleets = tuple(fleet.model_copy(update={"min_charge_kw": 0.0}) for fleet in problem.site.fleets)
    return replace(problem, site=problem.site.model_copy(update={"fleets": fleets}))


def _score_fleet(terms: VehicleTerms, schedule: Schedule, columns: dict[str, Floats]) -> None:
    """A vehicle counts on the day on which it leaves. What no charger could have given it in its stay is not owed."""
    stays, timeline = terms.stays, schedule.timeline
    charging, days = schedule.vehicles[stays.fleet.name], int(timeline.day_index[-1]) + 1
    leaves = timeline.day_index[np.searchsorted(timeline.edges, stays.sessions.departure) - 1]
    gained, owed = charging.per_vehicle(charging.gained_kwh(timeline, stays.fleet)), np.maximum(terms.need_kwh, 0)
    if stays.fleet.may_decline:
        # Nothing is owed to it, but it must not leave with less than it came with.
        columns["undelivered_kwh"] += sum_by(leaves, _noticeable(np.minimum(terms.need_kwh, 0) - gained), days)
        return
    columns["deliverable_charging_kwh"] += sum_by(leaves, owed, days)
    columns["deliverable_kwh"] += sum_by(leaves, owed, days)
    columns["undelivered_charging_kwh"] += sum_by(leaves, _noticeable(owed - gained), days)
    columns["undelivered_kwh"] += sum_by(leaves, _noticeable(owed - gained), days)
    drawn_kw = charging.power_kw[np.lexsort((charging.step, charging.vehicle))]
    late = stays.per_vehicle(terms.lateness * stays.hours * (drawn_kw - stays.at_once_kw))
    columns["late_kwh"] += sum_by(leaves, _noticeable(late), days)


def _noticeable(kwh: Floats) -> Floats:
    return np.where(kwh > _ROUNDING_KWH, kwh, 0.0)


def _until(truth: Problem, schedule: Schedule, stop: int) -> tuple[Problem, Day, Schedule]:
    def head(values: Mapping[str, Floats]) -> dict[str, Floats]:
        return {name: steps[:stop] for name, steps in values.items()}

    day, so_far = replace(truth.forecast, power_kw=head(truth.forecast.power_kw)), schedule.head(stop)
    return replace(truth, timeline=so_far.timeline, known=head(truth.known), forecast=day), day, so_far
