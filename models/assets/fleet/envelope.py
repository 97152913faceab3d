"""A fleet's flexibility: the power and energy between which any plan for its vehicles has to stay."""

import numpy as np
import pandas as pd

from ...core.arrays import Floats, sum_by
from ...core.problem import Problem
from ...core.schedule import Schedule
from .keys import Fleet
from .terms import VehicleTerms


def fleet_envelope(problem: Problem, schedule: Schedule, fleet: Fleet) -> pd.DataFrame:
    """By step, summed over vehicles: `time`, `min_kw`, `max_kw`, `min_kwh`, `max_kwh` and `planned_kwh`.

    Energy is what the batteries have gained from the horizon's start to the step's end, those that have left included.
    The bounds are the vehicles' own: a shared limit can narrow them, and a shortfall or a rated vehicle that has to
    wait takes the plan outside them.
    """
    timeline, charging = schedule.timeline, schedule.vehicles[fleet.name]
    terms = VehicleTerms.of(problem, fleet, charging.sessions)
    stays = terms.stays
    lowest_kwh, highest_kwh = terms.envelope()
    if fleet.may_decline:
        lowest_kwh = np.minimum(lowest_kwh, 0)

    def gain_kwh(level_kwh: Floats) -> Floats:
        return np.where(stays.is_first, level_kwh, np.diff(level_kwh, prepend=0.0))

    # A rated vehicle has no choice, so its energy fixes its power.
    rated = terms.rated[stays.vehicle]
    to_kw = 1 / (stays.hours * fleet.charge_efficiency)
    min_kw = np.where(rated, gain_kwh(lowest_kwh) * to_kw, -terms.discharge_max_kw)
    max_kw = np.where(rated, gain_kwh(highest_kwh) * to_kw, terms.charge_max_kw)
    planned_kwh = sum_by(charging.step, charging.gained_kwh(timeline, fleet), len(timeline))
    return pd.DataFrame(
        {
            "time": timeline.times,
            "min_kw": stays.per_step(min_kw),
            "max_kw": stays.per_step(max_kw),
            "min_kwh": stays.per_step(gain_kwh(lowest_kwh)).cumsum(),
            "max_kwh": stays.per_step(gain_kwh(highest_kwh)).cumsum(),
            "planned_kwh": planned_kwh.cumsum(),
        }
    )
