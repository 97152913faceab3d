"""A URDB rate's prices per kW, as demand charges: one for flat demand, and one for each priced time-of-use period."""

from collections.abc import Iterator
from itertools import groupby
from typing import Any, get_args

from ...models.core.schema.base import StepMinutes
from .fees import DAYS_PER_MONTH
from .record import Record, Schedule, Tier

_USUAL_WINDOW_MINUTES = 15
"""Most US utilities measure demand over this long, and most records name no window."""
_MOST_LOOKBACK_MONTHS = 60
_DECIMALS = 10
"""Of a price. The digits beyond are left by adding the adjustment to the rate."""


def demand_charges(record: Record, window_minutes: int | None) -> list[dict[str, Any]]:
    """`window_minutes` takes the place of the record's own."""
    flat, timed = list(_flat_charge(record)), list(_timed_charges(record))
    if ratchet := _ratchet(record, has_flat_charge=bool(flat)):
        flat[0]["ratchet"] = ratchet
        if timed:
            record.warn("its ratchet is applied to flat demand only, and not to the time-of-use demand charges.")
    if not flat and not timed:
        return []
    window = {"window_minutes": window_minutes or _window_minutes(record)}
    return [charge | window for charge in (*flat, *timed)]


def _flat_charge(record: Record) -> Iterator[dict[str, Any]]:
    structure = "flatdemandstructure"
    if record.has_amount(structure):
        by_month = [record.tiers(structure, period) for period in record.flat_demand_months()]
        if prices := _prices(record, structure, "flatdemandunit", by_month):
            yield {"name": "flat", **prices}


def _timed_charges(record: Record) -> Iterator[dict[str, Any]]:
    structure = "demandratestructure"
    if not record.has_amount(structure):
        return
    schedules = record.schedules("demand")
    for period in sorted({period for schedule in schedules for hours in schedule for period in hours}):
        if prices := _prices(record, structure, "demandrateunit", [record.tiers(structure, period)] * 12):
            first, *also = _times(period, *schedules)
            yield {"name": f"period {period}", **prices, **first, "also": also}


def _prices(record: Record, structure: str, unit_key: str, by_month: list[list[Tier]]) -> dict[str, Any]:
    """A charge's `price_per_kw` and `tiers`, or nothing if there is nothing to bill."""
    prices = [tier.price for tiers in by_month for tier in tiers]
    if min(prices) < 0:
        record.warn(f"{structure} has a negative price. That credit is not billed.")
    if max(prices) <= 0:
        return {}
    unit = record.unit(unit_key, record.unit("demandunits", "kw"))
    if unit.removesuffix(" daily") not in ("kw", "kva"):
        record.warn(f"{structure} is priced per {unit}, and is not billed. Add it per kW to grid.demand_charges.")
        return {}
    if unit.startswith("kva"):
        record.warn(f"{structure} is priced per kVA. It is billed per kW, which is too low at a power factor below 1.")
    days = 1.0
    if unit.endswith(" daily"):
        days = DAYS_PER_MONTH
        record.warn(f"{structure} is priced daily. It is billed on the month's peak, for 365/12 days.")

    def price_above(kw: float) -> float | list[float]:
        in_force = (next(tier for tier in reversed(tiers) if tier.begins <= kw) for tiers in by_month)
        monthly = [round(max(tier.price, 0.0) * days, _DECIMALS) for tier in in_force]
        return monthly if len(set(monthly)) > 1 else monthly[0]

    limits_kw = sorted({tier.begins for tiers in by_month for tier in tiers[1:]})
    return {
        "price_per_kw": price_above(0.0),
        "tiers": [{"above_kw": kw, "price_per_kw": price_above(kw)} for kw in limits_kw],
    }


def _times(period: int, weekdays: Schedule, weekends: Schedule) -> list[dict[str, Any]]:
    """When the period holds. Months with the same days and hours share an entry."""
    months_by_times: dict[tuple[str, tuple[tuple[str, str], ...]], list[int]] = {}
    for month, days_of_month in enumerate(zip(weekdays, weekends, strict=True), 1):
        on_weekdays, on_weekends = (tuple(_hours(period, hours)) for hours in days_of_month)
        by_days = {"weekdays": on_weekdays, "weekends": on_weekends}
        for days, hours in ({"all": on_weekdays} if on_weekdays == on_weekends else by_days).items():
            if hours:
                months_by_times.setdefault((days, hours), []).append(month)
    return [{"months": months, "days": days, "hours": hours} for (days, hours), months in months_by_times.items()]


def _hours(period: int, periods_by_hour: list[int]) -> Iterator[tuple[str, str]]:
    for own_period, run in groupby(range(24), periods_by_hour.__getitem__):
        if own_period == period:
            hours = list(run)
            yield f"{hours[0]:02}:00", f"{hours[-1] + 1:02}:00"


def _window_minutes(record: Record) -> int:
    minutes = record.number("demandwindow")
    if not minutes:
        record.warn(
            f"it names no demand window, so {_USUAL_WINDOW_MINUTES} minutes are assumed. "
            "Give the utility's as grid.tariff.window_minutes."
        )
        return _USUAL_WINDOW_MINUTES
    if minutes not in get_args(StepMinutes):
        raise record.fault("demandwindow", f"is {minutes:g} minutes, which does not divide an hour")
    return int(minutes)


def _ratchet(record: Record, *, has_flat_charge: bool) -> dict[str, Any] | None:
    share, months = record.number("lookbackpercent"), record.number("lookbackrange")
    if not share:
        return None
    if not 0 < share <= 1:
        raise record.fault("lookbackpercent", f"is {share:g}, but must be a share from 0 to 1")
    if months not in range(_MOST_LOOKBACK_MONTHS + 1):
        raise record.fault("lookbackrange", f"is {months:g}, but must be 0 to {_MOST_LOOKBACK_MONTHS} whole months")
    flags = record.fields.get("lookbackmonths")
    every_month = isinstance(flags, list) and len(flags) == 12 and all(flags)
    if not has_flat_charge:
        cause = "the rate has no flat demand charge for it"
    elif record.has_amount("lookbackmonths") and not every_month:
        cause = "lookbackmonths limits it to some months"
    elif not months and not every_month:
        cause = "lookbackrange gives no number of months"
    else:
        # Twelve flagged months are the billed one and the eleven before it.
        return {"share": share, "months": int(months) or 11}
    record.warn(f"its ratchet (lookbackpercent) is not billed, since {cause}. Add one under grid.demand_charges.")
    return None
