"""Bills what the grid's meter recorded, period by period, as the utility does."""

from __future__ import annotations

import datetime as dt
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import dropwhile

import numpy as np

from ..core.arrays import Flags, Floats, runs
from ..core.billing_periods import BillingPeriod
from ..core.demand_meter import DemandMeter
from ..core.errors import BadInput
from ..core.inputs import Inputs, source_name
from ..core.schema.demand_charges import DemandCharge, Peaks
from ..core.schema.site import Site
from ..core.timeline import Timeline, local, midnight
from ..core.words import counted
from ..planning.posing import known_series
from ..tariff.demand_bill import amount
from ..tariff.energy_tiers import tiers_amount
from ..tariff.statement import DemandLine, PeriodBill

METER = "grid.measured_kw"
_DAY = dt.timedelta(1)
_GAPS_NAMED = 3
"""A warning gives the times of so many gaps, and counts the rest."""


def connection_only(site: Site) -> Site:
    """The site without its assets and limits. No invoice depends on them, so their files need not cover its days."""
    grid = site.grid.model_copy(update={"import_limit_kw": 0.0, "export_limit_kw": 0.0})
    return site.with_assets(()).model_copy(update={"grid": grid})


def earliest_day(site: Site, first: dt.date) -> dt.date:
    """The first day whose peaks can bear on a bill from `first`, through a ratchet or a yearly charge."""
    return min((_looks_back_to(site, charge, first) for charge in site.grid.charges), default=first)


def bill_meter(site: Site, inputs: Inputs, first: dt.date, last: dt.date) -> tuple[list[PeriodBill], list[str]]:
    """The bill of each period from `first` to `last`, and warnings on all that may set it apart from an invoice."""
    site = connection_only(site)
    billed = _read_by_period(site, inputs, first, last)
    if not any(days.is_read.any() for days in billed):
        raise BadInput(
            f"{site.name}: {_meter_name(site)} has no reading from {first} to {last}. "
            "Choose days that it covers, or extend the data."
        )
    earlier = _read_by_period(site, inputs, earliest_day(site, first), first - _DAY)
    lines = {charge.name: _demand_lines(site, charge, earlier, billed) for charge in site.grid.charges}
    bills, warnings = [], [*_left_out(site), *_coarse_meter(site, inputs), *_unknown_past(site, earlier, first)]
    for number, days in enumerate(billed):
        bill, doubts = _period_bill(site, inputs, days, {name: by_period[number] for name, by_period in lines.items()})
        bills.append(bill)
        warnings += doubts
    return bills, [f"{site.name}: {warning}" for warning in warnings]


@dataclass(frozen=True, eq=False)
class _MeteredDays:
    """Consecutive days of one monthly billing period."""

    period: BillingPeriod
    first: dt.date
    last: dt.date
    timeline: Timeline
    grid_kw: Floats
    """By step; 0 where the meter has no reading."""
    is_read: Flags

    @property
    def unread_hours(self) -> float:
        return float(self.timeline.hours[~self.is_read].sum())


def _read_by_period(site: Site, inputs: Inputs, first: dt.date, last: dt.date) -> list[_MeteredDays]:
    assert site.grid.measured_kw is not None
    by_period = []
    while first <= last:
        period = BillingPeriod.of(first, site.grid.billing_day)
        until = min(period.last, last)
        timeline = Timeline.of_day(first, site.timezone, site.step_minutes, midnight(until + _DAY, site.timezone))
        grid_kw = inputs.sample(METER, site.grid.measured_kw, timeline, site.holidays)
        by_period.append(_MeteredDays(period, first, until, timeline, np.nan_to_num(grid_kw), ~np.isnan(grid_kw)))
        first = until + _DAY
    return by_period


def _looks_back_to(site: Site, charge: DemandCharge, first: dt.date) -> dt.date:
    period = DemandMeter(site, charge).period_of(first)
    if charge.ratchet:
        return period.later(-charge.ratchet.months).first
    return period.first if charge.period == "year" else first


def _demand_lines(
    site: Site, charge: DemandCharge, earlier: list[_MeteredDays], billed: list[_MeteredDays]
) -> list[DemandLine]:
    """A line for each billed period. The `earlier` ones only leave their peaks to a ratchet or to the year."""
    meter = DemandMeter(site, charge)
    # The ratchet's earlier_kw is the peak of the period before the meter's first.
    since_first_reading = dropwhile(lambda days: not days.is_read.any(), earlier)
    peaks = Peaks(periods_kw=Peaks.given(charge).periods_kw)
    lines: list[DemandLine] = []
    set_at = None
    for days in (*since_first_reading, *billed):
        (recorded,) = meter.periods(peaks, days.timeline, days.grid_kw)
        if charge.period == "year":
            shown, billed_before = recorded, amount(charge, recorded.period, peaks.billed_kw(charge))
            keeps_its_peak = recorded.set_at is None and days.first != recorded.period.first
            set_at = set_at if keeps_its_peak else recorded.set_at
        else:
            # A part of a month shows the peak of its own days, but later ratchets go by the whole month.
            (shown,) = meter.periods(Peaks(periods_kw=peaks.periods_kw), days.timeline, days.grid_kw)
            billed_before, set_at = 0.0, shown.set_at
        billed_kw = shown.peaks.billed_kw(charge)
        lines.append(
            DemandLine(
                kw=billed_kw,
                amount=amount(charge, shown.period, billed_kw) - billed_before,
                peak_kw=shown.peaks.peak_kw(charge),
                set_at=None if set_at is None else local(set_at, site.timezone),
            )
        )
        peaks = meter.on_next_day(recorded.peaks, days.last + _DAY)
    return lines[-len(billed) :]


def _period_bill(
    site: Site, inputs: Inputs, days: _MeteredDays, demand: dict[str, DemandLine]
) -> tuple[PeriodBill, list[str]]:
    at_first_tier = site.model_copy(update={"grid": site.grid.model_copy(update={"energy_tiers": ()})})
    known, estimated_prices = known_series(at_first_tier, inputs, days.timeline)
    import_kwh, export_kwh = (np.maximum(sign * days.grid_kw, 0.0) * days.timeline.hours for sign in (1, -1))
    energy = float(import_kwh @ known.grid.import_price - export_kwh @ known.grid.export_price)
    at_all_hours_kw = [demand[charge.name].kw for charge in site.grid.charges if charge.is_always]
    demand_kw = max(at_all_hours_kw, default=float(days.grid_kw.max(initial=0.0)))
    energy += tiers_amount(site, days.timeline, import_kwh, (days.last - days.first).days + 1, demand_kw)
    charged = energy + sum(line.amount for line in demand.values()) + site.grid.fixed_per_month
    # Without a minimum charge, export may earn more than the rest costs.
    top_up = max(site.grid.minimum_per_month - charged, 0.0) if site.grid.minimum_per_month else 0.0
    doubts = {
        "part period": list(_part_period(days)),
        "meter gaps": list(_meter_gaps(site, days)),
        "estimated prices": estimated_prices,
    }
    bill = PeriodBill(
        site=site.name,
        first_day=days.first,
        last_day=days.last,
        import_kwh=float(import_kwh.sum()),
        export_kwh=float(export_kwh.sum()),
        energy=energy,
        demand=demand,
        fixed=site.grid.fixed_per_month,
        minimum_top_up=top_up,
        total=charged + top_up,
        incomplete=[reason for reason, warnings in doubts.items() if warnings],
    )
    return bill, [warning for warnings in doubts.values() for warning in warnings]


def _part_period(days: _MeteredDays) -> Iterator[str]:
    period = days.period
    if (days.first, days.last) != (period.first, period.last):
        yield (
            f"{days.first} to {days.last} is only a part of the billing period from {period.first} to {period.last}. "
            "It has the energy and peaks of these days, with the whole period's prices per kW and fixed fee. "
            "To compare with an invoice, bill whole periods, or correct grid.billing_day."
        )


def _meter_gaps(site: Site, days: _MeteredDays) -> Iterator[str]:
    if gaps := runs(~days.is_read):
        named = ", ".join(days.timeline.span(*gap) for gap in gaps[:_GAPS_NAMED])
        others = f" and {counted(len(gaps) - _GAPS_NAMED, 'more gap')}" if len(gaps) > _GAPS_NAMED else ""
        yield (
            f"{_meter_name(site)} has no reading for {days.unread_hours:g} h: {named}{others}. "
            "No energy and no peak is billed for that time. Fill the gaps, or choose other days."
        )


def _unknown_past(site: Site, earlier: list[_MeteredDays], first: dt.date) -> Iterator[str]:
    for charge in site.grid.charges:
        since = _looks_back_to(site, charge, first)
        if hours := sum(days.unread_hours for days in earlier if days.first >= since):
            remedy = "Extend the data."
            if charge.ratchet:
                remedy = (
                    "Extend the data, or give the highest peak from before the first reading as ratchet.earlier_kw, "
                    f"which is now {charge.ratchet.earlier_kw:g}."
                )
            yield (
                f"the demand charge {charge.name!r} depends on the peaks since {since}, and {_meter_name(site)} "
                f"has no reading for {hours:,g} h between then and {first}. {remedy}"
            )


def _coarse_meter(site: Site, inputs: Inputs) -> Iterator[str]:
    if not (trace := inputs.traces.get(METER)):
        return
    reading_minutes = round(float(np.median(trace.end - trace.start)) / 60)
    for charge in site.grid.charges:
        if reading_minutes > (window_minutes := charge.window(site.step_minutes)):
            yield (
                f"{_meter_name(site)} has means over {reading_minutes} minutes, and the demand charge {charge.name!r} "
                f"is measured over {window_minutes}, so its peaks may be too low. Give finer readings."
            )


def _left_out(site: Site) -> Iterator[str]:
    grid = site.grid
    yield from grid.tariff_warnings
    if grid.imbalance:
        yield "grid.imbalance is left out, since it depends on each day's position. `chargeahead settle` bills it."
    if grid.peak_so_far_kw or any(charge.so_far_kw for charge in grid.charges):
        yield "the site file's peaks so far are left out, since they have no date. All peaks are the meter's."


def _meter_name(site: Site) -> str:
    assert site.grid.measured_kw is not None
    return f"{METER} ({source_name(site.grid.measured_kw)})"
