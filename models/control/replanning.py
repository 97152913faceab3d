"""When a day has left its plan, and the problem that the rest of it then poses."""

from collections.abc import Mapping
from dataclasses import replace

from ..core.days import Day
from ..core.problem import Problem
from ..planning.battery_reserve import within_paid_peak
from ..planning.site_plan import SitePlan
from .situation import Situation

_JUST_BEFORE_SECONDS = 60
"""A run that starts less than this into a step holds the grid's reading against the step before."""


def largest_deviation(plan: SitePlan, now: float, measured_kw: Mapping[str, float | None]) -> tuple[str, float]:
    """The reading that is furthest from the plan, and by how many kW it is above it."""
    timeline = plan.schedule.timeline
    # The grid's reading is of the step that has just ended; the others are of the one that begins.
    step, step_before = timeline.step_at(now), timeline.step_at(now - _JUST_BEFORE_SECONDS)
    expected_kw = {name: kw[step] for name, kw in plan.problem.forecast.power_kw.items()}
    if step_before >= 0:
        expected_kw["grid"] = plan.schedule.power_kw["grid"][step_before]
    deviations_kw = {"": 0.0} | {
        name: float(kw - expected_kw[name])
        for name, kw in measured_kw.items()
        if kw is not None and name in expected_kw
    }
    return max(deviations_kw.items(), key=lambda item: abs(item[1]))


def rest_of_day(situation: Situation) -> Problem:
    """From the measured state, for any method. What was traded or promised stays; generators may be switched anew."""
    day = situation.day
    problem = situation.problem(situation.edges)
    scenarios = day.scenarios
    if scenarios:
        corrected = tuple(
            Day({name: situation.corrected_kw(name, kw) for name, kw in scenario.power_kw.items()}, scenario.sessions)
            for scenario in scenarios.days
        )
        scenarios = situation.problem(situation.edges, replace(scenarios, days=corrected)).scenarios
    problem = replace(
        problem,
        bands=day.on(problem.timeline).bands,
        scenarios=scenarios,
        committed=situation.commitments(problem.timeline),
    )
    return within_paid_peak(problem, may_spend=False)
