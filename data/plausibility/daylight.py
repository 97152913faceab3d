"""PV and irradiance against the sun: output at night, and days that are not centred on solar noon."""

import datetime as dt
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ...models.core.arrays import Floats
from ...models.core.inputs import Inputs
from ...models.core.schema.site import Site
from ...models.core.schema.sources import FileSeries
from ...models.core.timeline import DAY, HOUR, local, to_stamps
from ...models.core.trace import Trace
from .doubt import PEAK_QUANTILE, Doubt
from .sun import DEGREES_PER_HOUR, elevation_degrees, solar_hours

_LIT_SHARE = 0.02
"""Of the peak. Diffuse light gives this much soon after sunrise, whichever way the modules face."""
_WHOLE_DAY_HOURS = 22
"""A day with fewer hours of values may lack its sunrise. One that is lit for longer has none."""
_ENOUGH_DAYS = 7
"""With so many bright days, clouds at dawn and dusk cancel out."""
_SHIFT_HOURS = 0.75
"""Modules that face east or west move the middle of the lit hours by less. A wrong clock moves it by an hour."""
_SHIFT_HOURS_ON_FEW_DAYS = 2.0
_SHIFT_HOURS_WITHOUT_COORDINATES = 3.5
"""In the west of China, solar noon is three hours after the clock's."""
_SAME_SHIFT_HOURS = 0.4
"""A cause is named if the shift that it would make is this near the one that was found."""
_DARK_DEGREES = -6.0
"""The sun's elevation at the end of civil twilight."""
_DARK_HOURS_WITHOUT_COORDINATES = 1.5
"""On either side of midnight in standard time."""
_MOST_SHARE_AT_NIGHT = 0.03
"""Of the energy. It allows for a few wrong readings."""
_MOST_INTERVALS = 40_000
"""Only the latest are looked at, so that a long file does not slow a control run. It is over a year of 15 minutes."""


@dataclass(frozen=True)
class _Shift:
    """How far the middle of the lit hours is from solar noon, on the days on which the site has one UTC offset."""

    late_hours: float
    days: int
    allowed_hours: float
    utc_offset_hours: float
    summer_time_hours: float
    """The part of the offset that is summer time."""


def daylight_doubts(site: Site, inputs: Inputs) -> Iterator[Doubt]:
    solar_keys = {
        f"{asset.name}.{key}"
        for asset in site.forecast_assets
        if asset.follows_the_sun
        for key in ("forecast_kw", "measured_kw")
    }
    for key, series, measures in site.terms():
        is_solar = key in solar_keys or measures.kind == "irradiance"
        if is_solar and isinstance(series, FileSeries) and key in inputs.traces:
            trace = inputs.traces[key]
            # The mean of several hours cannot show when the sun rose.
            rows = np.flatnonzero(trace.end - trace.start <= HOUR)[-_MOST_INTERVALS:]
            if (values := trace.value[rows]).max(initial=0) > 0:
                without_spikes = np.clip(values, 0, np.quantile(values[values > 0], PEAK_QUANTILE))
                output = Trace(trace.start[rows], trace.end[rows], without_spikes)
                yield from _against_the_sun(site, series.file.name, key, output)


def _against_the_sun(site: Site, file: str, key: str, output: Trace) -> Iterator[Doubt]:
    shifts = _shifts(site, output)
    if too_large := [shift.late_hours for shift in shifts if abs(shift.late_hours) > shift.allowed_hours]:
        late_hours = max(too_large, key=abs)
        side = "after" if late_hours > 0 else "before"
        finding = f"has the middle of its day {abs(late_hours):.1f} h {side} solar noon"
        advice = _causes(site, shifts, float(np.median(output.end - output.start)) / HOUR)
        yield Doubt(file, key, finding, advice, is_about_size=False)
    elif (share := _share_at_night(site, output)) > _MOST_SHARE_AT_NIGHT:
        yield Doubt(
            file,
            key,
            f"has {share:.0%} of its energy at night",
            "The column may hold something else, such as a load or a meter's running count: check column and "
            "cumulative. Or the site's latitude and longitude are wrong.",
            is_about_size=False,
        )


def _longitude(site: Site, instant: float) -> float:
    """The site's, or else the meridian on which its standard time is solar time."""
    if site.longitude is not None:
        return site.longitude
    moment = local(instant, site.timezone)
    standard_offset = (moment.utcoffset() or dt.timedelta()) - (moment.dst() or dt.timedelta())
    return standard_offset.total_seconds() / HOUR * DEGREES_PER_HOUR


def _shifts(site: Site, output: Trace) -> list[_Shift]:
    """For summer time and standard time apart, since a file's clock may be wrong in only one of them."""
    middles = _middles_of_lit_hours(output)
    late_hours = solar_hours(middles, _longitude(site, output.start[-1])) - 12
    clock = to_stamps(middles, site.timezone)
    offset_hours = np.asarray((clock.tz_localize(None) - clock.tz_convert(None)) / pd.Timedelta(hours=1))
    shifts = []
    for offset in np.unique(offset_hours):
        days = offset_hours == offset
        # Shifts of about 12 hours have either sign, so the median is taken around one of them.
        first = late_hours[days][0]
        late = float(_within_half_a_day(first + np.median(_within_half_a_day(late_hours[days] - first))))
        allowed = _SHIFT_HOURS if days.sum() >= _ENOUGH_DAYS else _SHIFT_HOURS_ON_FEW_DAYS
        if site.longitude is None:
            allowed = _SHIFT_HOURS_WITHOUT_COORDINATES
        summer_time = local(middles[days][0], site.timezone).dst() or dt.timedelta()
        shifts.append(_Shift(late, int(days.sum()), allowed, float(offset), summer_time.total_seconds() / HOUR))
    return shifts


def _middles_of_lit_hours(output: Trace) -> Floats:
    """The instant halfway from first light to last light, on each whole day that is brighter than most around it.

    Unlike the hour of the peak, it hardly depends on the modules' azimuth, on clipping or on curtailment.
    """
    seconds, middle = output.end - output.start, (output.start + output.end) / 2
    # Days are parted opposite the hour of most output, which is at night however wrong the clock is.
    brightest = np.angle(np.sum(output.value * seconds * np.exp(2j * np.pi * middle / DAY))) / (2 * np.pi) * DAY
    day_starts = np.flatnonzero(np.diff((middle - brightest + DAY / 2) // DAY, prepend=-np.inf))
    peak = np.maximum.reduceat(output.value, day_starts)
    is_lit = output.value > _LIT_SHARE * np.repeat(peak, np.diff(day_starts, append=len(output)))
    first_light = np.minimum.reduceat(np.where(is_lit, output.start, np.inf), day_starts)
    last_light = np.maximum.reduceat(np.where(is_lit, output.end, -np.inf), day_starts)
    is_usable = (
        (peak > 0)
        & (peak >= pd.Series(peak).rolling(_ENOUGH_DAYS, min_periods=1, center=True).median().to_numpy())
        & (np.add.reduceat(seconds, day_starts) >= _WHOLE_DAY_HOURS * HOUR)
        & (last_light - first_light < _WHOLE_DAY_HOURS * HOUR)
    )
    return np.asarray((first_light[is_usable] + last_light[is_usable]) / 2)


def _causes(site: Site, shifts: list[_Shift], step_hours: float) -> str:
    """Each usual mistake that would make these shifts, in summer and in winter."""
    shifts = [shift for shift in shifts if shift.days >= _ENOUGH_DAYS] or shifts
    late = np.array([shift.late_hours for shift in shifts])
    offset = np.array([shift.utc_offset_hours for shift in shifts])
    summer_time = np.array([shift.summer_time_hours for shift in shifts])
    mistakes: list[tuple[Floats | float, str]] = [
        (-offset, 'its stamps are in UTC, set timezone = "UTC"'),
        (offset, "its stamps are local times that are read as UTC, remove that zone from the file or its keys"),
        (step_hours, 'a stamp is the end of its interval, set stamp = "end"'),
    ]
    if (standard := float(offset[0] - summer_time[0])) and standard.is_integer():
        # The signs of these zones are the reverse of the usual ones.
        mistakes.append((-summer_time, f'its clock keeps standard time, set timezone = "Etc/GMT{-standard:+.0f}"'))
    if site.longitude is not None:
        mirrored_hours = 2 * site.longitude / DEGREES_PER_HOUR
        mistakes.append((mirrored_hours, f"the site is at longitude {-site.longitude:g}, correct that sign"))
    fitting = [
        f"If {advice}."
        for hours, advice in mistakes
        if (np.abs(_within_half_a_day(late - hours)) < _SAME_SHIFT_HOURS).all()
    ]
    in_general = "Its stamps may be in another zone: check its timezone, and the site's timezone and longitude."
    return " ".join(fitting) or in_general


def _within_half_a_day(hours: Floats) -> Floats:
    return (hours + 12) % 24 - 12


def _share_at_night(site: Site, output: Trace) -> float:
    """Of the energy. An inverter's standby power, which some meters record as output, does not count."""
    if site.latitude is not None and site.longitude is not None:
        edges = [elevation_degrees(edge, site.latitude, site.longitude) for edge in (output.start, output.end)]
        is_dark = np.maximum(*edges) < _DARK_DEGREES
    elif output.end[-1] - output.start[0] >= _ENOUGH_DAYS * DAY:
        hours = solar_hours((output.start + output.end) / 2, _longitude(site, output.start[-1]))
        is_dark = np.abs(hours - 12) > 12 - _DARK_HOURS_WITHOUT_COORDINATES
    else:
        return 0.0
    energy = np.where(output.value > _LIT_SHARE * output.value.max(), output.value, 0) * (output.end - output.start)
    return float(energy[is_dark].sum() / energy.sum())
