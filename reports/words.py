"""Numbers and times as an operator would write them."""

import datetime as dt

from ..models.core.timeline import Timeline, local

_SHOWN_AS_ZERO = 5e-4
"""In any unit: a quantity below this rounds to zero even at three decimals."""


def number(value: float, decimals: int = 0) -> str:
    """With thousands marked, a true minus sign, and no negative zero."""
    return f"{value:z,.{decimals}f}".replace("-", "−")


def money(amount: float, currency: str = "") -> str:
    return f"{number(amount, 2)} {currency}".strip()


def quantity(value: float, unit: str = "") -> str:
    """To about three digits, so that neither a sliver reads as zero nor a megawatt as noise."""
    size = abs(value)
    decimals = 0 if size >= 100 or size < _SHOWN_AS_ZERO else 1 if size >= 1 else 3
    return f"{number(value, decimals)} {unit}".strip()


def long_date(day: dt.date) -> str:
    return f"{day:%A} {day.day} {day:%B %Y}"


def stamp(instant: float, timeline: Timeline) -> str:
    """Local date and time. Where the clocks go back, the zone tells the two passes of an hour apart."""
    moment = local(instant, timeline.timezone)
    twice = moment.utcoffset() != moment.replace(fold=1 - moment.fold).utcoffset()
    return timeline.label(instant) + (f" {moment:%Z}" if twice else "")


def percent(share: float | None, decimals: int = 1) -> str:
    return "" if share is None else f"{number(100 * share, decimals)}%"
