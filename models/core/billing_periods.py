"""The periods for which a utility bills, and the times within them at which a demand charge is measured."""

from __future__ import annotations

import calendar
import datetime as dt
from dataclasses import dataclass
from typing import Literal

import numpy as np

from .arrays import Flags, Ints
from .holidays import is_day_of_rest
from .schema.demand_charges import DemandCharge, Times
from .timeline import Timeline

_MONTHS_IN = {"month": 1, "year": 12}


@dataclass(frozen=True)
class BillingPeriod:
    """A month or a year that begins on the billing day. A month that is too short for it takes its last day."""

    first_month: int
    """Counted from January of the year 0."""
    months: int
    billing_day: int

    @classmethod
    def of(cls, day: dt.date, billing_day: int, length: Literal["month", "year"] = "month") -> BillingPeriod:
        month = 12 * day.year + day.month - 1
        month -= day < _reading_date(month, billing_day)
        return cls(month - month % _MONTHS_IN[length], _MONTHS_IN[length], billing_day)

    @property
    def first(self) -> dt.date:
        return _reading_date(self.first_month, self.billing_day)

    @property
    def last(self) -> dt.date:
        return self.later(1).first - dt.timedelta(1)

    @property
    def name(self) -> str:
        """As a message calls it."""
        if self.billing_day == 1:
            return f"{self.first:%B}" if self.months == 1 else f"{self.first:%Y}"
        return f"the billing {'month' if self.months == 1 else 'year'} from {self.first}"

    @property
    def days(self) -> int:
        return (self.last - self.first).days + 1

    @property
    def month(self) -> int:
        """The calendar month, from 1 to 12, whose prices it takes: the one in which most of it lies."""
        return (self.first_month + (self.billing_day > 16)) % 12 + 1

    def later(self, periods: int) -> BillingPeriod:
        return BillingPeriod(self.first_month + periods * self.months, self.months, self.billing_day)

    def prices(self, charge: DemandCharge) -> list[tuple[float, float]]:
        """As `DemandCharge.prices`. A period in which the charge is never measured is not billed, ratchet or not."""
        touched = {self.first.month, self.last.month}
        is_billed = self.months > 1 or any(touched & set(times.months) for times in charge.times)
        return [(above_kw, price * is_billed) for above_kw, price in charge.prices(self.month)]


def _reading_date(month: int, billing_day: int) -> dt.date:
    year, month_of_year = month // 12, month % 12 + 1
    return dt.date(year, month_of_year, min(billing_day, calendar.monthrange(year, month_of_year)[1]))


def periods_of(
    timeline: Timeline, billing_day: int, length: Literal["month", "year"] = "month"
) -> tuple[list[BillingPeriod], Ints]:
    """The periods that a timeline touches, and for each step which of them it begins in."""
    by_day = [BillingPeriod.of(day, billing_day, length) for day in timeline.dates]
    periods = list(dict.fromkeys(by_day))
    return periods, np.array([periods.index(period) for period in by_day])[timeline.day_index]


def is_measured(
    charge: DemandCharge, timeline: Timeline, holidays: str | None, *, month: int | None = None, any_day: bool = False
) -> Flags:
    """The steps that begin within the charge's times.

    To learn from one day about others, it can be taken to lie in another `month`, or to be `any_day` of the week.
    """
    if charge.is_always:
        return np.ones(len(timeline), dtype=bool)
    measured = np.zeros(len(timeline), dtype=bool)
    for times in charge.times:
        in_hours = np.any([timeline.within_clock(*pair) for pair in times.hours], axis=0) if times.hours else True
        on_day = [
            (month or day.month) in times.months and (any_day or _is_one_of(times, day, holidays))
            for day in timeline.dates
        ]
        measured |= in_hours & np.array(on_day)[timeline.day_index]
    return measured


def _is_one_of(times: Times, day: dt.date, holidays: str | None) -> bool:
    return times.days == "all" or is_day_of_rest(day, holidays) == (times.days == "weekends")
