"""ChargeAhead's side of the speed benchmark. A plan's time covers building, solving, auditing and billing it."""

import datetime as dt
from dataclasses import replace
from pathlib import Path
from typing import Any

import fleet_instances
import instances
from stopwatch import Facts, answer, timed

from chargeahead.models.assets.states import state_at
from chargeahead.models.control.decide import decide
from chargeahead.models.control.situation import Situation
from chargeahead.models.core.problem import Problem
from chargeahead.models.core.schema.settings import ControlSettings, PlanSettings
from chargeahead.models.core.timeline import HOUR
from chargeahead.models.core.tolerances import AUDIT_TOLERANCE
from chargeahead.models.network.audit import audit
from chargeahead.models.planning.plan import make_plan

_NO_TIME_LIMIT = 3600.0
"""So that a plan is stopped from outside, as a baseline is, and does not hurry to meet a limit."""


def areas(count: int, step_minutes: int, gap: float, stop_after: float) -> Facts:
    problems = [instances.area(number, step_minutes) for number in range(count)]
    return _plan((problems, _settings("robust", gap, lock_modes=True), ()), stop_after)


def vehicles(count: int, gap: float, stop_after: float) -> Facts:
    return _plan(([instances.v2g_fleet(count)], _settings("deterministic", gap), ()), stop_after)


def car_park(gap: float, stop_after: float, **instance: Any) -> Facts:
    problem = fleet_instances.car_park(**instance)
    return _plan(([problem], _settings("deterministic", gap), ()), stop_after, brief=True)


def dro(count: int, scenarios: int, gap: float, stop_after: float) -> Facts:
    return _plan(([instances.car_park(count, scenarios)], _settings("dro", gap), ()), stop_after)


def example(name: str, stop_after: float, **changes: Any) -> Facts:
    return _plan(instances.example(name, **changes), stop_after, brief="seed" in changes)


def example_day(name: str, day: str, stop_after: float, **changes: Any) -> Facts:
    return _plan(instances.example(name, dt.date.fromisoformat(day), **changes), stop_after, brief=True)


def site_file(path: str, day: str, stop_after: float, **changes: Any) -> Facts:
    return _plan(instances.from_file(Path(path), dt.date.fromisoformat(day), **changes), stop_after, brief=True)


def battery_day(gap: float, stop_after: float) -> Facts:
    problem = instances.battery_day()
    return _plan(([problem], _settings("deterministic", gap), ()), stop_after) | {"site": _plain(problem)}


def small_robust(budget_hours: float, step_minutes: int, gap: float, stop_after: float) -> Facts:
    problem = instances.area(0, step_minutes, budget_hours, position=True)
    return _plan(([problem], _settings("robust", gap), ()), stop_after) | {"site": _plain(problem)}


def track(count: int, stop_after: float) -> Facts:
    """One step at noon, when every vehicle is there, with the audit of its set-points."""
    problem = instances.v2g_fleet(count)
    plan, noon = make_plan([problem], _settings("deterministic", 0.02)).sites[0], problem.timeline.start + 12 * HOUR
    start, settings = state_at(problem, plan.schedule, noon), ControlSettings(controller="track")
    control, timing = timed(lambda: decide(Situation(problem, noon, start, {}, plan.guide, settings)), stop_after)
    return timing | {
        "controller": control.controller,
        "kw": float(control.setpoints.power_kw["cars"][0]),
        "target_kw": float(plan.target_kw["cars"][problem.timeline.step_at(noon)]),
    }


def _settings(method: str, gap: float, **more: Any) -> PlanSettings:
    return PlanSettings(method=method, gap=gap, time_limit_seconds=_NO_TIME_LIMIT, **more)


def _plan(posed: instances.Posed, stop_after: float, *, brief: bool = False) -> Facts:
    problems, settings, shifts = posed
    # Copies, so that no run finds what the one before has cached.
    plan, timing = timed(
        lambda: make_plan([replace(problem) for problem in problems], settings, shifts), stop_after, brief=brief
    )
    proved = float("inf") if plan.gap is None else plan.gap
    return timing | {
        "method": plan.method,
        "status": plan.status,
        "gap": proved,
        "upper": plan.objective,
        "lower": plan.objective - proved * max(abs(plan.objective), 1),
        "shortfall_kwh": plan.shortfall_kwh,
        "served": bool(plan.shortfall_kwh <= AUDIT_TOLERANCE),
        "faults": [fault for site in plan.sites for fault in audit(site.problem, site.problem.forecast, site.schedule)],
    }


def _plain(problem: Problem) -> Facts:
    """A site of one load, PV and battery, for a peer that cannot import this package."""
    site = problem.site
    (load,), (pv,), (battery,) = site.loads, site.pv, site.batteries
    series = problem.known.grid.by_key()
    plain = {"hours": site.step_minutes / 60, "battery": battery.model_dump() | {"final_kwh": battery.final_kwh}}
    for role, name in (("load", load.name), ("pv", pv.name)):
        series[f"{role}_kw"] = problem.forecast.power_kw[name]
        if band := problem.bands.get(name):
            series[f"{role}_error_kw"], plain[f"{role}_budget_hours"] = band.up_kw, band.budget_hours
    if terms := site.grid.imbalance:
        plain |= {"short_premium": terms.short_premium, "long_discount": terms.long_discount}
    return plain | {"series": {key: values.tolist() for key, values in series.items()}}


if __name__ == "__main__":
    answer(areas, vehicles, car_park, dro, example, example_day, site_file, battery_day, small_robust, track)
