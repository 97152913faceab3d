"""Charges on the highest import, and what each of them has recorded so far."""

from __future__ import annotations

import datetime as dt
from itertools import pairwise
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Discriminator, Field, Tag, model_validator

from .base import Clock, Count, Name, NonNegative, Share, StepMinutes, Table, require

ALL_MONTHS = tuple(range(1, 13))


def _as_pairs(hours: Any) -> Any:
    """One pair of clock times is short for a list with that pair in it."""
    is_one_pair = isinstance(hours, list | tuple) and any(isinstance(item, str | dt.time) for item in hours)
    return [hours] if is_one_pair else hours


Months = Annotated[tuple[Annotated[Count, Field(le=12)], ...], Field(min_length=1)]
Hours = Annotated[tuple[tuple[Clock, Clock], ...], BeforeValidator(_as_pairs), Field(min_length=1)]
PriceByMonth = Annotated[
    Annotated[NonNegative, Tag("<number>")]
    | Annotated[tuple[NonNegative, ...], Field(min_length=12, max_length=12), Tag("<by month>")],
    Discriminator(lambda value: "<by month>" if isinstance(value, list | tuple) else "<number>"),
]


class Times(Table):
    """When a peak is measured. A window counts by the local date and clock time at which it begins."""

    months: Months = ALL_MONTHS
    """From 1 to 12."""
    days: Literal["all", "weekdays", "weekends"] = "all"
    """The weekend is that of the site's `holidays`, and public holidays count as part of it."""
    hours: Hours | None = None
    """From and until, such as ["16:00", "21:00"], perhaps past midnight; or a list of such pairs. Default: all day."""

    @property
    def is_always(self) -> bool:
        all_day = self.hours is None or any(begins == ends for begins, ends in self.hours)
        return all_day and self.days == "all" and set(self.months) == set(ALL_MONTHS)


class Ratchet(Table):
    """A period bills at least a share of the highest peak of the periods before it."""

    share: Share
    months: Annotated[Count, Field(le=60)]
    """How many earlier periods count."""
    earlier_kw: NonNegative = 0.0
    """The highest peak from before the store began. It counts as that of the period before the store's first."""


class PowerTier(Table):
    above_kw: NonNegative
    price_per_kw: PriceByMonth
    """For the part of the peak above `above_kw`, in place of the price below it."""


class DemandCharge(Times):
    name: Name
    price_per_kw: PriceByMonth
    """For one period; or twelve prices, by the month in which most of a period lies."""
    also: tuple[Times, ...] = ()
    """Further times that count towards the same peak, such as other hours at weekends."""
    window_minutes: StepMinutes | None = None
    """The peak is a mean over this long, fixed to the clock. Default: the site's step."""
    period: Literal["month", "year"] = "month"
    """A year begins on January's `billing_day`."""
    above_kw: NonNegative = 0.0
    """Only the part of the peak above this is charged."""
    tiers: tuple[PowerTier, ...] = ()
    """Other prices for higher parts of the peak."""
    top_days: Annotated[Count, Field(le=28)] = 1
    """The peak is the mean of this many highest daily peaks."""
    ratchet: Ratchet | None = None
    so_far_kw: NonNegative | None = None
    """The running period's peak so far. Not used in a later period. When absent, taken from the store."""

    @property
    def times(self) -> tuple[Times, ...]:
        return (self, *self.also)

    @property
    def is_always(self) -> bool:
        return super().is_always or any(times.is_always for times in self.also)

    @property
    def ties_months(self) -> bool:
        """Whether one month's peak bears on the bill of a later month."""
        return self.period == "year" or self.ratchet is not None

    @property
    def highest_price_per_kw(self) -> float:
        """The most that one more kW can cost, with all later periods that it reaches through the ratchet."""
        highest = max(price for month in ALL_MONTHS for _, price in self.prices(month))
        return highest * (1 + self.ratchet.share * self.ratchet.months) if self.ratchet else highest

    def prices(self, month: int) -> list[tuple[float, float]]:
        """From which kW each price per kW holds, lowest first, in the period of this month."""
        by_month = ((part.above_kw, part.price_per_kw) for part in self._parts)
        return [(above_kw, price[month - 1] if isinstance(price, tuple) else price) for above_kw, price in by_month]

    def window(self, step_minutes: int) -> int:
        """Over how many minutes its peak is a mean, on a site with this step."""
        return self.window_minutes or step_minutes

    def is_highest_step(self, step_minutes: int) -> bool:
        """Whether its peak is simply the month's highest step, which is what a meter's peak register shows."""
        one_step = self.window(step_minutes) == step_minutes
        return self.is_always and one_step and self.period == "month" and self.top_days == 1

    def faults(self, step_minutes: int) -> list[str]:
        """What cannot be planned on a site with this step."""
        window = self.window(step_minutes)
        if window % step_minutes:
            cause = "is shorter than" if window < step_minutes else "is not a whole number of times"
            return [
                f"its window of {window} minutes {cause} the site's step of {step_minutes}, so no plan can hold its "
                f"mean. Set step_minutes = {window}, or to a number that divides it."
            ]
        clocks = {clock for times in self.times for pair in times.hours or () for clock in pair}
        return [
            f"its hours change at {clock:%H:%M}, within a window of {window} minutes. Move that time to a window's "
            "edge, or shorten step_minutes and window_minutes."
            for clock in sorted(clocks)
            if clock.minute % window or clock.second
        ]

    @property
    def _parts(self) -> list[DemandCharge | PowerTier]:
        return [self, *self.tiers]

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        parts, is_monthly = self._parts, self.period == "month"
        has_one_price = not any(isinstance(part.price_per_kw, tuple) for part in parts)
        rising = all(lower.above_kw < higher.above_kw for lower, higher in pairwise(parts))
        require(
            (rising, "each tier's above_kw must be higher than the one before it. List them from the lowest."),
            (is_monthly or has_one_price, 'period = "year" takes one price_per_kw, for the whole year.'),
            (is_monthly or not self.ratchet, 'period = "year" takes no ratchet. Remove one of them.'),
        )
        return self


class Peaks(Table):
    """What the meter has recorded for one demand charge."""

    today_kw: NonNegative = 0.0
    """The highest window of the running day."""
    days_kw: tuple[NonNegative, ...] = ()
    """The highest daily peaks of the running period's earlier days; `top_days` of them are enough."""
    periods_kw: tuple[NonNegative, ...] = ()
    """For a ratchet: the peaks of the earlier periods, the latest first."""
    window_kwh: NonNegative | None = None
    """What was imported in the running window before the running step."""

    @classmethod
    def given(cls, charge: DemandCharge) -> Peaks:
        """As the site file states them."""
        periods_kw = (charge.ratchet.earlier_kw,) if charge.ratchet else ()
        return cls(periods_kw=periods_kw).at(charge, charge.so_far_kw or 0.0)

    def at(self, charge: DemandCharge, peak_kw: float) -> Peaks:
        """With this as the running period's peak so far."""
        return self.model_copy(update={"today_kw": 0.0, "days_kw": (peak_kw,) * charge.top_days})

    def filled_from(self, known: Peaks) -> Peaks:
        """With the earlier periods and the running window as they were known, where a reading says nothing of them."""
        window_kwh = known.window_kwh if self.window_kwh is None else self.window_kwh
        return self.model_copy(update={"periods_kw": self.periods_kw or known.periods_kw, "window_kwh": window_kwh})

    @property
    def highest_kw(self) -> float:
        return max((self.today_kw, *self.days_kw, *self.periods_kw))

    def raised_to(self, window_kw: float) -> Peaks:
        """After a window of the running day with this mean."""
        return self.model_copy(update={"today_kw": max(self.today_kw, float(window_kw))})

    def peak_kw(self, charge: DemandCharge) -> float:
        """The running period's own peak. Days that are still to come count as 0 in a mean of top days."""
        return sum(sorted((self.today_kw, *self.days_kw), reverse=True)[: charge.top_days]) / charge.top_days

    def ratchet_kw(self, charge: DemandCharge) -> float:
        """What the earlier periods make the running one bill at least."""
        ratchet = charge.ratchet
        return ratchet.share * max(self.periods_kw[: ratchet.months], default=0.0) if ratchet else 0.0

    def billed_kw(self, charge: DemandCharge) -> float:
        return max(self.peak_kw(charge), self.ratchet_kw(charge))

    def paid_kw(self, charge: DemandCharge) -> float:
        """How high today's windows can go without raising the bill."""
        billed_anyway_kw = max(self.billed_kw(charge), charge.above_kw)
        other_days_kw = sorted(self.days_kw, reverse=True)[: charge.top_days - 1]
        return max(charge.top_days * billed_anyway_kw - sum(other_days_kw), self.today_kw)
