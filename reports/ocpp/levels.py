"""From a plan's mean power in each step to the limit that each vehicle has at each second.

A vehicle that is there for part of a step gets its energy in that part. One whose power is below the charger's minimum
gets the minimum for a shorter time. Either can crowd a limit that the step's mean respects: then those who leave last
give way, and make up for it later in the step as far as they can.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from ...models.core.arrays import Flags, Floats, Ints
from ...models.planning.site_plan import SitePlan
from .outlets import Outlet, toward_zero
from .room import NOISE_KW, Room

_IDLE_KW = 1e-3


@dataclass(frozen=True, eq=False)
class Levels:
    """A limit that changes at each of `times`, which are whole seconds."""

    times: Floats
    kw: Floats

    def at(self, instants: Floats) -> Floats:
        return np.append(0.0, self.kw)[np.searchsorted(self.times, instants, side="right")]


@dataclass(frozen=True, eq=False)
class _Vehicles:
    """One entry for each visit."""

    begin: Floats
    end: Floats
    grain_kw: Floats
    least_kw: Floats
    most_kw: Floats
    members: Flags
    """By room: who is in it."""

    def __getitem__(self, rows: Ints) -> "_Vehicles":
        return _Vehicles(*(values[..., rows] for values in vars(self).values()))


def vehicle_levels(plan: SitePlan, outlets: Sequence[Outlet], rooms: Sequence[Room]) -> list[Levels]:
    """For each visit of each outlet, in order."""
    timeline, edges = plan.schedule.timeline, np.floor(plan.schedule.timeline.edges)
    visits = [(outlet, visit) for outlet in outlets for visit in outlet.visits]
    sessions = [(plan.schedule.vehicles[outlet.fleet.name].sessions, visit.vehicle) for outlet, visit in visits]
    arrival, departure, max_kw = np.array([(own.arrival[i], own.departure[i], own.max_kw[i]) for own, i in sessions]).T
    begin, end, grain, least, minimum, charger_kw = np.array(
        [(v.begin, v.end, o.grain_kw, o.least_kw, o.fleet.min_charge_kw, o.fleet.charger_kw) for o, v in visits]
    ).T
    rating = np.fmin(max_kw, charger_kw)
    members = np.array([[outlet.fleet.name in room.fleets for outlet, _ in visits] for room in rooms])
    vehicles = _Vehicles(begin, end, grain, least, np.maximum(toward_zero(rating, grain), least), members)
    planned, by_departure = planned_kw(plan, outlets), np.argsort(departure, kind="stable")
    planned = np.where([[outlet.can_discharge] for outlet, _ in visits], planned, np.maximum(planned, 0))

    current, changes = np.zeros(len(visits)), []
    for step in range(len(timeline)):
        start, stop = timeline.edges[step : step + 2]
        rows = by_departure[((begin < edges[step + 1]) & (end > edges[step]))[by_departure]]
        share = (np.minimum(departure[rows], stop) - np.maximum(arrival[rows], start)) / (stop - start)
        kw = np.where(np.abs(planned[rows, step]) > _IDLE_KW, planned[rows, step] / share, 0)
        # A power that the charger can give is rounded to a limit, and held for as long as the vehicle is there.
        steady = (kw > 0) & (kw >= np.minimum(minimum, rating)[rows] - _IDLE_KW)
        rounded = toward_zero(kw, grain[rows])
        kw = np.where(
            steady & (minimum[rows] > 0), np.maximum(rounded, least[rows]), np.where(steady | (kw < 0), rounded, kw)
        )
        room_kw = [float(room.draw_kw[step]) for room in rooms]
        for instant, given in _through_step(vehicles[rows], kw, edges[step], edges[step + 1], room_kw):
            changed = np.abs(given - current[rows]) > NOISE_KW
            changes.append(np.column_stack([rows, np.full(len(rows), instant), given])[changed])
            current[rows] = given
    table = np.concatenate([np.empty((0, 3)), *changes])
    table = table[np.argsort(table[:, 0], kind="stable")]
    return [
        Levels(own[:, 1], own[:, 2]) for own in np.split(table, np.searchsorted(table[:, 0], range(1, len(visits))))
    ]


def planned_kw(plan: SitePlan, outlets: Sequence[Outlet]) -> Floats:
    """By visit and step."""
    visits = [(outlet.fleet.name, visit.vehicle) for outlet in outlets for visit in outlet.visits]
    result = np.zeros((len(visits), len(plan.schedule.timeline)))
    for name, charging in plan.schedule.vehicles.items():
        numbers = {vehicle: number for number, (fleet, vehicle) in enumerate(visits) if fleet == name}
        row = np.array([numbers.get(vehicle, -1) for vehicle in range(len(charging.sessions))], dtype=int)
        row = row[charging.vehicle]
        result[row[row >= 0], charging.step[row >= 0]] = charging.power_kw[row >= 0]
    return result


def _through_step(
    vehicles: _Vehicles, kw: Floats, now: float, stop: float, room_kw: Sequence[float]
) -> Iterator[tuple[float, Floats]]:
    """Every vehicle's limit, at each instant at which any may change."""
    begin, end = np.maximum(vehicles.begin, now), np.minimum(vehicles.end, stop)
    owed = np.maximum(kw, 0) * (end - begin)  # in kW × seconds
    while now < stop:
        there = (begin <= now) & (now < end)
        needed = toward_zero(owed / np.maximum(end - now, 1), vehicles.grain_kw)
        wanted = np.clip(needed, vehicles.least_kw, vehicles.most_kw)
        wanted = np.where(there & (owed >= wanted - NOISE_KW), wanted, 0)
        fed = np.where(there, np.minimum(kw, 0), 0)
        given = _within(vehicles, wanted, fed, room_kw)
        yield now, given + fed
        served = now + np.maximum(np.floor(owed[given > 0] / given[given > 0] + 1e-3), 1)
        events = np.concatenate([begin, end, served, [stop]])
        then = float(events[events > now].min())
        owed, now = owed - given * (then - now), then


def _within(vehicles: _Vehicles, wanted: Floats, fed: Floats, room_kw: Sequence[float]) -> Floats:
    """What is wanted, in order, for as far as each room goes."""
    for members, room in zip(vehicles.members, room_kw, strict=True):
        own = wanted * members
        left = room - fed @ members + NOISE_KW - (np.cumsum(own) - own)
        cut = toward_zero(np.maximum(left, 0), vehicles.grain_kw)
        wanted = np.where(members & (left < own), np.where(cut >= vehicles.least_kw - NOISE_KW, cut, 0), wanted)
    return wanted
