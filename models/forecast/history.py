"""An asset's measurements up to the issue time, laid out by date and clock slot."""

import numpy as np

from ..core.arrays import Floats
from ..core.schema.asset import ForecastAsset
from ..core.schema.base import clock_hours
from ..core.timeline import DAY, Timeline
from ..core.words import counted
from .clock import FINEST_SLOT_MINUTES, DaySlots, dates_of, to_day
from .features import MeterHistory
from .kinds import SIMILAR_WINDOW_DAYS
from .request import STALE_DAYS, ForecastRequest
from .result import Remarks
from .sources import PowerEstimate, measured_source, weather_column

YEAR_DAYS = 364
"""How much history is used. Whole weeks, so that a step of one year keeps the weekday."""
HEATING_BELOW_CELSIUS = 15.0
"""The assumed air temperature below which a load rises with the cold. How steeply is learned."""
COOLING_ABOVE_CELSIUS = 20.0
"""And that above which it rises with the heat."""


def read_history(
    request: ForecastRequest, asset: ForecastAsset, timeline: Timeline
) -> tuple[DaySlots, MeterHistory] | None:
    """None unless a whole day had been measured by the issue time."""
    site, issued = request.site, request.issued.timestamp()
    source = measured_source(site, request.inputs, asset)
    if source is None or (period := _period(request, asset, source)) is None:
        return None
    past = np.arange(period[0], period[1] + 1)
    ahead = np.arange(request.date, dates_of(timeline.edges[-2:-1], site.timezone)[0] + 1)
    day_slots = DaySlots(np.concatenate([past, ahead]), max(site.step_minutes, FINEST_SLOT_MINUTES), site.timezone)
    kw = np.full(day_slots.start.shape, np.nan)
    rows = slice(len(past))
    kw[rows] = source.over(
        day_slots.start[rows], day_slots.end[rows], request.remarks, issued, issued - STALE_DAYS * DAY
    )
    weekdays = np.zeros_like(day_slots.dates)
    if asset.is_load:
        weekdays = request.calendar.weekdays(day_slots.dates, kw.sum(axis=1))
    issue_slot = int(clock_hours(request.settings.issue_time) * 60 // day_slots.slot_minutes)
    kinds = request.calendar.kinds(weekdays)
    history = MeterHistory(
        day_slots.dates, kw, len(past), issue_slot, weekdays, kinds, asset.is_load, asset.follows_the_sun
    )
    if not history.whole.any():
        return None
    # The first and the last day are cut by the ends of the history, which is no gap.
    if len(left_out := past[1:-1][~history.whole[rows][1:-1]]):
        request.remarks.add(
            f"{source.columns[0].name}: {counted(len(left_out), 'day')} with a long gap left out of the history of "
            f"{asset.name}, the latest {to_day(left_out[-1])}.",
            urgent=left_out[-1] >= request.date - 1 - STALE_DAYS,
        )
    return day_slots, history


def weather_terms(request: ForecastRequest, day_slots: DaySlots) -> list[Floats]:
    """What of the forecast weather drives a load. Measured weather stands in for past forecasts that were not kept."""
    terms = []
    for key in ("temperature", "irradiance"):
        if forecast := weather_column(request.site, request.inputs, key):
            values = forecast.over(day_slots.start, day_slots.end, Remarks())
            if np.isnan(values[day_slots.dates == request.date]).any():
                request.remarks.warnings.append(
                    f"{forecast.name}: {forecast.key} does not cover {request.day}. Where it is missing, loads are "
                    "forecast as in the weather of recent days."
                )
            if measured := weather_column(request.site, request.inputs, f"measured_{key}"):
                known = measured.over(day_slots.start, day_slots.end, Remarks(), request.issued.timestamp())
                values = np.where(np.isnan(values), known, values)
            if key == "temperature":
                terms += [np.maximum(HEATING_BELOW_CELSIUS - values, 0), np.maximum(values - COOLING_ABOVE_CELSIUS, 0)]
            else:
                terms.append(values)
    return terms


def _period(request: ForecastRequest, asset: ForecastAsset, source: PowerEstimate) -> tuple[int, int] | None:
    """The first and the last date to learn from."""
    column = source.columns[0]
    eve = request.date - 1
    if column.trace is None:
        return eve - SIMILAR_WINDOW_DAYS, eve
    trace = column.trace.before(request.issued.timestamp())
    if not len(trace):
        return None
    first, last = dates_of(np.array([trace.start[0], trace.end[-1] - 1]), request.site.timezone).tolist()
    if eve - last > STALE_DAYS:
        stale = f"{column.name}: {column.key} ends on {to_day(last)}, {request.date - last} days before the day"
        same_season = eve + (last - eve) // YEAR_DAYS * YEAR_DAYS
        if eve - last > SIMILAR_WINDOW_DAYS and same_season - first >= SIMILAR_WINDOW_DAYS // 2:
            last = same_season
        request.remarks.warnings.append(
            f"{stale}. {asset.name} is learned from the weeks up to {to_day(last)}, which may be out of date."
        )
    return max(first, last - YEAR_DAYS), last
