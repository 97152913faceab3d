"""acnportal's side of `jpl_garage.py`, run in an environment of its own. It reads JSON and prints JSON."""

import datetime as dt
import json
import sys
from collections.abc import Callable
from typing import Any

import numpy as np
from acnportal import acnsim, algorithms

PERIOD_MINUTES, PERIODS_PER_STEP = 5, 3
VOLTS, MOST_AMPS = 208, 32


def check(network: Any, question: dict[str, Any]) -> dict[str, Any]:
    """Whether the network carries the currents, and each charger accepts each of its own."""
    by_charger = dict(zip(question["chargers"], question["amps"], strict=True))
    amps = np.array([by_charger[station] for station in network.station_ids])
    is_accepted = all(np.isin(own, rates).all() for own, rates in zip(amps, network.allowable_rates, strict=True))
    return {"is_feasible": bool(network.is_feasible(amps)) and is_accepted}


def quick_test(network: Any) -> Callable[..., bool]:
    """The test that the schedulers make for each ampere that they try, as one product in place of a loop over limits.

    It has the same tolerance and gives the same schedules. Without it, a month of round robin takes half an hour.
    """
    phasors = network.constraint_matrix * np.exp(1j * np.radians([*network.phase_angles.values()]))
    most_amps = network.magnitudes + np.maximum(1e-5, 1e-7 * network.magnitudes)
    return lambda amps, _infrastructure: bool((np.abs(phasors @ amps) <= most_amps).all())


def simulate(network: Any, scheduler: Any, question: dict[str, Any]) -> dict[str, Any]:
    """Times are rounded down to whole periods, as acnportal does with its own data."""
    events = acnsim.EventQueue()
    for number, (charger, *seconds, kwh) in enumerate(question["sessions"]):
        arrival, departure = (int(instant // (60 * PERIOD_MINUTES)) for instant in seconds)
        if departure > arrival:
            battery = acnsim.Battery(kwh, 0, MOST_AMPS * VOLTS / 1000)
            events.add_event(
                acnsim.PluginEvent(arrival, acnsim.EV(arrival, departure, kwh, charger, str(number), battery))
            )
    simulator = acnsim.Simulator(network, scheduler, events, dt.datetime(2019, 1, 1), PERIOD_MINUTES, verbose=False)
    simulator.run()
    kw = np.zeros(question["steps"] * PERIODS_PER_STEP)
    drawn_kw = simulator.charging_rates.sum(axis=0)[: len(kw)] * VOLTS / 1000
    kw[: len(drawn_kw)] = drawn_kw
    is_feasible = bool(network.is_feasible(simulator.pilot_signals))
    return {"kw": kw.reshape(-1, PERIODS_PER_STEP).mean(axis=1).tolist(), "is_feasible": is_feasible}


if __name__ == "__main__":
    job, asked = sys.argv[1], json.load(sys.stdin)
    first_kva, second_kva = asked["transformer_kva"]
    jpl = acnsim.sites.jpl_acn(first_transformer_cap=first_kva, third_fourth_transformer_cap=second_kva)
    algorithms.sorted_algorithms.infrastructure_constraints_feasible = quick_test(jpl)
    schedulers = {
        "least-laxity-first": algorithms.SortedSchedulingAlgo(algorithms.least_laxity_first),
        "round-robin": algorithms.RoundRobin(algorithms.first_come_first_served),
    }
    print(json.dumps(check(jpl, asked) if job == "check" else simulate(jpl, schedulers[job], asked)))
