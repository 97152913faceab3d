"""From a site's inputs and forecast to the problem of one day."""

from dataclasses import replace

import numpy as np

from ..assets.fleet.bookings import bookings_after_midnight, bookings_of, with_running_bookings
from ..assets.fleet.keys import Fleet
from ..assets.fleet.places import place_faults, placed
from ..assets.registry import with_kinds
from ..assets.series import known_from_rows
from ..core.arrays import Floats, runs
from ..core.days import Band, Day, Outlook, Scenarios
from ..core.errors import BadInput
from ..core.inputs import Inputs, source_name
from ..core.known import KnownSeries
from ..core.problem import Problem
from ..core.schema.site import Site
from ..core.sessions import EXPECTED, Sessions
from ..core.start import Start
from ..core.timeline import Timeline
from ..core.words import counted
from ..tariff.energy_tiers import marginal_price_change
from ..tariff.usual_peak import with_usual_peaks
from .battery_reserve import within_paid_peak


def known_series(site: Site, inputs: Inputs, timeline: Timeline) -> tuple[KnownSeries, list[str]]:
    """A site's prices and limits on a timeline, with warnings about those that had to be estimated.

    With energy tiers, the import price is that of one more kWh in a period of the expected size.
    """
    rows: dict[str, Floats] = {}
    warnings: list[str] = []
    faults: list[str] = []
    for key, series, measures in site.series():
        if not measures.known:
            continue
        try:
            rows[key], estimated = inputs.sample_or_repeat(key, series, timeline, site.holidays)
        except BadInput as error:
            faults += error.faults
            continue
        warnings += estimated
        if not measures.signed and (negative := runs(rows[key] < 0)):
            when = timeline.span(*negative[0])
            faults.append(f"{source_name(series)}: {key} is negative from {when}. Correct the values or their scale.")
    if faults:
        raise BadInput(*faults)
    if site.grid.energy_tiers:
        rows["grid.import_price"] = rows["grid.import_price"] + marginal_price_change(site, timeline)
    for asset, kind in with_kinds(site):
        rows |= {f"{asset.name}.{key}": values for key, values in kind.derived_series(asset, timeline).items()}
    known = known_from_rows(site, rows)
    if faults := [fault for asset, kind in with_kinds(site) for fault in kind.series_faults(asset, known, timeline)]:
        raise BadInput(*faults)
    return known, warnings


def pose(
    site: Site, inputs: Inputs, outlook: Outlook, scenarios: Scenarios | None, start: Start, until: float = 0.0
) -> tuple[Problem, list[str]]:
    """A day's problem, with warnings. Its horizon runs to the last departure of any of its days, and to `until`."""
    start, warnings = _with_earlier_bookings(site, inputs, start, outlook.timeline)
    days = (outlook.forecast, *(scenarios.days if scenarios else ()), Day({}, start.vehicles))
    forecast_timeline = outlook.timeline
    until = max(until, *(day.last_departure for day in days))
    tomorrow = bookings_after_midnight(site, inputs, forecast_timeline.day_end, until, small_hours=bool(site.storages))
    until = max(until, Day({}, tomorrow).last_departure)
    timeline = Timeline.of_day(forecast_timeline.day, forecast_timeline.timezone, site.step_minutes, until)
    # Beyond the forecast, each step repeats the one a whole number of days before it.
    steps = np.arange(len(timeline))
    steps_per_day = 24 * 60 // site.step_minutes
    days_back = np.maximum((steps - len(forecast_timeline)) // steps_per_day + 1, 0)
    source_step = np.maximum(steps - steps_per_day * days_back, 0)

    fleets = {fleet.name: fleet for fleet in site.of(Fleet)}
    check_places(site, inputs, timeline.start, timeline.end)

    def fitted(day: Day) -> Day:
        sessions = {}
        for name, today in day.apart_from(start.vehicles).apart_from(tomorrow).sessions.items():
            coming = Sessions.join([today, tomorrow[name]])
            everyone = Sessions.join([_named_apart(start.vehicles.get(name, today[:0]), coming), coming])
            sessions[name] = placed(site, fleets[name], everyone)
        return Day({name: kw[source_step] for name, kw in day.power_kw.items()}, sessions)

    bands = {
        name: Band(band.down_kw[source_step], band.up_kw[source_step], band.budget_hours)
        for name, band in outlook.bands.items()
    }
    scenarios = scenarios and replace(scenarios, days=tuple(map(fitted, scenarios.days)))
    known, estimated = known_series(site, inputs, timeline)
    problem = Problem(site, timeline, known, start, fitted(outlook.forecast), bands, scenarios)
    return within_paid_peak(with_usual_peaks(problem), may_spend=False), warnings + estimated


def check_places(site: Site, inputs: Inputs, start: float = -np.inf, end: float = np.inf) -> None:
    """Refuse bookings within this time that the listed chargers cannot serve."""
    faults = [
        f"{name}.booked: {fault}"
        for name, booked in (bookings_of(site, inputs) if site.chargers else {}).items()
        for fault in place_faults(site, name, booked[(booked.departure > start) & (booked.arrival < end)])
    ]
    if faults:
        raise BadInput(*faults)


def told_apart(problem: Problem, start: Start) -> tuple[Problem, Start]:
    """A day and a later state of it, with expected sessions renamed where a real session has the same id."""
    tables = (*start.vehicles.values(), *problem.forecast.sessions.values())
    if not any(name.startswith(EXPECTED) for sessions in tables for name in sessions.session[~sessions.expected]):
        return problem, start
    forecast, scenarios = problem.forecast.apart_from(start.vehicles), problem.scenarios
    scenarios = scenarios and replace(scenarios, days=tuple(day.apart_from(start.vehicles) for day in scenarios.days))
    vehicles = Day({}, start.vehicles).apart_from(forecast.sessions).sessions
    return replace(problem, forecast=forecast, scenarios=scenarios), start.with_states(vehicles)


def _with_earlier_bookings(site: Site, inputs: Inputs, start: Start, timeline: Timeline) -> tuple[Start, list[str]]:
    """Booked vehicles that arrived before the day, in fleets of which the start knows nothing."""
    bookings = {name: booked for name, booked in bookings_of(site, inputs).items() if name not in start.vehicles}
    earlier = {name: booked[booked.arrival < timeline.start] for name, booked in bookings.items()}
    start, added = with_running_bookings(start, earlier, timeline.start, -np.inf)
    return start, [
        f"{name}: {counted(len(there), 'booked session')}, first {there.session[0]}, began before {timeline.day}. "
        "The store has nothing on that day, so nothing counts as delivered yet."
        for name, there in added.items()
    ]


def _named_apart(carried: Sessions, coming: Sessions) -> Sessions:
    taken = set(coming.session) if len(carried) else set()
    return replace(
        carried,
        session=np.array([f"{name} (carried)" if name in taken else name for name in carried.session], dtype=object),
    )
