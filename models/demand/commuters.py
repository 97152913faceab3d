"""Private cars at home, after Song et al. (2026), equations (1) and (2).

kilometres ~ lognormal(μ_D, δ_D)
arrival    ~ normal(μ_t, σ_t), wrapped round midnight
soc        = soc_target − kilometres × consumption / capacity, and at least 0
"""

import numpy as np

from ..assets.fleet.demand_keys import Commuters
from ..assets.fleet.keys import Fleet
from ..core.sessions import Sessions
from .clock import WallClock
from .parked import parked_sessions


def draw_commuters(
    model: Commuters, fleet: Fleet, clock: WallClock, count: int, rng: np.random.Generator
) -> list[Sessions]:
    shape = (count, model.vehicles)
    km = rng.lognormal(model.log_km_mean, model.log_km_sd, shape)
    arrives = rng.normal(model.arrival_hour, model.arrival_sd_hours, shape) % 24
    stay_hours = (rng.normal(model.departure_hour, model.departure_sd_hours, shape) - arrives) % 24
    soc = np.maximum(model.soc_target - km * model.consumption_kwh_per_km / model.capacity_kwh, 0)
    return parked_sessions(model, fleet, clock, arrives, arrives + stay_hours, soc)
