"""Between a state as users write it and the `Start` that the models use."""

from collections import Counter
from collections.abc import Iterator, Mapping
from typing import Any

from ..assets.files import StateFile, readings_of
from ..assets.fleet.keys import Fleet
from ..assets.fleet.state import sessions_of, vehicle_states
from ..assets.registry import KINDS, with_kinds
from ..core.billing_periods import BillingPeriod
from ..core.errors import BadInput
from ..core.schema.demand_charges import DemandCharge, Peaks
from ..core.schema.site import Site
from ..core.schema.state import State, VehicleState
from ..core.sessions import Sessions
from ..core.start import Start
from ..core.timeline import Timeline, local


def check_state(site: Site, state: State, source: str) -> None:
    """Refuse what does not fit the site."""
    if faults := [f"{source}: {fault}" for fault in _faults(site, state)]:
        raise BadInput(*faults)


def start_from(site: Site, state: State, expected: Start, known: dict[str, Sessions] | None = None) -> Start:
    """The `expected` start, with all that the state says in its place. `known` sessions fill in details."""
    now = state.time.timestamp()
    states = {}
    for asset, kind in with_kinds(site):
        if (reading := readings_of(state, kind).get(asset.name)) is not None:
            states[asset.name] = kind.measured_state(asset, reading, expected.assets[asset.name])
    for fleet in site.of(Fleet) if state.vehicles is not None else ():
        listed = [vehicle for vehicle in state.vehicles or () if vehicle.fleet == fleet.name]
        earlier = [sessions[fleet.name] for sessions in (known or {}, expected.vehicles) if fleet.name in sessions]
        states[fleet.name] = sessions_of(fleet, listed, Sessions.join(earlier), now)
    grid_kw = state.measured_kw.get("grid")
    return Start(
        {**expected.assets, **states},
        expected.peak_kw if state.peak_so_far_kw is None else state.peak_so_far_kw,
        expected.import_kw if grid_kw is None else grid_kw,
        demand_peaks=_demand_peaks(site, state, expected),
    )


def stated_peaks(
    site: Site, charge: DemandCharge, peak_so_far_kw: float | None, demand_peaks: Mapping[str, Peaks] | None
) -> Peaks | None:
    """What these two keys of a state say of a charge.

    `peak_so_far_kw` holds for each charge on the month's highest step, unless `demand_peaks` names that charge.
    """
    if demand_peaks and charge.name in demand_peaks and charge in site.grid.demand_charges:
        return demand_peaks[charge.name]
    if peak_so_far_kw is not None and charge.is_highest_step(site.step_minutes):
        return Peaks().at(charge, peak_so_far_kw)
    return None


def _demand_peaks(site: Site, state: State, expected: Start) -> dict[str, Peaks]:
    demand_peaks = {}
    for charge in site.grid.demand_charges:
        read, known = stated_peaks(site, charge, state.peak_so_far_kw, state.demand_peaks), expected.peaks_of(charge)
        demand_peaks[charge.name] = read.filled_from(known) if read else known
    return demand_peaks


def state_of(site: Site, start: Start, instant: float) -> State:
    """A start as a state that omits nothing."""
    readings: dict[str, Any] = {
        kind.key: {asset.name: kind.as_reading(asset, start.assets[asset.name]) for asset in site.of(kind.table)}
        for kind in KINDS
        if kind.reading_table
    }
    fleets = start.vehicles.items()
    return StateFile(
        time=local(instant, site.timezone),
        measured_kw={} if start.import_kw is None else {"grid": start.import_kw},
        vehicles=tuple(
            vehicle for name, sessions in fleets for vehicle in vehicle_states(name, sessions, site.timezone)
        ),
        peak_so_far_kw=max(float(start.peak_kw), 0.0),
        demand_peaks=dict(start.demand_peaks) or None,
        **readings,
    )


def moved_on(site: Site, state: State, start: Start, instant: float, *, fresh: bool) -> State:
    """`start` as a state for `instant`, of only the assets that `state` has. Vehicles keep their connectors.

    Only a `fresh` state's readings of power and peak still hold, and only its vehicles may stay past their departure.
    """
    full = state_of(site, start, instant)
    listed = {(vehicle.fleet, vehicle.session): vehicle for vehicle in state.vehicles or ()}
    vehicles = tuple(
        _as_listed(vehicle, listed.get((vehicle.fleet, vehicle.session)))
        for vehicle in full.vehicles or ()
        if fresh or vehicle.departure is None or vehicle.departure > full.time
    )
    months = {
        BillingPeriod.of(local(time, site.timezone).date(), site.grid.billing_day)
        for time in (state.time.timestamp(), instant)
    }
    same_month = len(months) == 1
    readings: dict[str, Any] = {
        kind.key: {name: readings_of(full, kind)[name] for name in readings_of(state, kind)}
        for kind in KINDS
        if kind.reading_table
    }
    return StateFile(
        **readings,
        time=full.time,
        site=site.name,
        measured_kw=state.measured_kw if fresh else {},
        vehicles=None if state.vehicles is None else vehicles,
        limits=state.limits,
        peak_so_far_kw=state.peak_so_far_kw if fresh and same_month else None,
        demand_peaks=_still_holding(site, state, instant) if fresh else None,
    )


def _still_holding(site: Site, state: State, instant: float) -> dict[str, Peaks] | None:
    """A state's `demand_peaks` at a later instant. They speak of its own day, and `window_kwh` of its own step."""
    read_at = state.time.timestamp()
    steps = Timeline.of_day(local(read_at, site.timezone).date(), site.timezone, site.step_minutes)
    if not state.demand_peaks or instant >= steps.end:
        return None
    is_same_step = steps.step_at(read_at) == steps.step_at(instant)
    changes = {} if is_same_step else {"window_kwh": None}
    return {name: peaks.model_copy(update=changes) for name, peaks in state.demand_peaks.items()}


def _as_listed(moved: VehicleState, listed: VehicleState | None) -> VehicleState:
    """With the listed connector, transaction and departure, even a past one. A missing reading stays missing."""
    if listed is None:
        return moved
    kept: dict[str, Any] = {
        "connector": listed.connector,
        "transaction": listed.transaction,
        "departure": listed.departure,
    }
    kept |= {"power_kw": listed.power_kw, "offered_kw": listed.offered_kw, "pauses": listed.pauses}
    return moved.model_copy(update=kept | ({"remaining_kwh": None} if listed.lacks_a_reading else {}))


def _faults(site: Site, state: State) -> Iterator[str]:
    vehicles = state.vehicles or ()
    for key, used, assets in (
        *((kind.key, readings_of(state, kind).keys(), site.of(kind.table)) for kind in KINDS),
        ("measured_kw", state.measured_kw.keys() - {"grid"}, site.forecast_assets),
        ("vehicles.fleet", {vehicle.fleet for vehicle in vehicles}, site.of(Fleet)),
    ):
        names = [asset.name for asset in assets]
        remedy = f"Use one of {', '.join(names)}." if names else "Remove it."
        yield from (
            f"{key}: {site.name} has no such asset named {name!r}. {remedy}"
            for name in sorted(used)
            if name not in names
        )
    for (fleet, session), count in Counter((vehicle.fleet, vehicle.session) for vehicle in vehicles).items():
        if count > 1:
            yield f"vehicles: session {session!r} of {fleet} is listed {count} times. List it once."
