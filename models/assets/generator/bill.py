"""What a generator's schedule costs."""

import numpy as np

from ...core.commitments import on_key, planned_key
from ...core.problem import Problem
from ...core.schedule import Schedule
from .keys import Generator


def generator_costs(problem: Problem, schedule: Schedule, generator: Generator) -> dict[str, float]:
    """On the true fuel curve."""
    dt, output, on = (
        schedule.timeline.hours,
        -schedule.power_kw[generator.name],
        schedule.commitments[on_key(generator.name)],
    )
    planned = schedule.commitments.get(planned_key(generator.name), output)
    planned = np.where(np.isnan(planned), output, planned)
    change = np.diff(on, prepend=float(problem.start.running[generator.name].on))
    costs = {
        "fuel": dt
        @ (
            generator.cost_per_hour * on
            + generator.cost_per_kwh * planned
            + generator.quadratic_cost_per_kw2h * planned**2
        ),
        "starts and stops": generator.start_cost * np.sum(change > 0) + generator.stop_cost * np.sum(change < 0),
    }
    if generator.regulation:
        costs["regulation"] = dt @ (np.where(output > planned, *generator.regulation) * np.abs(output - planned))
    return {item: float(amount) for item, amount in costs.items()}
