"""What really happened, cut into billing months.

A month is played as stretches of days on which everything was measured. Each stretch begins with its batteries at
`soc_final`, and the peaks carry from one to the next. A stay that crosses a stretch's end is split there.
"""

from __future__ import annotations

import datetime as dt
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from ...assets.fleet.connectors import rating_kw
from ...assets.fleet.keys import Fleet
from ...assets.states import backtest_start
from ...core.arrays import Flags, Floats, runs
from ...core.billing_periods import BillingPeriod
from ...core.days import Day
from ...core.errors import BadInput
from ...core.inputs import Inputs
from ...core.problem import Problem
from ...core.schema.site import Site
from ...core.sessions import LONGEST_STAY_DAYS, Sessions
from ...core.start import Start
from ...core.timeline import DAY, HOUR, Timeline, midnight
from ...forecast import measured_day, unlogged_steps
from ...forecast.sources import measured_source
from ...planning.posing import known_series

AnyMonth = TypeVar("AnyMonth")


@dataclass(frozen=True, eq=False)
class Month:
    stretches: list[Problem]
    """The forecast of each stretch is what happened."""
    warnings: list[str]
    since: dt.date | None = None
    """The day on whose morning the peaks were as each stretch's start has them. Default: the first that is played."""


def months_of(first: dt.date, last: dt.date, billing_day: int = 1) -> list[tuple[dt.date, dt.date]]:
    """The first and the last day of each billing month's part of a period."""
    if last < first:
        raise BadInput(f"--to {last} is before --from {first}. Swap them.")
    days = [first + dt.timedelta(number) for number in range((last - first).days + 1)]
    starts = [day for day in days if day in (first, BillingPeriod.of(day, billing_day).first)]
    return list(zip(starts, [*(day - dt.timedelta(1) for day in starts[1:]), last], strict=True))


def tied_together(sites: Sequence[Site], months: list[AnyMonth]) -> list[list[AnyMonth]]:
    """In groups that can be played apart. A ratchet or a yearly charge makes one group of them all."""
    return (
        [months]
        if any(charge.ties_months for site in sites for charge in site.grid.charges)
        else [[month] for month in months]
    )


def has_statements(inputs: Inputs) -> bool:
    """Whether any session has what its driver said on arrival."""
    logs = Sessions.join(inputs.sessions.values())
    return not (np.isnan(logs.stated_departure).all() and np.isnan(logs.stated_energy_kwh).all())


def check_history(site: Site, inputs: Inputs, *, stated: bool = False) -> list[str]:
    """Refuse a site whose past is not on record. Warns of assets whose forecast has to stand in for it."""
    unmeasured = [asset for asset in site.forecast_assets if measured_source(site, inputs, asset) is None]
    on_record = len(unmeasured) < len(site.forecast_assets) or any(
        fleet.history or fleet.booked for fleet in site.of(Fleet)
    )
    faults = [
        f"{site.name}: nothing measures {asset.name}, so its past cannot be replayed. Give {asset.name}.measured_kw."
        for asset in unmeasured
        if asset.forecast_kw is None or not on_record
    ]
    faults += [
        f"{site.name}: {fleet.name} has a demand model and no log, so its past cannot be replayed. "
        f"Give {fleet.name}.history in place of its demand."
        for fleet in site.of(Fleet)
        if fleet.demand
    ]
    if stated and not has_statements(inputs):
        faults.append(
            f"--stated: no log of {site.name} has stated_departure or stated_energy_kwh. "
            "Leave it out, or give --knowledge none or exact."
        )
    if faults:
        raise BadInput(*faults)
    return [
        f"{asset.name}: nothing measures it, so its forecast is taken to have come true. Give {asset.name}.measured_kw."
        for asset in unmeasured
    ]


def true_month(site: Site, inputs: Inputs, first: dt.date, last: dt.date, since: dt.date | None = None) -> Month:
    """The days from `first` to `last`, which lie in one billing month, of a backtest that began on `since`."""
    return true_months([(site, inputs)], first, last, since or first)[0]


def true_months(sites: Sequence[tuple[Site, Inputs]], first: dt.date, last: dt.date, since: dt.date) -> list[Month]:
    """As `true_month` for each site, with only the days that all of them can play."""
    checked = [_playable_days(site, inputs, first, last) for site, inputs in sites]
    spans = [_days(first, *run) for run in runs(np.all([playable for playable, _ in checked], axis=0))]
    return [
        Month([_stretch(site, inputs, *span, backtest_start(site, since)) for span in spans], warnings, since)
        for (site, inputs), (_, warnings) in zip(sites, checked, strict=True)
    ]


def _playable_days(site: Site, inputs: Inputs, first: dt.date, last: dt.date) -> tuple[Flags, list[str]]:
    """With a warning on the others."""
    timeline = _timeline(site, first, last)
    gaps = {
        f"{key} is missing": np.isnan(inputs.sample(key, series, timeline, site.holidays))
        for key, series, measures in site.series()
        if measures.known
    }
    gaps |= {f"{name} was not measured": np.isnan(kw) for name, kw in _power_kw(site, inputs, timeline).items()}
    gaps |= {
        f"the log of {fleet.name} has a hole": unlogged_steps(site, inputs, fleet, timeline) for fleet in site.of(Fleet)
    }
    playable = np.ones((last - first).days + 1, dtype=bool)
    warnings = []
    for cause, steps in gaps.items():
        missing = np.bincount(timeline.day_index, steps) > 0
        playable &= ~missing
        spans = [_days(first, *run) for run in runs(missing)]
        if spans:
            listed = ", ".join(str(begin) if begin == end else f"{begin} to {end}" for begin, end in spans)
            warnings.append(f"{listed}: left out, since {cause}.")
    return playable, warnings


def _days(first: dt.date, begin: int, stop: int) -> tuple[dt.date, dt.date]:
    return first + dt.timedelta(begin), first + dt.timedelta(stop - 1)


def _timeline(site: Site, first: dt.date, last: dt.date) -> Timeline:
    return Timeline.of_day(first, site.timezone, site.step_minutes, midnight(last + dt.timedelta(1), site.timezone))


def _power_kw(site: Site, inputs: Inputs, timeline: Timeline) -> dict[str, Floats]:
    power_kw = dict(measured_day(site, inputs, timeline)[0].power_kw)
    for asset in site.forecast_assets:
        if asset.forecast_kw is not None and measured_source(site, inputs, asset) is None:
            power_kw[asset.name] = inputs.sample(
                f"{asset.name}.forecast_kw", asset.forecast_kw, timeline, site.holidays
            )
    return power_kw


def _stretch(site: Site, inputs: Inputs, first: dt.date, last: dt.date, start: Start) -> Problem:
    timeline = _timeline(site, first, last)
    with_eve = timeline.with_edges(np.append(timeline.start - LONGEST_STAY_DAYS * DAY, timeline.edges))
    logged = measured_day(site, inputs, with_eve)[0].sessions
    sessions = {fleet.name: _within(site, fleet, logged[fleet.name], timeline) for fleet in site.of(Fleet)}
    known = known_series(site, inputs, timeline)[0]
    return Problem(site, timeline, known, start, Day(_power_kw(site, inputs, timeline), sessions))


def _within(site: Site, fleet: Fleet, sessions: Sessions, timeline: Timeline) -> Sessions:
    """The part of each stay on the timeline, with its share of the energy: by time, or for a rated one as it draws."""
    sessions = sessions[sessions.departure > timeline.start]
    gain_kw = rating_kw(site, fleet, sessions) * fleet.charge_efficiency
    seconds = sessions.departure - sessions.arrival
    seconds = np.where(sessions.mode == "rated", np.clip(sessions.energy_kwh / gain_kw * HOUR, 1, seconds), seconds)
    share_before, share_by_end = (
        np.clip((edge - sessions.arrival) / seconds, 0, 1) for edge in (timeline.start, timeline.end)
    )
    rest = sessions.after(share_before * sessions.energy_kwh)
    later_kwh = (1 - share_by_end) * sessions.energy_kwh
    return replace(
        rest,
        arrival=np.maximum(rest.arrival, timeline.start),
        departure=np.minimum(rest.departure, timeline.end),
        stated_departure=np.minimum(rest.stated_departure, timeline.end),
        energy_kwh=rest.energy_kwh - later_kwh,
        stated_energy_kwh=rest.stated_energy_kwh - later_kwh,
        taper_kwh=np.where(share_by_end < 1, np.nan, rest.taper_kwh),
    )
