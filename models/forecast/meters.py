"""The forecast of one load, PV or wind: from a supplied forecast or the weather, from its history, or from both."""

from __future__ import annotations

import datetime as dt
from dataclasses import dataclass

import numpy as np

from ..assets.fleet.keys import Fleet
from ..core.arrays import Floats, Ints, sum_by
from ..core.days import Band
from ..core.errors import BadInput
from ..core.schema.asset import ForecastAsset, Renewable
from ..core.timeline import Timeline
from ..core.words import counted
from .clock import DaySlots, to_day
from .features import MeterHistory, design, size_of
from .history import read_history, weather_terms
from .kinds import similar_days
from .learn import FEWEST_ERROR_DAYS, Learned, learn
from .request import ForecastRequest
from .result import Remarks
from .sources import PowerEstimate, forecast_source, measured_source, weather_source

_ABOVE_THE_HIGHEST = 1.2
"""Times the most that a plant of unknown size has given, since its history may lack its best season."""
LARGEST_RESCALE = 2.0
"""A past error grows by at most this when it is carried to a day on which larger errors are expected."""


@dataclass(frozen=True, eq=False)
class MeterForecast:
    kw: Floats
    band: Band
    errors_kw: dict[dt.date, Floats]


def forecast_meter(request: ForecastRequest, asset: ForecastAsset, timeline: Timeline) -> MeterForecast:
    source = forecast_source(request.site, request.inputs, asset)
    given, lacking = source.ahead(timeline, request.remarks) if source else (np.full(len(timeline), np.nan), "")
    if past := read_history(request, asset, timeline):
        return _with_history(request, asset, timeline, *past, source, given, lacking)
    meter = measured_source(request.site, request.inputs, asset)
    unmeasured = meter and (
        f"{meter.columns[0].name}: {meter.columns[0].key} has no whole day before {request.issued:%Y-%m-%d %H:%M}, "
        "when the forecast is issued"
    )
    if source is None or not source.sized:
        raise BadInput(f"{unmeasured}. Add earlier measurements, plan a later day, or give {asset.name}.forecast_kw.")
    if lacking:
        raise BadInput(f"{lacking}, and no history to learn it from. Extend the data or give {asset.name}.measured_kw.")
    if unmeasured:
        request.remarks.warnings.append(f"{unmeasured}. Nothing is learned about the errors of {asset.name}.")
    request.remarks.notes.append(f"{asset.name}: {source.description}, as given.")
    return MeterForecast(given, request.band(asset, timeline, given, (given, given), np.empty((0, len(given)))), {})


def _with_history(
    request: ForecastRequest,
    asset: ForecastAsset,
    timeline: Timeline,
    day_slots: DaySlots,
    history: MeterHistory,
    source: PowerEstimate | None,
    given: Floats,
    lacking: str,
) -> MeterForecast:
    remarks = request.remarks
    cells = day_slots.cells(timeline)
    days = int(history.whole.sum())
    weather = weather_terms(request, day_slots) if asset.is_load else []
    kw = np.full(len(timeline), np.nan)
    guided = None
    if source and not np.isnan(given).all():
        kw, guided = _guided(request, asset, day_slots, history, timeline, source, given, weather)
    learned = guided
    missing = np.isnan(kw)
    if learned is None or missing.any():
        # Errors of a forecast made without the guide overstate those with it, which is the safe side.
        learned = learn(history, design(history, None, weather))
        kw = np.where(missing, learned.kw[cells], kw)
        if lacking:
            remarks.warnings.append(f"{lacking}. {asset.name} is forecast from its history there.")
        if missing.any() and learned.trained_days:
            terms = "recent days and the calendar" if history.has_habits else "recent days"
            terms += ", with the weather" if weather else ""
            remarks.notes.append(f"{asset.name}: ridge regression on {terms}; {counted(days, 'day')} of history.")
        elif missing.any():
            remarks.warnings.append(
                f"{asset.name}: only {counted(days, 'whole day')} of history, so its forecast is the mean of similar "
                "days. A model is learned once there are about three weeks."
            )
    ceiling_kw = max(_ceiling_kw(asset, history), kw.max() if source else 0)
    return _with_band(request, asset, timeline, day_slots, history, learned, np.minimum(kw, ceiling_kw), ceiling_kw)


def _guided(
    request: ForecastRequest,
    asset: ForecastAsset,
    day_slots: DaySlots,
    history: MeterHistory,
    timeline: Timeline,
    source: PowerEstimate,
    given: Floats,
    weather: list[Floats],
) -> tuple[Floats, Learned | None]:
    """The given forecast, corrected as far as its past allows; and its past errors, if there are enough."""
    row, slot = day_slots.cells(timeline)
    guide = source.over(day_slots.start, day_slots.end, Remarks())
    # The days ahead are taken from `given`, which has been carried on past midnight.
    cell = row * day_slots.slots + slot
    guide[row, slot] = sum_by(cell, given, guide.size)[cell] / np.bincount(cell)[cell]
    paired_days = int(np.count_nonzero(history.whole & np.isfinite(guide).all(axis=1)))
    if isinstance(asset, Renewable) and not source.sized:
        size = size_of(history, guide)
        if np.isnan(size[history.target, 0]) and (
            past := weather_source(request.site, request.inputs, asset, measured=True)
        ):
            size = size_of(history, past.over(day_slots.start, day_slots.end, Remarks(), request.issued.timestamp()))
        guide, given = guide * size, given * size[row, 0]
        if np.isnan(given).all():
            request.remarks.warnings.append(
                f"{asset.name}: {source.description} is not used, since it shares no past day with the meter. "
                f"Give {asset.rating_key}, or the weather of past days."
            )
            return given, None
    if paired_days <= FEWEST_ERROR_DAYS:
        request.remarks.notes.append(
            f"{asset.name}: {source.description}, as given. Too few of its past days are known to correct it, "
            "so its errors are those of a forecast from history alone."
        )
        return given, None
    learned = learn(history, design(history, guide, weather))
    treatment = "corrected for bias on" if learned.trained_days else "as given, with the errors of"
    request.remarks.notes.append(
        f"{asset.name}: {source.description}, {treatment} {counted(paired_days, 'day')} of history."
    )
    # The correction is added, so that detail finer than a slot survives.
    return np.maximum(given + (learned.kw - guide)[row, slot], 0), learned


def _with_band(
    request: ForecastRequest,
    asset: ForecastAsset,
    timeline: Timeline,
    day_slots: DaySlots,
    history: MeterHistory,
    learned: Learned,
    kw: Floats,
    ceiling_kw: float,
) -> MeterForecast:
    row, slot = day_slots.cells(timeline)
    spread = learned.spread_kw[row, slot]
    scored = int(learned.scored.sum())
    if scored < FEWEST_ERROR_DAYS:
        if asset.deviation is None:
            request.remarks.warnings.append(
                f"{asset.name}: too little history to learn its errors from, so it is planned as if certain. "
                f"Set {asset.name}.deviation until there is more."
            )
        return MeterForecast(kw, request.band(asset, timeline, kw, (kw, kw), np.empty((0, len(kw)))), {})
    days = _days_to_replay(request, history, learned)
    # Past midnight a day goes on with the errors of the day that followed it, or else with its own again.
    later = np.minimum(days[:, None] + row - history.target, len(history.dates) - 1)
    later = np.where(learned.scored[later], later, days[:, None])
    past_spread = learned.spread_kw[later, slot]
    rescale = np.minimum(
        spread / np.where(past_spread > 0, past_spread, np.where(spread > 0, spread, 1)), LARGEST_RESCALE
    )
    errors = np.clip(learned.errors_kw[later, slot] * rescale, -kw, ceiling_kw - kw)
    low, high = learned.bounds(request.settings.coverage)
    band = request.band(asset, timeline, kw, (kw + low * spread, np.minimum(kw + high * spread, ceiling_kw)), errors)
    return MeterForecast(
        kw, band, {to_day(date): errors_kw for date, errors_kw in zip(history.dates[days], errors, strict=True)}
    )


def _days_to_replay(request: ForecastRequest, history: MeterHistory, learned: Learned) -> Ints:
    site, kinds = request.site, history.kinds
    has_metered_load = any(load.measured_kw is not None for load in site.fixed_loads)
    keeps_calendar = has_metered_load or any(fleet.history for fleet in site.of(Fleet))
    if keeps_calendar and not history.has_habits:
        # Sun and wind keep no calendar, but their errors must come from the same dates as those of the demand.
        kinds = request.calendar.kinds(request.calendar.weekdays(history.dates))
    return similar_days(history.dates, kinds, learned.scored, kinds[history.target])


def _ceiling_kw(asset: ForecastAsset, history: MeterHistory) -> float:
    """What a plant can give: its rating, or else a margin above the most that it ever gave."""
    if not isinstance(asset, Renewable):
        return np.inf
    highest_kw = float(np.nanmax(history.kw))
    return _ABOVE_THE_HIGHEST * highest_kw if asset.rating_kw is None else max(highest_kw, asset.rating_kw)
