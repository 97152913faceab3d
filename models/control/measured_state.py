"""Between a state as users write it and the `Start` that the models use."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from ..core.errors import BadInput
from ..core.problem import Running, Start
from ..core.schema.asset import Fleet
from ..core.schema.site import Site
from ..core.schema.state import BatteryState, GeneratorState, ShiftableState, State, VehicleState
from ..core.sessions import Sessions
from ..core.timeline import HOUR, local

_LONG_HOURS = 1e5


def check_state(site: Site, state: State, source: str) -> None:
    """Refuse what does not fit the site."""
    if faults := [f"{source}: {fault}" for fault in _faults(site, state)]:
        raise BadInput(*faults)


def start_from(site: Site, state: State, expected: Start, known: dict[str, Sessions] | None = None) -> Start:
    """The `expected` start, with all that the state says in its place. `known` sessions fill in details."""
    now, sizes = state.time.timestamp(), {battery.name: battery.capacity_kwh for battery in site.batteries}
    generators = dict(expected.generators)
    for name, unit in state.generators.items():
        as_expected = generators[name].hours if generators[name].on == unit.on else 0.0
        generators[name] = Running(unit.on, as_expected if unit.for_hours is None else unit.for_hours, unit.kw)
    vehicles = expected.vehicles
    if state.vehicles is not None:
        vehicles = {
            fleet.name: _sessions(
                fleet,
                [vehicle for vehicle in state.vehicles if vehicle.fleet == fleet.name],
                Sessions.join(own[fleet.name] for own in (known or {}, expected.vehicles) if fleet.name in own),
                now,
            )
            for fleet in site.fleets
        }
    grid_kw = state.measured_kw.get("grid")
    return Start(
        {**expected.stored_kwh, **{name: battery.soc * sizes[name] for name, battery in state.batteries.items()}},
        generators,
        expected.peak_kw if state.peak_so_far_kw is None else state.peak_so_far_kw,
        expected.import_kw if grid_kw is None else grid_kw,
        {**expected.owed_kwh, **{name: load.owed_kwh for name, load in state.shiftable_loads.items()}},
        vehicles,
    )


def state_of(site: Site, start: Start, instant: float) -> State:
    """A start as a state that omits nothing."""

    def given(value: float) -> float | None:
        return None if np.isnan(value) else float(value)

    return State(
        time=local(instant, site.timezone),
        batteries={
            battery.name: BatteryState(soc=float(np.clip(start.stored_kwh[battery.name] / battery.capacity_kwh, 0, 1)))
            for battery in site.batteries
        },
        generators={
            name: GeneratorState(
                on=unit.on, for_hours=float(min(unit.hours, _LONG_HOURS)), kw=unit.kw and float(unit.kw)
            )
            for name, unit in start.generators.items()
        },
        shiftable_loads={name: ShiftableState(owed_kwh=kwh) for name, kwh in start.owed_kwh.items()},
        measured_kw={} if start.import_kw is None else {"grid": start.import_kw},
        vehicles=tuple(
            VehicleState(
                fleet=fleet,
                session=own.session[i],
                arrival=local(own.arrival[i], site.timezone),
                departure=local(own.departure[i], site.timezone),
                remaining_kwh=float(own.energy_kwh[i] if own.mode[i] == "v2g" else max(own.energy_kwh[i], 0)),
                mode=own.mode[i],
                max_kw=given(own.max_kw[i]),
                capacity_kwh=given(own.capacity_kwh[i]),
                soc=given(np.clip(own.soc_arrival[i], 0, 1)),
                charger=own.charger[i] or None,
                connector=None if np.isnan(own.connector[i]) else int(own.connector[i]),
                expected=bool(own.expected[i]),
            )
            for fleet, own in start.vehicles.items()
            for i in range(len(own))
        ),
        peak_so_far_kw=max(float(start.peak_kw), 0.0),
    )


def moved_on(site: Site, state: State, start: Start, instant: float, *, fresh: bool) -> State:
    """`start` as a state for `instant` that speaks of no more than `state` did, and keeps its vehicles' connections.

    Only a `fresh` state's readings of power and peak still hold, and only its vehicles may stay past their departure.
    """
    full, listed = state_of(site, start, instant), {(one.fleet, one.session): one for one in state.vehicles or ()}
    vehicles = tuple(
        _as_listed(vehicle, listed.get((vehicle.fleet, vehicle.session)))
        for vehicle in full.vehicles or ()
        if fresh or vehicle.departure > full.time
    )
    same_month = local(state.time.timestamp(), site.timezone).month == full.time.month
    return State(
        time=full.time,
        site=site.name,
        batteries={name: full.batteries[name] for name in state.batteries},
        generators={name: full.generators[name] for name in state.generators},
        shiftable_loads={name: own for name, own in full.shiftable_loads.items() if name in state.shiftable_loads},
        measured_kw=state.measured_kw if fresh else {},
        vehicles=None if state.vehicles is None else vehicles,
        peak_so_far_kw=state.peak_so_far_kw if fresh and same_month else None,
    )


def _as_listed(moved: VehicleState, listed: VehicleState | None) -> VehicleState:
    """With its connection, its own departure though that may have passed, and no reading where it had none."""
    if listed is None:
        return moved
    kept = {"connector": listed.connector, "transaction": listed.transaction, "departure": listed.departure}
    return moved.model_copy(update=kept | ({"remaining_kwh": None} if listed.remaining_kwh is None else {}))


def fitted_to(site: Site, start: Start) -> Start:
    """A start that was stored for an earlier version of the site file, without the assets that have gone since."""
    fresh, names = Start.of(site), {asset.name for asset in site.assets}
    return replace(
        start,
        stored_kwh={
            one.name: min(start.stored_kwh.get(one.name, fresh.stored_kwh[one.name]), one.capacity_kwh)
            for one in site.batteries
        },
        generators={name: start.generators.get(name, unit) for name, unit in fresh.generators.items()},
        owed_kwh={name: kwh for name, kwh in start.owed_kwh.items() if name in names},
        vehicles={name: own for name, own in start.vehicles.items() if name in names},
    )


def _sessions(fleet: Fleet, vehicles: Sequence[VehicleState], known: Sessions, now: float) -> Sessions:
    row = {identity: number for number, identity in enumerate(known.identities)}
    blank = Sessions.of(session=[""], arrival=now)
    before = Sessions.join([known, blank])[
        np.array([row.get((vehicle.session, vehicle.expected), -1) for vehicle in vehicles], dtype=np.intp)
    ]
    departure = np.array([vehicle.departure.timestamp() for vehicle in vehicles], dtype=float)
    remaining = np.array([vehicle.remaining_kwh for vehicle in vehicles], dtype=float)
    # With no reading and nothing known, it may take all that its charger gives.
    unlimited = fleet.charger_kw * fleet.charge_efficiency * np.maximum((departure - now) / HOUR, 1)
    remaining = np.where(
        np.isnan(remaining), np.where(np.isnan(before.energy_kwh), unlimited, before.energy_kwh), remaining
    )
    before = before.after(np.nan_to_num(before.energy_kwh - remaining))

    def column(key: str, fallback: Sequence[object] | np.ndarray) -> list[object]:
        return [
            old if (new := getattr(vehicle, key)) is None else new
            for vehicle, old in zip(vehicles, fallback, strict=True)
        ]

    arrivals = [
        old if vehicle.arrival is None else vehicle.arrival.timestamp()
        for vehicle, old in zip(vehicles, before.arrival, strict=True)
    ]
    return Sessions.of(
        session=[vehicle.session for vehicle in vehicles],
        arrival=np.minimum(arrivals, now),
        departure=departure,
        energy_kwh=remaining,
        soc_arrival=column("soc", before.soc_arrival),
        taper_kwh=before.taper_kwh,
        # A booked port says nothing of a vehicle that stands at another charger.
        connector=column(
            "connector", np.where(before.charger == column("charger", before.charger), before.connector, np.nan)
        ),
        expected=[vehicle.expected for vehicle in vehicles],
        **{key: column(key, getattr(before, key)) for key in ("mode", "max_kw", "capacity_kwh", "charger")},
    ).overstaying(now, fleet.charger_kw, fleet.charge_efficiency)


def _faults(site: Site, state: State) -> Iterator[str]:
    vehicles = state.vehicles or ()
    for key, used, assets in (
        ("batteries", state.batteries, site.batteries),
        ("generators", state.generators, site.generators),
        ("shiftable_loads", state.shiftable_loads, site.shiftable_loads),
        ("measured_kw", state.measured_kw.keys() - {"grid"}, site.metered),
        ("vehicles.fleet", {vehicle.fleet for vehicle in vehicles}, site.fleets),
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
