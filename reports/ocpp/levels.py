"""From a plan's mean power in each step to the limit that each vehicle has at each second.

A vehicle that is there for part of a step gets its energy in that part. One whose power is below the charger's minimum
gets the minimum for a shorter time. Either can crowd a limit that the step's mean respects: then those who leave last
give way, and make up for it later in the step as far as they can.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from ...models.core.arrays import Floats, Ints
from ...models.core.tolerances import SAME_INSTANT_SECONDS
from ...models.planning.site_plan import SitePlan
from .outlets import Outlet, toward_zero
from .room import NOISE_KW, Room

_IDLE_KW = 1e-3
"""A planned power within this of zero, or of the charger's minimum, is taken to be just that."""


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
    weights: Floats
    """By room and visit."""

    def __getitem__(self, rows: Ints) -> "_Vehicles":
        return _Vehicles(*(values[..., rows] for values in vars(self).values()))


def vehicle_levels(plan: SitePlan, outlets: Sequence[Outlet], rooms: Sequence[Room]) -> list[Levels]:
    """The limits over time of each visit of each outlet, in order."""
    timeline = plan.schedule.timeline
    edges = np.floor(timeline.edges)
    visits = [(outlet, visit) for outlet in outlets for visit in outlet.visits]
    sessions = [(plan.schedule.vehicles[outlet.fleet.name].sessions, visit.vehicle) for outlet, visit in visits]
    arrival = np.array([fleet_sessions.arrival[row] for fleet_sessions, row in sessions])
    departure = np.array([fleet_sessions.departure[row] for fleet_sessions, row in sessions])
    begin, end = np.array([(visit.begin, visit.end) for _, visit in visits]).T
    grain_kw, least_kw = np.array([(outlet.grain_kw, outlet.least_kw) for outlet, _ in visits]).T
    min_charge_kw = np.array([outlet.min_charge_kw for outlet, _ in visits])
    rating_kw = np.array([visit.rating_kw / visit.kw_per_limit_kw for _, visit in visits])
    weights = np.array([room.weights for room in rooms])
    vehicles = _Vehicles(
        begin, end, grain_kw, least_kw, np.maximum(toward_zero(rating_kw, grain_kw), least_kw), weights
    )
    by_departure = np.argsort(departure, kind="stable")
    planned = planned_kw(plan, outlets) / [[visit.kw_per_limit_kw] for _, visit in visits]
    planned = np.where([[outlet.can_discharge] for outlet, _ in visits], planned, np.maximum(planned, 0))

    current_kw = np.zeros(len(visits))
    changes = []  # rows of visit, instant and new limit
    for step in range(len(timeline)):
        start, stop = timeline.edges[step : step + 2]
        rows = by_departure[((begin < edges[step + 1]) & (end > edges[step]))[by_departure]]
        share_of_step = (np.minimum(departure[rows], stop) - np.maximum(arrival[rows], start)) / (stop - start)
        kw = np.where(np.abs(planned[rows, step]) > _IDLE_KW, planned[rows, step] / share_of_step, 0)
        # A power that the charger can give is rounded to a limit, and held for as long as the vehicle is there.
        steady = (kw > 0) & (kw >= np.minimum(min_charge_kw, rating_kw)[rows] - _IDLE_KW)
        rounded_kw = toward_zero(kw, grain_kw[rows])
        kw = np.where(
            steady & (min_charge_kw[rows] > 0),
            np.maximum(rounded_kw, least_kw[rows]),
            np.where(steady | (kw < 0), rounded_kw, kw),
        )
        room_kw = np.array([room.draw_kw[step] for room in rooms])
        for instant, given_kw in _through_step(vehicles[rows], kw, edges[step], edges[step + 1], room_kw):
            changed = np.abs(given_kw - current_kw[rows]) > NOISE_KW
            changes.append(np.column_stack([rows, np.full(len(rows), instant), given_kw])[changed])
            current_kw[rows] = given_kw
    table = np.concatenate([np.empty((0, 3)), *changes])
    table = table[np.argsort(table[:, 0], kind="stable")]
    return [
        Levels(visit_changes[:, 1], visit_changes[:, 2])
        for visit_changes in np.split(table, np.searchsorted(table[:, 0], range(1, len(visits))))
    ]


def planned_kw(plan: SitePlan, outlets: Sequence[Outlet]) -> Floats:
    """The plan's mean power, by visit and step.

    An open stay keeps its first set-point, since its later steps hold only what it is expected to draw.
    """
    visits = [(outlet.fleet.name, visit.vehicle) for outlet in outlets for visit in outlet.visits]
    power_kw = np.zeros((len(visits), len(plan.schedule.timeline)))
    for name, charging in plan.schedule.vehicles.items():
        numbers = {vehicle: number for number, (fleet, vehicle) in enumerate(visits) if fleet == name}
        row = np.array([numbers.get(vehicle, -1) for vehicle in range(len(charging.sessions))], dtype=int)
        row = row[charging.vehicle]
        first_kw = charging.per_vehicle(charging.power_kw * (charging.step == 0))
        kw = np.where(charging.sessions.is_open[charging.vehicle], first_kw[charging.vehicle], charging.power_kw)
        power_kw[row[row >= 0], charging.step[row >= 0]] = kw[row >= 0]
    return power_kw


def _through_step(
    vehicles: _Vehicles, kw: Floats, now: float, stop: float, room_kw: Floats
) -> Iterator[tuple[float, Floats]]:
    """Every vehicle's limit, at each instant at which any may change."""
    begin, end = np.maximum(vehicles.begin, now), np.minimum(vehicles.end, stop)
    owed_kw_seconds = np.maximum(kw, 0) * (end - begin)
    while now < stop:
        present = (begin <= now) & (now < end)
        needed_kw = toward_zero(owed_kw_seconds / np.maximum(end - now, 1), vehicles.grain_kw)
        wanted_kw = np.clip(needed_kw, vehicles.least_kw, vehicles.most_kw)
        wanted_kw = np.where(present & (owed_kw_seconds >= wanted_kw - NOISE_KW), wanted_kw, 0)
        fed_kw = np.where(present, np.minimum(kw, 0), 0)
        given_kw = _within_rooms(vehicles, wanted_kw, fed_kw, room_kw)
        yield now, given_kw + fed_kw
        served_at = now + np.maximum(
            np.floor(owed_kw_seconds[given_kw > 0] / given_kw[given_kw > 0] + SAME_INSTANT_SECONDS), 1
        )
        events = np.concatenate([begin, end, served_at, [stop]])
        next_event = float(events[events > now].min())
        owed_kw_seconds = owed_kw_seconds - given_kw * (next_event - now)
        now = next_event


def _within_rooms(vehicles: _Vehicles, wanted_kw: Floats, fed_kw: Floats, room_kw: Floats) -> Floats:
    """The power that each vehicle gets. They are served in order, until a room is used up."""
    for room in np.flatnonzero(vehicles.weights @ (wanted_kw + fed_kw) > room_kw + NOISE_KW):
        weights = vehicles.weights[room]
        in_room_kw = wanted_kw * weights
        left_kw = room_kw[room] - fed_kw @ weights + NOISE_KW - (np.cumsum(in_room_kw) - in_room_kw)
        cut_kw = toward_zero(np.maximum(left_kw, 0) / np.where(weights > 0, weights, 1), vehicles.grain_kw)
        cut_kw = np.where(cut_kw >= vehicles.least_kw - NOISE_KW, cut_kw, 0)
        wanted_kw = np.where((weights > 0) & (left_kw < in_room_kw), cut_kw, wanted_kw)
    return wanted_kw
