"""The unit of work of a backtest: one month of one site under one policy, as a table with a row for each day."""

from __future__ import annotations

import datetime as dt
import time
from collections.abc import Sequence
from dataclasses import asdict, replace

import pandas as pd

from ...core.arrays import Floats
from ...core.inputs import Inputs
from ...core.problem import Problem
from ...core.schema.settings import PlanSettings
from ...core.schema.site import Site
from ...network.audit import audit
from ...planning.play import play
from .demand import after_days
from .months import Month
from .operate import Operator
from .perfect import LESSER_PROMISE, for_hindsight, perfect
from .score import BILL, score_days

UNPROVED = "not proved"
"""What lies between the best schedule that perfect foresight found and the bound that it proved."""


def played_month(
    month: Month,
    inputs: Inputs,
    settings: PlanSettings | None,
    *,
    stated: bool = False,
    earlier: Sequence[pd.DataFrame] = (),
    told: Site | None = None,
) -> pd.DataFrame:
    """Under `settings`, or uncontrolled without them.

    `earlier` holds the policy's own tables of the months that are tied to this one. `told` is the site with other
    demand charges, if the policy is to believe in those: some of the true ones, under their names.
    """
    tables: list[pd.DataFrame] = []
    for stretch in month.stretches:
        truth = after_days(stretch, _since(month), [*earlier, *tables])
        operator = Operator(told or truth.site, inputs, settings, stated=stated)
        schedule = play(replace(truth, site=operator.site), operator)
        table = score_days(truth, schedule, _imbalance_price(truth, inputs), opens_month=not tables)
        tallies = pd.DataFrame([asdict(operator.tally[day.date()]) for day in table["day"]], dtype=float)
        tables.append(table.join(tallies))
    return pd.concat(tables, ignore_index=True).fillna(0.0)


def perfect_months(months: Sequence[Month], seconds: float) -> pd.DataFrame:
    """Of months that are tied together, with `seconds` for each.

    Its rows add up to the proved bound, and hold the price of undelivered energy for every policy's days.
    """
    began, since = time.perf_counter(), _since(months[0])
    stretches = [stretch for month in months for stretch in month.stretches]
    best = perfect([after_days(stretches[0], since, ()), *stretches[1:]], seconds * len(months))
    openings = [month.stretches[0] for month in months]
    tables: list[pd.DataFrame] = []
    for stretch, schedule in zip(stretches, best.schedules, strict=True):
        truth = after_days(stretch, since, tables)
        tables.append(table := score_days(truth, schedule, opens_month=stretch in openings))
        table.loc[0, "violations"] = (
            len(audit(for_hindsight(truth), truth.forecast, schedule, whole=False)) * best.executable
        )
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


def _since(month: Month) -> dt.date:
    return month.since or month.stretches[0].timeline.day


def _imbalance_price(truth: Problem, inputs: Inputs) -> Floats | None:
    position = truth.site.grid.imbalance
    if position is None or position.price is None:
        return None
    return inputs.sample("imbalance.price", position.price, truth.timeline, truth.site.holidays)
