"""A URDB rate's prices per kWh, as time-of-use prices and energy tiers."""

from collections.abc import Mapping
from itertools import pairwise
from typing import Any

from .record import Record, Schedule

_TIER_UNITS = {"kwh": "month", "kwh daily": "day", "kwh/kw": "kw"}
"""By the unit of a tier's limit, the `per` of an energy tier."""
_DECIMALS = 10
"""Of a price. The digits beyond are left by adding the adjustment to the rate."""


def energy_keys(record: Record, *, with_holidays: bool) -> dict[str, Any]:
    """`import_price` is that of each period's first tier. `with_holidays` prices public holidays as weekends."""
    if "energyratestructure" not in record.fields:
        return {}
    schedules = record.schedules("energy")
    used = sorted({period for schedule in schedules for hours in schedule for period in hours})
    tiers = {period: record.tiers("energyratestructure", period) for period in used}

    def series(prices: Mapping[int, float]) -> float | dict[str, Any]:
        rounded = {period: round(prices.get(period, 0.0), _DECIMALS) for period in used}
        return _time_of_use(rounded, *schedules, with_holidays=with_holidays)

    changes: dict[tuple[str, float], dict[int, float]] = {}
    for period, own_tiers in tiers.items():
        units = sorted({tier.unit for tier in own_tiers[1:]})
        if len({tier.sell for tier in own_tiers}) > 1:
            record.warn(f"the tiers of `sell` in energy period {period} are not billed. Export earns the first tier's.")
        if len(units) > 1 or not set(units) <= set(_TIER_UNITS):
            record.warn(
                f"energy period {period} has tiers in {' and '.join(units)}, which are not billed. "
                "All of its energy takes the first tier's price."
            )
            continue
        for lower, higher in pairwise(own_tiers):
            if higher.price != lower.price:
                changes.setdefault((_TIER_UNITS[higher.unit], higher.begins), {})[period] = higher.price - lower.price
    if any(per == "kw" for per, _ in changes):
        record.warn(
            "its energy blocks in kWh/kW are sized by the month's billed demand at all hours. "
            "Check that the utility sizes them by the same demand."
        )
    keys: dict[str, Any] = {"import_price": series({period: own[0].price for period, own in tiers.items()})}
    if any(own[0].sell for own in tiers.values()):
        keys["export_price"] = series({period: own[0].sell for period, own in tiers.items()})
    if changes:
        keys["energy_tiers"] = [
            {"above_kwh": above_kwh, "per": per, "price_change": series(by_period)}
            for (per, above_kwh), by_period in sorted(changes.items())
        ]
    return keys


def _time_of_use(
    prices: Mapping[int, float], weekdays: Schedule, weekends: Schedule, *, with_holidays: bool
) -> float | dict[str, Any]:
    """January's tables, with a season for each group of months that has others."""
    if len(set(prices.values())) == 1:
        return next(iter(prices.values()))
    months_by_prices: dict[tuple[tuple[float, ...], ...], list[int]] = {}
    for month, days in enumerate(zip(weekdays, weekends, strict=True), 1):
        hourly = tuple(tuple(prices[period] for period in hours) for hours in days)
        months_by_prices.setdefault(hourly, []).append(month)
    seasons = []
    for (on_weekdays, on_weekends), months in months_by_prices.items():
        season: dict[str, Any] = {"months": months, "time_of_use": _clock_table(on_weekdays)}
        if on_weekends != on_weekdays:
            season |= dict.fromkeys(
                ("weekend", "holiday") if with_holidays else ("weekend",), _clock_table(on_weekends)
            )
        seasons.append(season)
    return {key: table for key, table in seasons[0].items() if key != "months"} | {"seasons": seasons[1:]}


def _clock_table(hourly: tuple[float, ...]) -> dict[str, float]:
    return {f"{hour:02}:00": price for hour, price in enumerate(hourly) if hour == 0 or price != hourly[hour - 1]}
