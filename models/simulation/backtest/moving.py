"""Replays sites between which a portfolio moves load.

Each day, one plan for all of them commits to the moves. On the day, no more moves than the giving site really has and
the taking site has room for, and what leaves one site arrives at another. Controllers know only the commitment.
"""

from __future__ import annotations

import datetime as dt
import threading
import time
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from ...assets.stage import FirstStage
from ...core.arrays import Floats
from ...core.commitments import is_moved, on_key
from ...core.problem import Problem
from ...core.schedule import SURPLUS, Schedule
from ...core.schema.settings import PlanSettings
from ...core.schema.site import Shift
from ...core.timeline import Timeline
from ...network.balance import StepPowers
from ...network.shifts import tie_by_shifts
from ...planning.plan import Plan, make_plan
from ...planning.play import Policy
from ...planning.rules import vehicle_terms
from ...program.builder import Program
from ...program.expression import Expr
from ...program.highs import Deadline
from ...program.solution import Goal
from ...program.solve import solve

T = TypeVar("T")


@dataclass(frozen=True, eq=False)
class MovedDay:
    plan: Plan
    plan_seconds: float
    steps: Timeline
    moved_kw: Mapping[str, Mapping[str, Floats]]
    """By site and row of its schedule: what really arrives, or leaves if negative."""
    cost: float


class Exchange:
    """Plays the sites side by side. Only one runs at a time, and it waits for the others where it needs a plan."""

    def __init__(self, stretches: Sequence[Sequence[Problem]], shifts: Sequence[Shift], settings: PlanSettings) -> None:
        """`stretches` holds each site's truth, on the same days."""
        self.days: dict[dt.date, MovedDay] = {}
        self._stretches, self._shifts, self._settings = stretches, shifts, settings
        self._posed: dict[str, Problem] = {}
        self._turn = threading.Lock()
        self._all_posed = threading.Barrier(len(stretches), action=self._plan_together)

    def side_by_side(self, play_site: Callable[[int], T]) -> list[T]:
        """What `play_site` gives for each site's place in the list."""

        def in_turn(place: int) -> T:
            try:
                with self._turn:
                    return play_site(place)
            except BaseException:
                self._all_posed.abort()
                raise

        with ThreadPoolExecutor(len(self._stretches)) as pool:
            futures = [pool.submit(in_turn, place) for place in range(len(self._stretches))]
            try:
                errors = [future.exception() for future in futures]
            finally:
                self._all_posed.abort()  # so that an interrupted backtest ends with the day that is being played
        for error in errors:
            if error and not isinstance(error, threading.BrokenBarrierError):
                raise error
        return [future.result() for future in futures]

    def plan(self, problems: Sequence[Problem], settings: PlanSettings) -> Plan:
        """In place of `make_plan` for one site: its part of the joint plan."""
        (problem,) = problems
        self._posed[problem.site.name] = problem
        self._turn.release()
        try:
            self._all_posed.wait()
        finally:
            self._turn.acquire()
        plan = self.days[problem.timeline.day].plan
        return replace(plan, sites=tuple(site for site in plan.sites if site.problem.site.name == problem.site.name))

    def moving(self, policy: Policy) -> Policy:
        """The policy, with the load that really moves in place of what its controller counted on."""

        def step(rest: Problem) -> Schedule:
            asked = policy(rest)
            day = self.days[rest.timeline.dates[0]]
            now = day.steps.step_at(rest.timeline.start)
            return _with_moves(rest, asked, {row: kw[now] for row, kw in day.moved_kw[rest.site.name].items()})

        return step

    def _plan_together(self) -> None:
        problems = [self._posed[own[0].site.name] for own in self._stretches]
        began = time.perf_counter()
        plan = make_plan(problems, self._settings, self._shifts)
        seconds, steps = time.perf_counter() - began, problems[0].timeline.until(0.0)
        truths = [next(one for one in own if one.timeline.end > steps.start).on(steps) for own in self._stretches]
        self.days[steps.day] = MovedDay(plan, seconds, steps, *_real_moves(plan, truths, self._shifts))


def _real_moves(
    plan: Plan, truths: Sequence[Problem], shifts: Sequence[Shift]
) -> tuple[dict[str, dict[str, Floats]], float]:
    """As much of the planned moves as the day allows, by the cheapest links, and what that costs.

    No step bears on another, so each step's answer rests on that step's truth alone.
    """
    program, steps = Program(), truths[0].timeline
    first_stages = [FirstStage(program, truth) for truth in truths]
    cost = tie_by_shifts(first_stages, shifts, steps).sum()
    undone_kwh = []
    for first_stage, site in zip(first_stages, plan.sites, strict=True):
        for row, moved_kw in first_stage.decisions.items():
            planned_kw = site.problem.commitment(row, site.schedule.commitments, 0.0)[: len(steps)]
            program.between(np.minimum(planned_kw, 0.0), moved_kw, np.maximum(planned_kw, 0.0))
            undone_kwh.append(steps.hours * np.sign(planned_kw) * (planned_kw - moved_kw))
    dearer_than_any_route = 1.0 + sum(shift.cost_per_kwh for shift in shifts)
    solution = solve(program, Goal(cost, dearer_than_any_route * Expr.stack(undone_kwh).sum()), 0.0, Deadline())
    moved = {first_stage.problem.site.name: first_stage.values(solution) for first_stage in first_stages}
    return moved, float(solution[cost][0])


def _with_moves(rest: Problem, asked: Schedule, moved_kw: Mapping[str, float]) -> Schedule:
    """A step with these rows of moved load, brought back within the site's limits if that changes it."""
    commitments = {**asked.commitments, **{row: np.array([kw]) for row, kw in moved_kw.items()}}
    if all(row in asked.power_kw and np.isclose(asked.power_kw[row][0], kw) for row, kw in moved_kw.items()):
        return replace(asked, commitments=commitments)
    step = rest.first_step
    terms = vehicle_terms(step)
    others = (name for name in asked.power_kw if name not in ("grid", SURPLUS, *terms) and not is_moved(name))
    power_kw = {**{name: float(asked.power_kw[name][0]) for name in others}, **moved_kw}
    vehicles_kw = {name: asked.vehicles[name].power_kw for name in terms}
    on = {name: bool(asked.commitments[on_key(name)][0] > 0.5) for name in rest.start.running}
    return replace(StepPowers(step, power_kw, terms, vehicles_kw, on).balanced(), commitments=commitments)
