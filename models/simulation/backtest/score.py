"""What a played stretch cost on each of its days, and which promises it broke. Every policy is scored here."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from ...assets.answers import DailyScore, by_day
from ...assets.registry import with_kinds
from ...core.arrays import Floats
from ...core.days import Day
from ...core.problem import Problem
from ...core.results import PEAK
from ...core.schedule import SURPLUS, Schedule
from ...planning.shortfall import shortfalls
from ...tariff.bill import bill
from .demand import AMOUNT, demand_columns, without_demand_charges
from .perfect import for_hindsight

BILL = "bill:"
"""Marks the columns that hold the bill's components."""


def score_days(
    truth: Problem, schedule: Schedule, imbalance_price: Floats | None = None, *, opens_month: bool = True
) -> pd.DataFrame:
    """A row for each day. `settled` is what `imbalance_price` changes against the premiums, on days that it covers.

    `opens_month` says that no earlier day of the billing month was played.
    """
    timeline = truth.timeline
    days = int(timeline.day_index[-1]) + 1

    # A day's bill is what it adds to the bill so far, since some fees are not owed step by step.
    billed = without_demand_charges(for_hindsight(truth))
    stops = np.searchsorted(timeline.day_index, np.arange(days), side="right")
    so_far = pd.DataFrame([bill(*_until(billed, schedule, stop)) for stop in stops])
    columns = {f"{BILL}{item}": np.diff(so_far[item], prepend=0) for item in so_far}
    if charges := truth.site.grid.charges:
        columns |= demand_columns(truth, schedule.power_kw["grid"], opens_month=opens_month)
        columns[f"{BILL}{PEAK}"] = np.sum([columns[AMOUNT + charge.name] for charge in charges], axis=0)
    columns["billing_day"] = np.full(days, float(truth.site.grid.billing_day))
    if imbalance_price is not None:
        prices = np.nan_to_num(imbalance_price)
        settled = [bill(*_until(billed, schedule, stop), prices[:stop])["imbalance"] for stop in stops]
        columns["settled_days"] = 1.0 * (by_day(timeline, 1.0 * np.isnan(imbalance_price)) == 0)
        columns["settled"] = np.diff(settled - so_far["imbalance"], prepend=0) * columns["settled_days"]
    columns["peak_kw"] = np.maximum(np.maximum.reduceat(schedule.power_kw["grid"], np.append(0, stops[:-1])), 0)
    return pd.DataFrame(
        {"day": pd.date_range(timeline.day, periods=days), **columns, **vars(_promises(truth, schedule))}
    )


def _promises(truth: Problem, schedule: Schedule) -> DailyScore:
    timeline = truth.timeline
    score = DailyScore.empty(timeline)
    for shortfall in shortfalls(truth, truth.forecast, schedule):
        if not shortfall.declined:
            day = timeline.day_index[np.searchsorted(timeline.edges, shortfall.end) - 1]
            score.shortfall_kwh[day] += shortfall.kwh
            # A vehicle's shortfall is left to its fleet, which counts only what a charger could have delivered.
            score.undelivered_kwh[day] += 0 if shortfall.session else shortfall.kwh * shortfall.electric_share
    score.dumped_kwh += by_day(timeline, schedule.power_kw.get(SURPLUS, 0.0) * timeline.hours)
    for asset, kind in with_kinds(truth.site):
        kind.score(asset, truth, schedule, score)
    return score


def _until(truth: Problem, schedule: Schedule, stop: int) -> tuple[Problem, Day, Schedule]:
    def head(values: Mapping[str, Floats]) -> dict[str, Floats]:
        return {name: steps[:stop] for name, steps in values.items()}

    day = replace(truth.forecast, power_kw=head(truth.forecast.power_kw))
    so_far = schedule.head(stop)
    known = truth.known.mapped(lambda values: values[:stop])
    return replace(truth, timeline=so_far.timeline, known=known, forecast=day), day, so_far
