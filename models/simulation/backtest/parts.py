"""The unit of work of a backtest: one month of one site under one policy, as a table with a row for each day."""

from __future__ import annotations

import time
from dataclasses import asdict, replace

import pandas as pd

from ...core.arrays import Floats
from ...core.inputs import Inputs
from ...core.problem import Problem
from ...core.schema.settings import PlanSettings
from ...network.audit import audit
from ...planning.play import play
from .months import Month
from .operate import Operator
from .perfect import LESSER_PROMISE, for_hindsight, perfect
from .score import BILL, score_days

UNPROVED = "not proved"
"""What lies between the best schedule that perfect foresight found and the bound that it proved."""


def played_month(month: Month, inputs: Inputs, settings: PlanSettings | None, *, stated: bool = False) -> pd.DataFrame:
    """Under `settings`, or uncontrolled without them."""
    tables = []
    peak_kw = month.stretches[0].start.peak_kw
    for stretch in month.stretches:
        truth = replace(stretch, start=replace(stretch.start, peak_kw=peak_kw))
        operator = Operator(truth.site, inputs, settings, stated=stated)
        table = score_days(truth, play(truth, operator), _imbalance_price(truth, inputs))
        tallies = pd.DataFrame([asdict(operator.tally[day.date()]) for day in table["day"]], dtype=float)
        tables.append(table.join(tallies))
        peak_kw = max(peak_kw, table["peak_kw"].max())
    return pd.concat(tables, ignore_index=True).fillna(0.0)


def perfect_month(month: Month, seconds: float) -> pd.DataFrame:
    """Its rows add up to the proved bound, and hold the price of undelivered energy for every policy's month."""
    began = time.perf_counter()
    best = perfect(month.stretches, seconds)
    tables = []
    peak_kw = month.stretches[0].start.peak_kw
    for stretch, schedule in zip(month.stretches, best.schedules, strict=True):
        truth = replace(stretch, start=replace(stretch.start, peak_kw=peak_kw))
        tables.append(table := score_days(truth, schedule))
        table.loc[0, "violations"] = (
            len(audit(for_hindsight(truth), truth.forecast, schedule, whole=False)) * best.executable
        )
        peak_kw = max(peak_kw, table["peak_kw"].max())
    days = pd.concat(tables, ignore_index=True).fillna(0.0)
    days["price_per_kwh"] = best.price_per_kwh
    days["plan_seconds"] = (time.perf_counter() - began) / len(days)
    days[f"{BILL}{UNPROVED}"] = min(best.bound - costs(days, days["price_per_kwh"]).sum().sum(), 0.0) / len(days)
    return days


def costs(days: pd.DataFrame, price_per_kwh: pd.Series) -> pd.DataFrame:
    """Each day's cost by component: the bill, and the promises that were broken."""
    bill = days.filter(like=BILL).rename(columns=lambda column: column.removeprefix(BILL))
    broken = {
        "undelivered energy": ("undelivered_kwh", 1.0),
        "dumped energy": ("dumped_kwh", 1.0),
        "energy from storage": ("from_storage_kwh", LESSER_PROMISE),
        "late charging": ("late_kwh", LESSER_PROMISE),
    }
    return bill.assign(**{item: share * price_per_kwh * days.get(kwh, 0.0) for item, (kwh, share) in broken.items()})


def _imbalance_price(truth: Problem, inputs: Inputs) -> Floats | None:
    position = truth.site.grid.imbalance
    if position is None or position.price is None:
        return None
    return inputs.sample("imbalance.price", position.price, truth.timeline, truth.site.holidays)
