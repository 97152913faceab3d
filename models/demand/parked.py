"""What commuters and workplaces share: cars that park for hours, in a mix of charging modes."""

import numpy as np

from ..assets.fleet.demand_keys import Commuters, Workplace
from ..assets.fleet.keys import Fleet
from ..core.arrays import Floats
from ..core.sessions import MODES, Sessions
from ..core.timeline import HOUR
from .clock import WallClock
from .queue import start_times
from .table import served, split_days

SHORTEST_STAY = 0.25 * HOUR
"""In seconds. Arrival and departure are drawn apart, so a car could otherwise leave before it comes."""


def parked_sessions(
    model: Commuters | Workplace, fleet: Fleet, clock: WallClock, arrives: Floats, leaves: Floats, soc: Floats
) -> list[Sessions]:
    """Sessions from clock hours and states of charge, given with a row per day and a column per car.

    A car asks for its target, or for what its stay allows if that is less. One that finds no free charger goes without.
    """
    arrival = clock.within_day(arrives)
    departure = np.maximum(clock.instants(leaves), arrival + SHORTEST_STAY)
    day, car = served(start_times(arrival, departure - arrival, fleet.chargers, patience=0.0))
    arrival, departure, soc = arrival[day, car], departure[day, car], soc[day, car]

    # Cars are drawn alike, so dealing out the modes in order keeps the shares exact and biases nothing.
    shares = np.cumsum([getattr(model.modes, mode) for mode in MODES])
    mode = np.searchsorted(shares / shares[-1], (car + 0.5) / model.vehicles)

    seconds_in_window = clock.seconds_open(fleet.charge_window, arrival, departure)
    hours = np.where(mode == MODES.index("rated"), departure - arrival, seconds_in_window) / HOUR
    wanted_kwh = np.maximum(model.soc_target - soc, 0) * model.capacity_kwh
    return split_days(
        fleet.name,
        day,
        len(arrives),
        arrival=arrival,
        departure=departure,
        energy_kwh=np.minimum(wanted_kwh, hours * fleet.charger_kw * fleet.charge_efficiency),
        mode=np.array(MODES, dtype=object)[mode],
        capacity_kwh=model.capacity_kwh,
        soc_arrival=soc,
    )
