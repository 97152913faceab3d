"""A site's demand charges, billing day and fixed fee in words, so that they can be held against the utility's sheet."""

import calendar
import datetime as dt
from collections.abc import Iterable, Iterator
from itertools import groupby

from ..core.holidays import weekend
from ..core.schema.demand_charges import ALL_MONTHS, DemandCharge, PowerTier, Times
from ..core.schema.site import Site
from ..core.words import counted

_SHORTEST_MONTH_DAYS = 28


def describe_tariff(site: Site) -> Iterator[str]:
    """Lines of text. The details of a charge are indented below its name."""
    grid = site.grid
    short_months = ", or on the last day of a shorter one" if grid.billing_day > _SHORTEST_MONTH_DAYS else ""
    fee = f"a fixed fee of {_figure(grid.fixed_per_month)} {site.currency}" if grid.fixed_per_month else "no fixed fee"
    yield f"A bill begins on day {grid.billing_day} of each month{short_months}, and has {fee}."
    if grid.minimum_per_month:
        yield f"A bill comes to at least {_figure(grid.minimum_per_month)} {site.currency}."
    if not grid.charges:
        yield "There is no demand charge."
    for charge in grid.charges:
        yield f"Demand charge {charge.name!r}:"
        yield from (f"    {sentence}" for sentence in _sentences(site, charge))


def _sentences(site: Site, charge: DemandCharge) -> Iterator[str]:
    mean = f"{charge.window(site.step_minutes)}-minute mean"
    if charge.top_days == 1:
        yield f"Its peak is the {charge.period}'s highest {mean}."
    else:
        yield f"Its peak is the mean of the {charge.period}'s {charge.top_days} highest days, each by its top {mean}."
    when = "at all times" if charge.is_always else "; and ".join(_when(site, times) for times in charge.times)
    yield f"It is measured {when}."
    yield f"Each kW{_above(charge)} costs, for the {charge.period}, {_price(site, charge)}."
    for tier in charge.tiers:
        yield f"Each kW{_above(tier)} costs instead {_price(site, tier)}."
    if ratchet := charge.ratchet:
        share, months = _figure(100 * ratchet.share), counted(ratchet.months, "month")
        yield f"A month bills at least {share}% of the highest peak of the {months} before it."
        if ratchet.earlier_kw:
            yield f"The month before the records begin counts with {_figure(ratchet.earlier_kw)} kW."
    so_far_kw = site.grid.peak_so_far_kw if charge is site.grid.peak_register else charge.so_far_kw
    if so_far_kw is not None:
        yield f"The running {charge.period}'s peak so far is given as {_figure(so_far_kw)} kW."


def _when(site: Site, times: Times) -> str:
    pairs = times.hours or ()
    hours = " and ".join(
        f"from {begins:%H:%M} to {ends:%H:%M}" + (" (past midnight)" if dt.time() < ends < begins else "")
        for begins, ends in pairs
    )
    all_day = not pairs or any(begins == ends for begins, ends in pairs)
    months = "all year" if set(times.months) == set(ALL_MONTHS) else f"in {_months(times.months)}"
    return f"{'all day' if all_day else hours}, {_days(site, times)}, {months}"


def _days(site: Site, times: Times) -> str:
    if times.days == "all":
        return "every day"
    days_of_rest = [f"{calendar.day_name[day]}s" for day in weekend(site.holidays)]
    if site.holidays:
        days_of_rest.append(f"the public holidays of {site.holidays}")
    listed = _listed(days_of_rest) + ("" if site.holidays else " (the site names no holidays)")
    return f"on {listed}" if times.days == "weekends" else f"except on {listed}"


def _above(part: DemandCharge | PowerTier) -> str:
    return f" above {_figure(part.above_kw)} kW" if part.above_kw else ""


def _price(site: Site, part: DemandCharge | PowerTier) -> str:
    if not isinstance(part.price_per_kw, tuple):
        return f"{_figure(part.price_per_kw)} {site.currency}"
    months_by_price: dict[float, list[int]] = {}
    for month, price in zip(ALL_MONTHS, part.price_per_kw, strict=True):
        months_by_price.setdefault(price, []).append(month)
    return "; ".join(
        f"{_figure(price)} {site.currency} in {_months(months)}" for price, months in months_by_price.items()
    )


def _months(months: Iterable[int]) -> str:
    """Such as "January to March and December"."""
    spans = []
    for _, numbered in groupby(enumerate(sorted(set(months))), lambda pair: pair[1] - pair[0]):
        first, *later = (calendar.month_name[month] for _, month in numbered)
        spans.append(f"{first} to {later[-1]}" if later else first)
    return _listed(spans)


def _listed(words: list[str]) -> str:
    return f"{', '.join(words[:-1])} and {words[-1]}" if len(words) > 1 else words[0]


def _figure(value: float) -> str:
    """With every digit that the site file is likely to have."""
    return f"{value:,.10g}"
