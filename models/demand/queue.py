"""First come, first served, at a finite number of chargers."""

import numpy as np

from ..core.arrays import Floats


def start_times(arrival: Floats, duration: Floats, chargers: int | None, patience: Floats | float) -> Floats:
    """When each driver gets a charger; infinite for one who would have to wait longer than `patience`, and leaves.

    Arrays have a row per day and a column per driver, in any order. An infinite arrival is a driver who never comes.
    """
    if chargers is None or chargers >= arrival.shape[1]:
        return arrival
    days = np.arange(len(arrival))
    deadline = arrival + patience
    order = np.argsort(arrival, axis=1, kind="stable")[:, : np.isfinite(arrival).sum(axis=1).max()]
    free_from = np.full((len(arrival), chargers), -np.inf)
    start = np.full(arrival.shape, np.inf)
    # Each driver's wait depends on those before, so the loop is over places in the line, all days at once.
    for driver in order.T:
        charger = free_from.argmin(axis=1)
        free = free_from[days, charger]
        begins = np.maximum(free, arrival[days, driver])
        stays = begins <= deadline[days, driver]
        start[days, driver] = np.where(stays, begins, np.inf)
        free_from[days, charger] = np.where(stays, begins + duration[days, driver], free)
    return start
