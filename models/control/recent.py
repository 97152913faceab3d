"""What a site's last three weeks say about the time beyond a controller's horizon."""

from __future__ import annotations

import calendar
import datetime as dt
from dataclasses import replace

import numpy as np

from ..days import Day
from ..forecast import measured_day
from ..inputs import Inputs
from ..schema.settings import ForecastSettings
from ..schema.site import Site
from ..timeline import Timeline, midnight
from .peak_need import lowest_peak_kw
from .situation import Recent, net_load_kw

_DAYS = 21
_STEP_MINUTES = 15
"""Finer steps would add little, and cost with their square."""
_FLOOR_SHARE = 0.7
"""Of the peak that the rest of the month would need if it were like the last weeks. Demand may fall."""


def look_back(site: Site, inputs: Inputs, day: dt.date, settings: ForecastSettings) -> Recent:
    """From what had been measured when the day's forecast was issued.

    The floor errs low: it sees each day to its midnight only, and a hole in a log as a day without vehicles.
    """
    if not (site.grid.peak_price_per_kw or site.batteries):
        return Recent()
    days = _measured_days(site, inputs, day, settings.issued(day, site.timezone).timestamp())
    needs_kw = np.sort([max(lowest_peak_kw(site, *one), 0.0) for one in days if site.grid.peak_price_per_kw])
    # The highest of n draws is at most the k-th lowest of m with the chance (k / m) ** n.
    days_left = calendar.monthrange(day.year, day.month)[1] - day.day
    chances = np.diff(np.linspace(0, 1, len(needs_kw) + 1) ** days_left)

    room_kwh = sum(one.soc_max * one.capacity_kwh - one.final_kwh for one in site.batteries)
    alike = [one for one in days if (day - one[0].day).days % 7 == 6]
    lacking = [_surplus_kwh(site, *one) <= room_kwh / 2 for one in alike]
    return Recent(floor_kw=float(_FLOOR_SHARE * chances @ needs_kw), no_surplus=float(np.mean(lacking or [False])))


def _measured_days(site: Site, inputs: Inputs, day: dt.date, issued: float) -> list[tuple[Timeline, Day]]:
    """Those without a gap in any meter."""
    eve, zone, minutes = day - dt.timedelta(1), site.timezone, max(site.step_minutes, _STEP_MINUTES)
    whole = Timeline.of_day(eve - dt.timedelta(_DAYS), zone, minutes, midnight(eve, zone))
    known = replace(
        inputs,
        traces={key: trace.before(issued) for key, trace in inputs.traces.items()},
        sessions={key: own[own.departure <= issued] for key, own in inputs.sessions.items()},
    )
    measured = measured_day(site, known, whole)[0]
    timelines = [Timeline.of_day(whole.day + dt.timedelta(number), zone, minutes) for number in range(_DAYS)]
    days = [
        Day({name: kw[whole.day_index == number] for name, kw in measured.power_kw.items()}, measured.sessions)
        for number in range(_DAYS)
    ]
    return [
        (timeline, one)
        for timeline, one in zip(timelines, days, strict=True)
        if not any(np.isnan(kw).any() for kw in one.power_kw.values())
    ]


def _surplus_kwh(site: Site, timeline: Timeline, day: Day) -> float:
    """What the sources gave beyond the loads, less all that the day's vehicles took."""
    spare_kwh = np.maximum(-net_load_kw(site, day.power_kw) * timeline.hours, 0).sum()
    taken_kwh = sum(
        own.energy_kwh @ ((own.arrival >= timeline.start) & (own.arrival < timeline.end))
        for own in day.sessions.values()
    )
    return float(spare_kwh - taken_kwh)
