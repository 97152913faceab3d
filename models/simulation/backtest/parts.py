"""The unit of work of a backtest: one month of one site under one policy, as a table with a row for each day."""

from __future__ import annotations

import datetime as dt
import time
from collections.abc import Callable, Sequence
from dataclasses import asdict, replace

import numpy as np
import pandas as pd

from ...assets.answers import by_day
from ...core.arrays import Floats
from ...core.choices import Knowledge
from ...core.inputs import Inputs
from ...core.problem import Problem
from ...core.results import MOVING_LOAD
from ...core.schedule import Schedule
from ...core.schema.settings import PlanSettings
from ...core.schema.site import Shift, Site
from ...network.audit import audit
from ...planning.plan import SHIFTS_LOAD
from ...planning.play import play
from .demand import after_days
from .forecasts import PastForecasts
from .months import Month
from .moving import Exchange
from .operate import Operator
from .perfect import LESSER_PROMISE, for_hindsight, perfect
from .score import BILL, score_days
from .sessions import sessions_by_day

REVERSALS = "battery turning round"
UNPROVED = "not proved"
"""What lies between the best schedule that perfect foresight found and the bound that it proved."""


def played_month(
    month: Month,
    inputs: Inputs,
    settings: PlanSettings | None,
    knowledge: Knowledge = "exact",
    *,
    by_rule: bool = False,
    earlier: Sequence[pd.DataFrame] = (),
    told: Site | None = None,
    exchange: Exchange | None = None,
    forecasts: PastForecasts | None = None,
) -> pd.DataFrame:
    """Under `settings`, or uncontrolled without them. With `by_rule`, ordinary load management runs the site.

    `earlier` holds the policy's own tables of the months that are tied to this one. `told` is the site with other
    demand charges, if the policy is to believe in those: some of the true ones, under their names. `exchange` ties
    the site to others. `forecasts` are those that another policy has made already.
    """
    tables: list[pd.DataFrame] = []
    for stretch in month.stretches:
        truth = after_days(stretch, _since(month), [*earlier, *tables])
        operator = Operator(told or truth.site, inputs, settings, knowledge, by_rule=by_rule)
        operator.forecasts = forecasts or operator.forecasts
        if exchange:
            operator.make_plan = exchange.plan
        schedule = play(replace(truth, site=operator.site), exchange.moving(operator) if exchange else operator)
        table = score_days(truth, schedule, _imbalance_price(truth, inputs), opens_month=not tables)
        tallies = pd.DataFrame([asdict(operator.tally[day.date()]) for day in table["day"]], dtype=float)
        tallies = tallies.rename(columns={"reversal_cost": f"{BILL}{REVERSALS}"})
        tables.append(table.join(tallies).join(sessions_by_day(truth, schedule, operator.handling)))
    return pd.concat(tables, ignore_index=True).fillna(0.0)


def played_together(
    months: Sequence[Month],
    shifts: Sequence[Shift],
    settings: PlanSettings | None,
    play_site: Callable[[int, Exchange | None], pd.DataFrame],
) -> list[pd.DataFrame]:
    """One month of sites that shifts tie together. `play_site` is `played_month` for a site's place in the list.

    The first site's table bears the cost of moving.
    """
    if not (shifts and settings and settings.method in SHIFTS_LOAD):
        return [play_site(place, None) for place in range(len(months))]
    exchange = Exchange([month.stretches for month in months], shifts, settings)
    tables = exchange.side_by_side(lambda place: play_site(place, exchange))
    moved_days = [exchange.days[day] for day in tables[0]["day"].dt.date]
    tables[0][f"{BILL}{MOVING_LOAD}"] = [day.cost for day in moved_days]
    # A site's own clock ran on while it waited for the others.
    return [table.assign(plan_seconds=[day.plan_seconds / len(tables) for day in moved_days]) for table in tables]


def perfect_months(months: Sequence[Month], seconds: float) -> pd.DataFrame:
    """`perfect_together` for a site on its own."""
    return perfect_together([months], (), seconds)[0]


def perfect_together(by_site: Sequence[Sequence[Month]], shifts: Sequence[Shift], seconds: float) -> list[pd.DataFrame]:
    """Of sites and months that are tied together, with `seconds` for each month.

    All rows add up to the proved bound, and hold the price of undelivered energy for every policy's days.
    """
    began, stretches = time.perf_counter(), []
    for months in by_site:
        first, *later = (stretch for month in months for stretch in month.stretches)
        stretches.append([after_days(first, _since(months[0]), ()), *later])
    best = perfect(stretches, shifts, seconds * len(by_site[0]))
    tables = [
        _scored_in_hindsight(months, schedules, audited=best.executable).assign(price_per_kwh=best.price_per_kwh)
        for months, schedules in zip(by_site, best.schedules, strict=True)
    ]
    if shifts:
        by_stretch = zip(stretches[0], best.moving_costs, strict=True)
        tables[0][f"{BILL}{MOVING_LOAD}"] = np.concatenate([by_day(one.timeline, cost) for one, cost in by_stretch])
    rows, found = sum(map(len, tables)), sum(costs(days, days["price_per_kwh"]).sum().sum() for days in tables)
    shared = {"plan_seconds": time.perf_counter() - began, f"{BILL}{UNPROVED}": min(best.bound - found, 0.0)}
    return [days.assign(**{column: total / rows for column, total in shared.items()}) for days in tables]


def _scored_in_hindsight(months: Sequence[Month], schedules: Sequence[Schedule], *, audited: bool) -> pd.DataFrame:
    stretches = [(stretch, stretch is month.stretches[0]) for month in months for stretch in month.stretches]
    tables: list[pd.DataFrame] = []
    for (stretch, opens_month), schedule in zip(stretches, schedules, strict=True):
        truth = after_days(stretch, _since(months[0]), tables)
        table = score_days(truth, schedule, opens_month=opens_month).join(sessions_by_day(truth, schedule, {}))
        tables.append(table)
        table.loc[0, "violations"] = len(audit(for_hindsight(truth), truth.forecast, schedule, whole=False)) * audited
    return pd.concat(tables, ignore_index=True).fillna(0.0)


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
