"""Cars at work, after Wang et al. (2023), Table 1: arrival, departure and state of charge are independent normals."""

import numpy as np

from ..assets.fleet.demand_keys import Workplace
from ..assets.fleet.keys import Fleet
from ..core.sessions import Sessions
from .clock import WallClock
from .parked import parked_sessions


def draw_workplace(
    model: Workplace, fleet: Fleet, clock: WallClock, count: int, rng: np.random.Generator
) -> list[Sessions]:
    shape = (count, model.vehicles)
    arrives = rng.normal(model.arrival_hour, model.arrival_sd_hours, shape)
    leaves = rng.normal(model.departure_hour, model.departure_sd_hours, shape)
    soc = np.clip(rng.normal(model.soc_arrival, model.soc_arrival_sd, shape), 0, 1)
    return parked_sessions(model, fleet, clock, arrives, leaves, soc)
