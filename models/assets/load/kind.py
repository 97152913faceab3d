"""A load: it takes what the day brings. What the site cannot supply is shed in the balance of power."""

from collections.abc import Iterable, Mapping

import numpy as np

from ...core.arrays import Floats
from ...core.audit import Audit
from ...core.commitments import moved
from ...core.days import Day
from ...core.problem import Problem
from ...core.schedule import Schedule
from ...core.shortfall import Shortfall, shortfalls_in_runs
from ...program.expression import Expr
from ..answers import DailyScore, Drawing, ProofBounds, Role, by_day
from ..kind import AssetKind
from ..stage import Part, SecondStage
from .keys import Load


class LoadKind(AssetKind[Load, None]):
    key = "loads"
    table = Load
    role = Role.LOAD
    drawing = Drawing("loads", ("#aab4c0", "#7f8b99", "#cfd6de"))

    def add(self, asset: Load, stage: SecondStage) -> Part:
        return Part(Expr.of(stage.day.power_kw[asset.name]))

    def movable_kw(self, asset: Load, problem: Problem, day: Day) -> tuple[Floats, Floats]:
        return day.power_kw[asset.name], np.full(len(problem.timeline), np.inf)

    def audit(self, asset: Load, audit: Audit) -> Iterable[str]:
        name = asset.name
        return audit.within(name, "power", 0, audit.schedule.power_kw[name], audit.day.power_kw[name])

    def shortfalls(self, asset: Load, problem: Problem, day: Day, schedule: Schedule) -> Iterable[Shortfall]:
        name = asset.name
        return shortfalls_in_runs(name, schedule.timeline, day.power_kw[name] - schedule.power_kw[name])

    def unsteered_kw(self, asset: Load, rest: Problem) -> float:
        return float(rest.forecast.power_kw[asset.name][0])

    def least_while_following_kw(self, asset: Load, rest: Problem, target_kw: Floats) -> Floats:
        return rest.forecast.power_kw[asset.name]

    def usual_kw(self, asset: Load, problem: Problem, day: Day) -> Floats:
        return day.power_kw[asset.name]

    def bounds(self, asset: Load, problem: Problem, commitments: Mapping[str, Floats], *, priced: bool) -> ProofBounds:
        kw = problem.forecast.power_kw[asset.name] + problem.commitment(moved(asset.name), commitments, 0.0)
        down_kw, up_kw = problem.band_kw(asset.name)
        return ProofBounds(least_kw=kw - down_kw, most_kw=kw + up_kw, turned_up_kw=kw - down_kw, firm_kw=kw - down_kw)

    def score(self, asset: Load, truth: Problem, schedule: Schedule, score: DailyScore) -> None:
        score.deliverable_kwh += by_day(truth.timeline, truth.forecast.power_kw[asset.name] * truth.timeline.hours)


KIND = LoadKind()
