"""What a site's last three weeks say about the time beyond a controller's horizon."""

from __future__ import annotations

import datetime as dt
from dataclasses import replace

import numpy as np

from ..assets.fleet.keys import Fleet
from ..assets.fleet.stays import arrival_profile_kw
from ..core.billing_periods import BillingPeriod, is_measured
from ..core.days import Day
from ..core.holidays import weekend
from ..core.inputs import Inputs
from ..core.schema.demand_charges import DemandCharge
from ..core.schema.settings import ForecastSettings
from ..core.schema.site import Site
from ..core.sessions import LONGEST_STAY_DAYS
from ..core.timeline import HOUR, Timeline, midnight
from ..forecast import measured_day
from .level_trials import expected_highest, level_trials
from .margin import Rises
from .peak_need import lowest_peak_kw
from .situation import RecentWeeks, net_load_kw

_DAYS = 21
"""Three of each weekday. More would show rarer peaks, and follow a change in demand later."""
_STEP_MINUTES = 15
"""Finer steps would add little, and cost with their square."""
_MORNING_HOURS = 12
"""A day is followed this far past its midnight, for the vehicles that stay the night."""
_FLOOR_SHARE = 0.8
"""Of the peak that the rest of the billing period would need if it were like the last weeks. Demand may fall."""
_UNSTEERED_QUANTILE = 0.75
"""Of the last days' peaks without control. The floor stays under it, or two odd days could make control cost more."""


def look_back(site: Site, inputs: Inputs, day: dt.date, settings: ForecastSettings) -> RecentWeeks:
    """From what had been measured when the day's forecast was issued.

    A hole in a log counts as days without vehicles. The floor then errs low, and little, since the highest days decide
    it. Leaving them out would let one fleet's short log hide the weeks of all else.
    """
    if not (site.grid.charges or site.storages):
        return RecentWeeks()
    days = measured_days(site, inputs, day, settings)
    floor_kw, next_floor_kw, trials = {}, {}, {}
    for charge in site.grid.charges:
        period = BillingPeriod.of(day, site.grid.billing_day, charge.period)
        floor_kw[charge.name] = _floor_kw(site, charge, days, day.month, (period.last - day).days)
        if any(fleet.history for fleet in site.of(Fleet)):
            trials[charge.name] = level_trials(site, days, charge, day)
        if (period.last - day).days <= LONGEST_STAY_DAYS:
            later = period.later(1)
            next_floor_kw[charge.name] = _floor_kw(
                site, charge, days, later.first.month, (later.last - period.last).days
            )

    room_kwh = sum(battery.ceiling_kwh - battery.reserve_kwh for battery in site.storages)
    like_tomorrow = [(timeline, measured) for timeline, measured in days if (day - timeline.day).days % 7 == 6]
    had_no_surplus = [_surplus_kwh(site, timeline, measured) <= room_kwh / 2 for timeline, measured in like_tomorrow]
    no_surplus = float(np.mean(had_no_surplus or [False]))
    return RecentWeeks(
        floor_kw=floor_kw,
        next_floor_kw=next_floor_kw,
        no_surplus=no_surplus,
        rises=_rises(site, days, day) if site.grid.charges else None,
        heaviest_kw=_heaviest_kw(site, days, day) if site.grid.charges and site.storages else {},
        trials=trials,
    )


def _of_this_part_of_the_week(site: Site, days: list[tuple[Timeline, Day]], day: dt.date) -> list[tuple[Timeline, Day]]:
    """A public holiday counts as its weekday here, since it is one of the days on which the forecast may be far out."""
    rest_days = weekend(site.holidays)
    return [pair for pair in days if (pair[0].day.weekday() in rest_days) == (day.weekday() in rest_days)]


def _heaviest_kw(site: Site, days: list[tuple[Timeline, Day]], day: dt.date) -> dict[str, tuple[float, ...]]:
    alike = _of_this_part_of_the_week(site, days, day)
    if not (alike and site.fixed_loads):
        return {}
    # Squares weigh the hours of high load, which are those that batteries have to bridge.
    timeline, heaviest = max(
        alike,
        key=lambda pair: np.sum(
            sum(pair[1].power_kw[load.name][: pair[0].day_steps] for load in site.fixed_loads) ** 2
        ),
    )
    return {load.name: tuple(heaviest.power_kw[load.name][: timeline.day_steps].tolist()) for load in site.fixed_loads}


def _rises(site: Site, days: list[tuple[Timeline, Day]], day: dt.date) -> Rises | None:
    alike = _of_this_part_of_the_week(site, days, day) or days
    if not alike or not site.forecast_assets:
        return None
    return Rises.of([(timeline, net_load_kw(site, each.power_kw)) for timeline, each in alike], site.step_minutes)


def _floor_kw(site: Site, charge: DemandCharge, days: list[tuple[Timeline, Day]], month: int, days_left: int) -> float:
    """A share of the highest need that is to be expected among so many days like these, had they been in `month`."""
    needs_kw, unsteered_kw = [], []
    for timeline, measured in days:
        is_charged = is_measured(charge, timeline, site.holidays, month=month)
        needs_kw.append(max(lowest_peak_kw(site, timeline, measured, is_charged), 0))
        vehicles_kw = sum(
            arrival_profile_kw(fleet, measured.sessions[fleet.name], timeline) for fleet in site.of(Fleet)
        )
        import_kw = (net_load_kw(site, measured.power_kw) + vehicles_kw) * is_charged
        unsteered_kw.append(import_kw[: timeline.day_steps].max(initial=0.0))
    floor_kw = _FLOOR_SHARE * expected_highest(np.sort(needs_kw), days_left / charge.top_days)
    return float(min(floor_kw, np.quantile(unsteered_kw or [0.0], _UNSTEERED_QUANTILE)))


def measured_days(site: Site, inputs: Inputs, day: dt.date, settings: ForecastSettings) -> list[tuple[Timeline, Day]]:
    """The recent days without a gap in any meter, each with as much of the next morning as was measured."""
    eve, zone = day - dt.timedelta(1), site.timezone
    issued = settings.issued(day, zone).timestamp()
    minutes = max(site.step_minutes, _STEP_MINUTES)
    weeks = Timeline.of_day(eve - dt.timedelta(_DAYS), zone, minutes, midnight(eve, zone) + _MORNING_HOURS * HOUR)
    known = replace(
        inputs,
        traces={key: trace.before(issued) for key, trace in inputs.traces.items()},
        sessions={key: sessions[sessions.departure <= issued] for key, sessions in inputs.sessions.items()},
    )
    measured = measured_day(site, known, weeks)[0]
    is_gap = np.isnan(sum(measured.power_kw.values(), np.zeros(len(weeks))))
    days = []
    for number in range(_DAYS):
        first, stop = np.searchsorted(weeks.day_index, [number, number + 1])
        if not is_gap[first:stop].any():
            end = stop + np.append(is_gap[stop : stop + _MORNING_HOURS * 60 // minutes], True).argmax()
            timeline = Timeline(weeks.edges[first : end + 1], zone, weeks.day + dt.timedelta(number))
            power_kw = {name: kw[first:end] for name, kw in measured.power_kw.items()}
            days.append((timeline, Day(power_kw, measured.sessions)))
    return days


def _surplus_kwh(site: Site, timeline: Timeline, day: Day) -> float:
    """What the sources gave beyond the loads until midnight, less all that the day's vehicles took."""
    spare_kwh = np.maximum(-net_load_kw(site, day.power_kw) * timeline.hours, 0)[: timeline.day_steps].sum()
    taken_kwh = sum(
        sessions.energy_kwh @ ((sessions.arrival >= timeline.start) & (sessions.arrival < timeline.day_end))
        for sessions in day.sessions.values()
    )
    return float(spare_kwh - taken_kwh)
