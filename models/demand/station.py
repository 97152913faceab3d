"""One kind of charger at a public station, after Tostado-Véliz et al. (2022), equations (20) to (24).

visits   ~ normal(μ^EV, σ^EV), rounded
arrival  ~ the trip distribution; a driver who finds every charger taken leaves
duration ~ normal(μ^T, σ^T), above a shortest time

The paper rounds times to its steps. They are continuous here, so that demand does not depend on the step length.
"""

import numpy as np

from ..assets.fleet.demand_keys import Station
from ..assets.fleet.keys import Fleet
from ..core.arrays import Floats
from ..core.sessions import Sessions
from ..core.timeline import HOUR
from .clock import WallClock
from .queue import start_times
from .table import served, split_days


def draw_station(
    model: Station, fleet: Fleet, clock: WallClock, count: int, rng: np.random.Generator
) -> list[Sessions]:
    visits = np.rint(rng.normal(model.visits, model.visits_sd, (count, 1)))
    shape = (count, max(int(visits.max()), 0))
    arrival = np.where(np.arange(shape[1]) < visits, clock.draw(model.hourly_shares, shape, rng), np.inf)
    seconds = 60 * _minutes(model, shape, rng)
    day, driver = served(start_times(arrival, seconds, fleet.chargers, patience=0.0))
    arrival, seconds = arrival[day, driver], seconds[day, driver]

    untapered_kwh = fleet.charger_kw * fleet.charge_efficiency * seconds / HOUR
    # Power falls in a straight line to zero, so the taper gives half of what full power would, and loses the other.
    taper_kwh = (rng.random(len(day)) < model.full_charge_share) * untapered_kwh * model.taper_share / 2
    return split_days(
        fleet.name,
        day,
        count,
        arrival=arrival,
        departure=arrival + seconds,
        energy_kwh=untapered_kwh - taper_kwh,
        taper_kwh=taper_kwh,
        mode="rated",
    )


def _minutes(model: Station, shape: tuple[int, int], rng: np.random.Generator) -> Floats:
    """A normal distribution cut off below, by inverting its upper tail."""
    from scipy.special import ndtr, ndtri  # slow to load, and a cached run never needs it

    mean, sd = model.duration_minutes, model.duration_sd_minutes
    if sd == 0:
        return np.full(shape, mean)
    long_enough = ndtr((mean - model.shortest_minutes) / sd)
    minutes: Floats = mean - sd * ndtri(long_enough * (1 - rng.random(shape)))
    return np.maximum(minutes, model.shortest_minutes)
