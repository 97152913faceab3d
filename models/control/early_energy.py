"""A reward for charging early, by which `economic` insures against a day that sets a new peak.

Energy that vehicles and batteries hold before the busy hours need not come through the connection during them.
"""

from collections.abc import Mapping

import numpy as np

from ..assets.answers import Role
from ..assets.registry import with_kinds
from ..core.arrays import Floats
from ..core.billing_periods import is_measured
from ..core.days import Day
from ..core.problem import Problem
from ..core.sessions import Sessions
from ..core.timeline import HOUR
from ..core.tolerances import ROUNDING, SAME_INSTANT_SECONDS, SOLVER_NOISE
from ..planning.dispatch import Dispatch
from ..program.expression import Expr
from ..tariff.paid_level import price_at
from .energy_demand import demand_kwh
from .situation import net_load_kw

_AHEAD_HOURS = 12.0
"""The busy hours are sought this far ahead. Further ahead, energy would be held longer for a less certain need."""
_MOST_REWARD_SHARE = 4e-3
"""Of the peak's price per kW, for each kWh. It need only favour the cheap hours over a late rush. It costs cycles."""
_FULL_RISK = 0.6
"""The reward grows in proportion to the chance of a new peak, and is paid in full from this chance on."""


def early_energy_reward(problem: Problem, risk: Mapping[str, float]) -> Floats:
    """Per kWh charged, by step. `risk` is, by demand charge, the chance that the day needs more than is paid for.

    Each charge's reward falls as the busy hours in which it is measured pass, and not in the quiet ones before them.
    """
    timeline, scenarios, site = problem.timeline, problem.scenarios, problem.site
    reward_per_kwh = np.zeros(len(timeline))
    if not scenarios or not any(risk.values()):
        return reward_per_kwh
    end = timeline.start + _AHEAD_HOURS * HOUR
    hours = np.diff(np.minimum(timeline.edges, end)) / HOUR
    by_day_kwh = np.array([_demand_by_step_kwh(problem, day, hours) for day in scenarios.days])
    for charge in (charge for charge in site.grid.charges if risk.get(charge.name)):
        level_kw = max(problem.held_level_kw[charge.name], SOLVER_NOISE)
        expected_kwh = np.clip(scenarios.probabilities @ by_day_kwh, 0, level_kw * hours)
        # An hour is as busy as the square of its expected power.
        busy = is_measured(charge, timeline, site.holidays) * expected_kwh**2 / np.maximum(hours, ROUNDING)
        busy_so_far = np.cumsum(busy)
        still_to_come = 1 - busy_so_far / busy_so_far[-1] if busy_so_far[-1] else busy_so_far
        full_reward = price_at(site, timeline.dates[0], charge, level_kw) / charge.top_days * _MOST_REWARD_SHARE
        reward_per_kwh += full_reward * min(risk[charge.name] / _FULL_RISK, 1) * still_to_come
    return reward_per_kwh


def early_energy_earnings(day: Dispatch, reward_per_kwh: Floats) -> list[Expr]:
    """By battery and fleet: the reward that it earns in each step. Discharging pays it back."""
    if not reward_per_kwh.any():
        return []
    assets = with_kinds(day.stage.problem.site, Role.STORAGE, Role.VEHICLES)
    return [reward_per_kwh * day.stage.hours * day.power_kw[asset.name] for asset, _ in assets]


def _demand_by_step_kwh(problem: Problem, day: Day, hours: Floats) -> Floats:
    """In these hours of each step. A vehicle counts in the step of its arrival, or in the first if it is there."""
    edges = problem.timeline.edges
    sessions = Sessions.join(day.sessions.values())
    arrives_in_time = sessions.arrival < edges[0] + hours.sum() * HOUR - SAME_INSTANT_SECONDS
    arrival_step = np.maximum(np.searchsorted(edges, sessions.arrival, side="right") - 1, 0)
    return demand_kwh(net_load_kw(problem.site, day.power_kw) * hours, sessions, arrives_in_time, arrival_step)
