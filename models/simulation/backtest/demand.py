"""Demand charges in a backtest: what each day adds to each of them, and the peaks that earlier days leave.

A policy's table of days holds each charge's highest window of each day. That is all that its later days have to know.
"""

from __future__ import annotations

import datetime as dt
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from ...core.arrays import Floats
from ...core.billing_periods import BillingPeriod
from ...core.demand_meter import DemandMeter
from ...core.problem import Problem
from ...core.schema.demand_charges import DemandCharge, Peaks
from ...core.schema.site import Site
from ...tariff.demand_bill import amount

AMOUNT, BILLED_KW, HIGHEST_KW = "demand amount:", "demand billed kW:", "demand highest kW:"
"""Before a charge's name, they mark its columns: what a day adds to it, what it bills by then, and the day's peak."""
_DAY = dt.timedelta(1)


def without_demand_charges(problem: Problem) -> Problem:
    grid = problem.site.grid.model_copy(update={"peak_price_per_kw": 0.0, "demand_charges": ()})
    return replace(problem, site=problem.site.model_copy(update={"grid": grid}))


def demand_columns(truth: Problem, grid_kw: Floats, *, opens_month: bool) -> dict[str, Floats]:
    """For days within one billing month. The first that is played of a month bears what a ratchet bills in any case."""
    columns = {}
    for charge in truth.site.grid.charges:
        meter, before = DemandMeter(truth.site, charge), truth.start.peaks_of(charge)
        highest_kw = meter.daily_peaks_kw(before, truth.timeline, grid_kw)
        peaks, billed_kw = before, []
        for day, kw in zip(truth.timeline.dates, highest_kw, strict=True):
            peaks = peaks.raised_to(kw)
            billed_kw.append(peaks.billed_kw(charge))
            peaks = meter.on_next_day(peaks, day + _DAY)
        paid_kw = before.peak_kw(charge) if opens_month else before.billed_kw(charge)
        period = meter.period_of(truth.timeline.day)
        columns[AMOUNT + charge.name] = np.diff([amount(charge, period, kw) for kw in (paid_kw, *billed_kw)])
        columns[BILLED_KW + charge.name] = np.array(billed_kw)
        columns[HIGHEST_KW + charge.name] = highest_kw
    return columns


def after_days(stretch: Problem, since: dt.date, played: Sequence[pd.DataFrame]) -> Problem:
    """The stretch, whose peaks are those of the morning of `since`, with what the days played since have added.

    A day that was not played sets no peak.
    """
    site, start, first = stretch.site, stretch.start, stretch.timeline.day

    def carried(charge: DemandCharge, peaks: Peaks, column: str) -> Peaks:
        highest_kw = {day: kw for days in played for day, kw in zip(days["day"].dt.date, days[column], strict=True)}
        meter = DemandMeter(site, charge)
        for day in pd.date_range(since, first - _DAY).date:
            peaks = meter.on_next_day(peaks.raised_to(highest_kw.get(day, 0.0)), day + _DAY)
        return peaks

    register = site.grid.peak_register
    peak_kw = carried(register, Peaks().at(register, start.peak_kw), "peak_kw").peak_kw(register)
    demand_peaks = {
        charge.name: carried(charge, start.peaks_of(charge), HIGHEST_KW + charge.name)
        for charge in site.grid.demand_charges
    }
    return replace(stretch, start=replace(start, peak_kw=peak_kw, demand_peaks=demand_peaks))


def beyond_the_backtest(site: Site, first: dt.date, last: dt.date) -> Iterator[str]:
    """Warnings of what the tariff bills, and a backtest of these days does not weigh rightly."""
    yield from site.grid.tariff_warnings
    for charge in site.grid.charges:
        years = [BillingPeriod.of(day, site.grid.billing_day, "year") for day in (first, last)]
        if charge.period == "year" and (first, last) != (years[0].first, years[1].last):
            yield (
                f"the demand charge {charge.name!r} is for a year, and is counted in full beside the energy of fewer "
                "days. That gives its peak too much weight. Read the two apart, or replay whole years."
            )
        if charge.ratchet:
            yield (
                f"what the ratchet of {charge.name!r} bills after {last} is not counted, so a low peak is worth more "
                "than it seems. The longer the period, the less that matters."
            )
