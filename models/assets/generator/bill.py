"""What a generator's schedule costs."""

import numpy as np

from ...core.commitments import on_key, planned_key
from ...core.problem import Problem
from ...core.schedule import Schedule
from .keys import Generator


def generator_costs(problem: Problem, schedule: Schedule, generator: Generator) -> dict[str, float]:
    """By item of the bill. Fuel is on the true curve, not on the tangents that the equations use."""
    hours = schedule.timeline.hours
    output_kw = -schedule.power_kw[generator.name]
    on = schedule.commitments[on_key(generator.name)]
    planned_kw = schedule.commitments.get(planned_key(generator.name), output_kw)
    planned_kw = np.where(np.isnan(planned_kw), output_kw, planned_kw)
    change = np.diff(on, prepend=float(problem.start.running[generator.name].on))
    fuel_per_hour = (
        generator.cost_per_hour * on
        + generator.cost_per_kwh * planned_kw
        + generator.quadratic_cost_per_kw2h * planned_kw**2
    )
    costs = {
        "fuel": hours @ fuel_per_hour,
        "starts and stops": generator.start_cost * np.sum(change > 0) + generator.stop_cost * np.sum(change < 0),
    }
    if generator.regulation:
        costs["regulation"] = hours @ (
            np.where(output_kw > planned_kw, *generator.regulation) * np.abs(output_kw - planned_kw)
        )
    return {item: float(amount) for item, amount in costs.items()}
