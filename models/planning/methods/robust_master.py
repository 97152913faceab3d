"""The master program of `robust`: the commitments whose worst day costs least, among the bad days known so far."""

from collections.abc import Sequence

import numpy as np

from ...assets.fleet.equations import has_large_fleet
from ...assets.stage import FINE_SKETCH, ROUGH_SKETCH, Detail
from ...core.arrays import Floats
from ...core.schema.site import Shift
from ...network.shifts import open_portfolio
from ...program.builder import Program
from ...program.expression import Expr
from ...program.highs import Deadline
from ...program.runs import Challenge
from ...program.solution import Goal, Solution
from ...program.solve import solve
from ..dispatch import add_day
from ..worst_case.adversary import MILDER_DAYS_WEIGHT
from ..worst_case.budgets import BudgetSet
from .generator_runs import GeneratorRuns, only_runs_are_open


class Master:
    """It starts with the forecast day of each site, and with the switches relaxed. Lists are by site."""

    def __init__(self, sets: Sequence[BudgetSet], shifts: Sequence[Shift]) -> None:
        self._sets, self._shifts = sets, shifts
        self.days: list[list[Floats]] = [[np.zeros(len(days.choices.step))] for days in sets]
        self.keeps_switches = False
        self.has_large_fleet = any(has_large_fleet(days.problem, days.problem.forecast) for days in sets)
        self._merges_early = not self.has_large_fleet
        self._has_early_sketch = False
        self._write(apart=len(sets) == 1 and only_runs_are_open(sets[0].problem))

    @property
    def site_costs(self) -> Expr:
        return Expr.stack(first_stage.money for first_stage in self.first_stages) + self._worst_totals

    def add(self, site: int, z: Floats) -> None:
        self.days[site].append(z)
        self._write_day(site, z)

    def keep_switches(self) -> None:
        """From now on. That takes one program of all days."""
        self.keeps_switches = True
        if not self.write_out_vehicles() and self.runs:
            self._write(apart=False)

    def write_out_vehicles(self) -> bool:
        """Fleets of middling size are sketched at first, which flatters them. Returns whether there was any."""
        had_sketch, self._merges_early, self._has_early_sketch = self._has_early_sketch, False, False
        if had_sketch:
            self._write(apart=False)
        return had_sketch

    def solve(self, gap: float, deadline: Deadline, challenge: Challenge) -> Solution:
        """With the days apart, `challenge` may add days while the solve goes on."""
        goal = Goal(self.site_costs.sum() + self.shifting, Expr.of(0.0), self._tie_break)
        if self.runs:
            return self.runs.solve(goal, gap, deadline, challenge)
        return solve(self._program, goal, gap, deadline, switches=self.keeps_switches)

    def _write(self, *, apart: bool) -> None:
        """With `apart`, each day has a program of its own."""
        problems = [days.problem for days in self._sets]
        self.runs = GeneratorRuns(problems[0]) if apart else None
        self._program = self.runs.program if self.runs else Program()
        self.first_stages, self.shifting = (
            ([self.runs.first_stage], Expr.of(0.0))
            if self.runs
            else open_portfolio(self._program, problems, self._shifts)
        )
        self._worst_totals = self._program.variables(len(problems), -np.inf)
        self._tie_break = Expr.of(0.0)
        """Without it, the days that are not the worst would be dispatched anyhow."""
        for site, days in enumerate(self.days):
            for z in days:
                self._write_day(site, z)

    def _write_day(self, site: int, z: Floats) -> None:
        first_stage, errors = self.first_stages[site], self._sets[site].errors(Expr.of(z))
        if self.runs:
            self.runs.add_day(self._worst_totals[site], first_stage.problem.forecast, errors)
            return
        detail = Detail(merged=FINE_SKETCH if self._merges_early else ROUGH_SKETCH, merged_early=self._merges_early)
        dispatch = add_day(first_stage, first_stage.problem.forecast, errors, detail)
        self._has_early_sketch |= self._merges_early and any(fleet.bulk for fleet in dispatch.fleets.values())
        self._program.at_least(self._worst_totals[site], dispatch.money + dispatch.penalty)
        self._tie_break += MILDER_DAYS_WEIGHT * (dispatch.money + dispatch.penalty)
