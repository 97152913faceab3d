"""The variants of the aggregator's problem that Wang 2022 compares. Some promise what no vehicle can do."""

from dataclasses import replace

import numpy as np

from ...assets.fleet.keys import Fleet, FleetSeries
from ...assets.fleet.stays import arrival_profile_kw
from ...assets.load.keys import Load
from ...assets.pv.keys import Pv
from ...core.days import Band, Day
from ...core.problem import Problem
from ...core.schema.site import Site
from ...core.sessions import MODES, Sessions
from .design import changed

_GOLDEN = (5**0.5 - 1) / 2
"""Steps of this size spread each mode evenly over the sessions, in whatever order those come."""


def in_blocks(site: Site, per_fleet: int) -> Site:
    """Fewer, larger vehicles with the same total power and energy, so that the system and its costs keep their size."""
    fleets = []
    for fleet in site.of(Fleet):
        model = dict(fleet.demand or ())
        size = model["vehicles"] / per_fleet
        demand = {key: size * model[key] for key in ("capacity_kwh", "consumption_kwh_per_km")}
        ratings = {"charger_kw": size * fleet.charger_kw, "discharge_kw": size * fleet.discharge_kw}
        fleets.append(changed(fleet, demand={"vehicles": per_fleet, **demand}, **ratings))
    return changed(site, fleets=tuple(fleets))


def with_error(problem: Problem, error: float) -> Problem:
    """PV and wind may be wrong by this share of their forecasts."""
    bands = dict(problem.bands)
    for source in problem.site.renewables:
        kw = error * problem.forecast.power_kw[source.name]
        bands[source.name] = replace(bands[source.name], down_kw=kw, up_kw=kw)
    return replace(problem, bands=bands)


def with_modes(problem: Problem, rated: float, adjustable: float, v2g: float) -> Problem:
    """The same vehicles, with their modes dealt out anew in these shares."""
    shares = np.cumsum([rated, adjustable, v2g])

    def dealt(sessions: Sessions) -> Sessions:
        place = (np.arange(len(sessions)) * _GOLDEN + 0.5) % 1
        mode = np.searchsorted(shares / shares[-1], (place.argsort().argsort() + 0.5) / len(sessions))
        return replace(sessions, mode=np.array(MODES, dtype=object)[mode])

    day = problem.forecast
    return replace(
        problem, forecast=Day(day.power_kw, {name: dealt(sessions) for name, sessions in day.sessions.items()})
    )


def without_deadlines(problem: Problem) -> Problem:
    """Schemes 1 and 3: a flexible vehicle's power may be cut although it cannot make that up before it leaves.

    Its driver is still compensated. Rated vehicles may not be cut, so they become part of the load.
    """
    site, day, timeline = problem.site, problem.forecast, problem.timeline
    rated = {name: sessions.mode == "rated" for name, sessions in day.sessions.items()}
    load = site.of(Load)[0].name
    load_kw = day.power_kw[load] + sum(
        arrival_profile_kw(fleet, day.sessions[fleet.name][rated[fleet.name]], timeline) for fleet in site.of(Fleet)
    )
    fleets = tuple(changed(fleet, may_decline=True, sell_price_per_kwh=0.0) for fleet in site.of(Fleet))
    known = problem.known
    for fleet in fleets:
        free = replace(known.of(fleet.name, FleetSeries), sell_price_per_kwh=np.zeros(len(timeline)))
        known = known.with_asset(fleet.name, free)
    return replace(
        problem,
        site=changed(site, fleets=fleets),
        known=known,
        forecast=Day(
            {**day.power_kw, load: load_kw}, {name: sessions[~rated[name]] for name, sessions in day.sessions.items()}
        ),
    )


def with_one_source(problem: Problem, budget_hours: float) -> Problem:
    """Scheme 5: PV and wind as one source, so that `robust` faces the very set that `reserve` does."""
    site, day = problem.site, problem.forecast
    names = [source.name for source in site.renewables]
    down_kw = np.sum([problem.bands[name].down_kw for name in names], axis=0)
    up_kw = np.sum([problem.bands[name].up_kw for name in names], axis=0)
    power_kw = {name: kw for name, kw in day.power_kw.items() if name not in names}
    bands = {name: band for name, band in problem.bands.items() if name not in names}
    return replace(
        problem,
        site=changed(site, pv=site.of(Pv)[:1], wind=()),
        forecast=Day(power_kw | {names[0]: np.sum([day.power_kw[name] for name in names], axis=0)}, day.sessions),
        bands=bands | {names[0]: Band(down_kw, up_kw, budget_hours)},
    )
