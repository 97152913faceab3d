"""Service areas along a toll road, after Zhu et al. (2026), equations (2) to (4).

Each vehicle enters and leaves by the origin-destination matrix. At every area on its way it stops with a probability
that depends on its state of charge, queues for a pile, charges, and reaches the next area that much later and fuller.

The day is taken as a ring: a vehicle still driving at midnight stands for one that set out the evening before.
"""

import threading
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from ..assets.fleet.demand_keys import Highway
from ..assets.fleet.keys import Fleet
from ..core.arrays import Floats, Ints
from ..core.errors import BadInput
from ..core.sessions import Sessions
from ..core.timeline import HOUR
from .clock import WallClock
from .queue import start_times
from .table import served, split_days

MUST_CHARGE_SOC = 0.3
"""At or below this state of charge a driver always stops, as in equation (3), and waits however long it takes."""
_BATCH_VEHICLES = 1_000_000
"""Days are simulated in batches of about this many vehicles, which bounds the working memory."""
_SIMULATING = threading.Lock()


@dataclass(frozen=True, eq=False)
class Stops:
    """The charging stops at one area, by day and then by start."""

    day: Ints
    start: Floats
    soc: Floats


def charging_probability(soc: Floats) -> Floats:
    """Equation (3), with the sign that makes its branches meet: 1 up to 30%, 0.84 at 50% and 0 when full."""
    return np.where(soc <= 0.5, np.minimum(1.09 - soc**2, 1), 3.36 * (1 - soc) ** 2)


def draw_highway(
    model: Highway, fleet: Fleet, clock: WallClock, count: int, seed: int, stream: tuple[int, ...]
) -> list[Sessions]:
    piles = model.piles[model.area - 1]
    if fleet.chargers not in (None, piles):
        raise BadInput(
            f"fleet {fleet.name!r}: chargers is {fleet.chargers}, but demand.piles gives area {model.area} "
            f"{piles}. Make them agree."
        )
    rate_kw = fleet.charger_kw * fleet.charge_efficiency
    road = model.model_copy(update={"area": 1})
    # Areas are drawn in parallel threads. The lock makes the later ones wait for the first one's result.
    with _SIMULATING:
        batches = simulate_road(road, rate_kw, clock, count, seed, stream)[model.area - 1]
    start = np.concatenate([stops.start for stops in batches])
    soc = np.concatenate([stops.soc for stops in batches])
    energy_kwh = (model.soc_target - soc) * model.capacity_kwh
    return split_days(
        fleet.name,
        np.concatenate([stops.day for stops in batches]),
        count,
        arrival=start,
        departure=start + energy_kwh / rate_kw * HOUR,
        energy_kwh=energy_kwh,
        mode="rated",
        capacity_kwh=model.capacity_kwh,
        soc_arrival=soc,
    )


@lru_cache(maxsize=4)
def simulate_road(
    road: Highway, rate_kw: float, clock: WallClock, count: int, seed: int, stream: tuple[int, ...]
) -> list[tuple[Stops, ...]]:
    """For each area, its stops in each batch of days. `stream` is the seed's spawn key."""
    rng = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=stream))
    size = max(_BATCH_VEHICLES // road.vehicles, 1)
    batches = [_drive(road, rate_kw, clock, range(count)[first : first + size], rng) for first in range(0, count, size)]
    return list(zip(*batches, strict=True))


def _drive(road: Highway, rate_kw: float, clock: WallClock, days: range, rng: np.random.Generator) -> list[Stops]:
    """Drive these days' vehicles down the road. Returns the stops at each area."""
    shape = (len(days), road.vehicles)
    tolls, trips = np.array(road.toll_km), np.ravel(road.trips)
    trip = rng.choice(len(trips), shape, p=trips / trips.sum())
    origin_km, exit_km = tolls[np.array(np.divmod(trip, len(tolls)))]
    soc_per_km = np.maximum(rng.normal(1, road.consumption_sd, shape), 0) * road.consumption_kwh_per_km
    soc_per_km /= road.capacity_kwh
    unprepared_soc = np.clip(rng.normal(road.soc_entry, road.soc_entry_sd, shape), 0, 1)
    # Each vehicle's state when it last set off, from its toll station or from a pile.
    left_km, left_at = origin_km.copy(), clock.draw(road.hourly_shares, shape, rng)
    left_soc = np.where(rng.random(shape) < road.prepared_share, road.soc_prepared, unprepared_soc)
    patience_seconds = np.inf if road.patience_minutes is None else 60 * road.patience_minutes

    areas = []
    for km, piles in zip(road.area_km, road.piles, strict=True):
        soc = np.maximum(left_soc - (km - left_km) * soc_per_km, 0)
        passes = (origin_km < km) & (km < exit_km)
        stops = passes & (soc < road.soc_target) & (rng.random(shape) < charging_probability(soc))
        reached = left_at + (km - left_km) / road.speed_km_per_hour * HOUR
        arrival = np.where(stops, clock.start + (reached - clock.start) % (clock.end - clock.start), np.inf)
        charging_seconds = (road.soc_target - soc) * road.capacity_kwh / rate_kw * HOUR
        start = start_times(
            arrival, charging_seconds, piles, np.where(soc <= MUST_CHARGE_SOC, np.inf, patience_seconds)
        )

        charged = np.isfinite(start)
        left_km[charged], left_at[charged], left_soc[charged] = km, (start + charging_seconds)[charged], road.soc_target
        # A driver who is still in the queue at midnight is the next day's session.
        day, vehicle = served(np.where(start < clock.end, start, np.inf))
        areas.append(Stops(day + days.start, start[day, vehicle], soc[day, vehicle]))
    return areas
