"""The worst day of a budgeted set at the real site, where every switch holds.

Searching by the gradient and proving by duality both need a linear dispatch. Where relaxing the switches is provably
exact, the linear adversary's answer stands. Elsewhere the real worst day is enclosed:

- From below: the bad days that he finds are dispatched again, with every switch.
- From above: in a small set, so is every other day. In a larger one, each switch that may bind is held on one side on
  all days. That dispatch is linear again, and the real site can follow it, so its worst day is no cheaper.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import islice

import numpy as np

from ...assets.fleet.keys import Fleet
from ...assets.fleet.vehicles import minimum_switch, one_way_switch, threshold_switch
from ...assets.stage import Detail, FirstStage
from ...core.arrays import Flags, Floats
from ...core.errors import SolverError
from ...program.builder import ZERO_KW, Program, Switch
from ...program.expression import Expr
from ...program.highs import Deadline, Infeasible, OutOfTime
from ...program.solution import Goal, gap_base
from ...program.solve import solve
from ..dispatch import Dispatch, add_day
from .adversary import MILDER_DAYS_WEIGHT, Adversary, Aim, BadDay
from .battery_bound import battery_bounds
from .budgets import BudgetSet
from .one_battery import has_one_battery_bound
from .prover import Prover, never_sheds_load
from .switches import never_burns_energy, switches_that_may_bind

_MOST_DAYS_LISTED = 400
"""A day takes up to some tens of milliseconds, so a set of this size is dispatched in seconds."""
_SUMMITS_DISPATCHED = 3
"""Of the bad days that one search finds. The master takes no more than that in a round."""
_MOST_RESTRICTIONS = 6
"""Tries at the sides on which to hold the switches. Each knows one more bad day, and takes longer."""
_PROBED_BOUNDS = {False: 10, True: 400}
"""How far a quick and a thorough probe go. Each takes 10 to 50 ms, and a worse day mostly turns up among the first."""
_DIRECTIONS_GAP = 1e-3
"""Directions need only be good: whichever are chosen, the bound that they give is proved afterwards."""


class PhysicalAdversary:
    """With `aim` "penalty" he looks only for the day on which most promises are broken."""

    def __init__(
        self,
        days: BudgetSet,
        commitments: Mapping[str, Floats],
        gap: float,
        detail: Detail | None = None,
        aim: Aim = "cost",
    ) -> None:
        self.days, self.problem = days, days.problem
        self.relaxed = Adversary(days, commitments, gap, detail, aim)
        self.switches_bind = False
        """Whether a day was seen that costs more than its relaxation."""
        self._may_bind = switches_that_may_bind(self.problem, commitments, priced=aim == "cost")
        if self._doubtful_switches(self.relaxed.dispatch) and never_burns_energy(self.relaxed):
            self._may_bind = {}
        self.is_linear = not self._doubtful_switches(self.relaxed.dispatch)
        """Whether relaxing the switches is proved to change no day's cost."""
        self._dispatched: dict[bytes, BadDay] = {}
        self._relaxed_prover = self._prover(self.relaxed)

    @property
    def worst(self) -> BadDay:
        return max(self._bad_days, key=lambda day: day.solution.total)

    @property
    def lower_bound(self) -> float:
        """Some day is proved to have at least this total."""
        return max((day.solution.bound for day in self._bad_days), default=-np.inf)

    def worse_than(self, total: float) -> list[BadDay]:
        """The days found above this total, worst first."""
        return sorted(
            (day for day in self._bad_days if day.solution.total > total), key=lambda day: -day.solution.total
        )

    def search(self, deadline: Deadline, starts: Sequence[Floats] = (), *, shake: bool = False) -> BadDay:
        """Finds a bad day fast, and proves nothing. With `shake` it goes on from variants of that day."""
        self.relaxed.search(deadline, starts)
        if shake:
            self.relaxed.shake(deadline)
        self._dispatch_summits(deadline, starts)
        return self.worst

    def probe(self, tolerance: float, deadline: Deadline, *, thoroughly: bool) -> None:
        """Search on as the battery bound would begin. That finds the stretches of a day that drain the battery."""
        if self.is_linear and not self.relaxed.is_sketched and has_one_battery_bound(self.relaxed):
            enough = self.worst.solution.total + tolerance
            with suppress(SolverError):
                for bound in islice(battery_bounds(self.relaxed, tolerance, deadline), _PROBED_BOUNDS[thoroughly]):
                    if bound <= enough or self.worst.solution.total > enough:
                        break

    def search_thoroughly(self, deadline: Deadline) -> None:
        """For commitments that are searched against only once."""
        self.relaxed.search_thoroughly(deadline)
        self._dispatch_summits(deadline.share(0.4))

    def start_proof_from(self, hints: Mapping[str, Sequence[Floats]]) -> None:
        """The forecast day's schedules of large fleets, which the proof would otherwise have to work out."""
        self._relaxed_prover.hints = hints

    def prepare_proof(self, deadline: Deadline) -> None:
        """The part of the proof that needs no bad day, and so may run in another thread while he searches."""
        if self.is_linear:
            self._relaxed_prover.bound_by_moves(deadline)

    def prove(self, tolerance: float, deadline: Deadline, refuted_above: float = np.inf) -> float:
        """An upper bound on every day's total, sought until it is within `tolerance` of the worst day found.

        The search may end once it meets a day that is dearer than `refuted_above`.
        """
        if self.is_linear:
            return self._relaxed_prover.prove(tolerance, deadline, refuted_above)
        if self.days.choices.count <= _MOST_DAYS_LISTED and not self.relaxed.is_sketched:
            with suppress(SolverError):
                return self._bound_by_listing(deadline.share(0.6))
        bound = np.inf
        with suppress(SolverError):
            bound = self._bound_by_restricting(tolerance, deadline)
        return max(bound, self.worst.solution.total)

    @property
    def _bad_days(self) -> list[BadDay]:
        """If time ran out before any day was dispatched with its switches, the relaxed ones have to do."""
        return list(self._dispatched.values()) or self.relaxed.summits

    def _doubtful_switches(self, dispatch: Dispatch) -> list[tuple[Switch, Flags]]:
        """Each switch of this day that may bind, with the entries in which it may."""
        stage = dispatch.stage
        doubtful = []
        for switch in stage.program.switches:
            if switch.name in self._may_bind:
                entries = self._may_bind[switch.name][stage.switch_steps[switch.name]]
                doubtful.append((switch, entries & (switch.first_max > 0) & (switch.second_max > 0)))
        return [(switch, entries) for switch, entries in doubtful if entries.any()]

    def _dispatch_summits(self, deadline: Deadline, others: Iterable[Floats] = ()) -> None:
        if not self.is_linear:
            summits = sorted(self.relaxed.summits, key=lambda day: -day.solution.total)[:_SUMMITS_DISPATCHED]
            with suppress(OutOfTime):
                for z in (*(day.z for day in summits), *others):
                    self._dispatch(z, deadline.share(0.3))

    def _dispatch(self, z: Floats, deadline: Deadline) -> BadDay:
        """The day with every switch. It is solved only until it is seen to be no worse than the worst so far."""
        if z.tobytes() not in self._dispatched:
            relaxed = self.relaxed
            day = BadDay(z, relaxed.evaluate(z, deadline)[0], relaxed.dispatch)
            values, relaxed_total = day.solution.values, day.solution.total
            if any(switch.broken(values)[entries].any() for switch, entries in self._doubtful_switches(day.dispatch)):
                first_stage = FirstStage(Program(), self.problem, relaxed.commitments)
                dispatch = self._add_day(first_stage, z, relaxed.detail)
                goal = replace(dispatch.goal, money=dispatch.goal.money * float(relaxed.aim == "cost"))
                harmless_total = self.lower_bound - 2 * relaxed.gap * gap_base(self.worst.solution.money)
                solution = solve(
                    first_stage.program, goal, relaxed.gap, deadline, bound=max(relaxed_total, harmless_total)
                )
                day = BadDay(z, solution, dispatch)
                self.switches_bind |= solution.total > relaxed_total + relaxed.gap * gap_base(solution.money)
            self._dispatched[z.tobytes()] = day
        return self._dispatched[z.tobytes()]

    def _add_day(self, first_stage: FirstStage, z: Floats, detail: Detail) -> Dispatch:
        return add_day(first_stage, self.problem.forecast, self.days.errors(Expr.of(z)), detail)

    def _bound_by_listing(self, deadline: Deadline) -> float:
        return max(self._dispatch(z, deadline).solution.total for z in self.days.choices.all_allowed())

    def _bound_by_restricting(self, tolerance: float, deadline: Deadline) -> float:
        restricted = self._best_restriction(tolerance, deadline.share(0.5))
        # What the restriction itself costs, no proof can win back.
        restriction_cost = restricted.worst.solution.total - self.worst.solution.total
        bound = self._prover(restricted).prove(
            max(tolerance - restriction_cost, tolerance / 4, restriction_cost / 4), deadline.share(0.8)
        )
        with suppress(OutOfTime):
            self._dispatch(restricted.worst.z, deadline.share(0.5))
        # A linear day may shed more load than there is. That pays only to feed a charger that is held on.
        if self._holds_chargers_on(restricted.detail.sides) and not never_sheds_load(restricted, deadline):
            return np.inf
        return bound

    def _best_restriction(self, tolerance: float, deadline: Deadline) -> Adversary:
        """Sides that suit the bad days so far are tried, and the day that suits them least joins those days."""
        bad_days = [self.worst]
        tried: list[Adversary] = []
        with suppress(OutOfTime, Infeasible):
            while len(tried) < _MOST_RESTRICTIONS:
                restricted = self._restricted_for(bad_days, deadline.share(0.4))
                restricted.search(deadline, [day.z for day in bad_days])
                tried.append(restricted)
                worst = restricted.shake(deadline.share(0.3))
                is_new = not any(np.array_equal(worst.z, day.z) for day in bad_days)
                bad_days.append(self._dispatch(worst.z, deadline.share(0.4)))
                if not is_new or worst.solution.total <= self.worst.solution.total + tolerance / 2:
                    break
        if not tried:
            raise SolverError("no sides were found on which to hold the switches")
        return min(tried, key=lambda adversary: adversary.worst.solution.total)

    def _restricted_for(self, bad_days: Sequence[BadDay], deadline: Deadline) -> Adversary:
        """Vehicles keep to the sides of the last of these days. Grid and batteries take what is best for them all."""
        relaxed = self.relaxed
        last_day = bad_days[-1]
        lockable = {"grid", *(storage.name for storage in self.problem.site.storages)}
        sides = {
            switch.name: np.where(entries, switch.first.at(last_day.solution.values) > ZERO_KW, np.nan)
            for switch, entries in self._doubtful_switches(last_day.dispatch)
            if switch.name not in lockable
        }
        detail = replace(relaxed.detail, sides=sides)
        commitments = dict(relaxed.commitments)
        locks = {name: steps for name, steps in self._may_bind.items() if name in lockable}
        problem = self.problem.locking(locks)
        if locks:
            first_stage = FirstStage(Program(), problem, commitments)
            worst = first_stage.program.variables(1, -np.inf)
            dispatches = [self._add_day(first_stage, day.z, detail) for day in bad_days]
            totals = Expr.stack(day.money * float(relaxed.aim == "cost") + day.penalty for day in dispatches)
            first_stage.program.at_least(worst, totals)
            goal = Goal(
                worst + first_stage.money * float(relaxed.aim == "cost"), Expr.of(0.0), MILDER_DAYS_WEIGHT * totals
            )
            solution = solve(first_stage.program, goal, max(relaxed.gap, _DIRECTIONS_GAP), deadline, switches=False)
            commitments |= first_stage.values(solution)
        return Adversary(replace(self.days, problem=problem), commitments, relaxed.gap, detail, relaxed.aim)

    def _holds_chargers_on(self, sides: Mapping[str, Floats]) -> bool:
        names = [name(fleet) for fleet in self.problem.site.of(Fleet) for name in (minimum_switch, threshold_switch)]
        return any(np.any(sides[name] == 1) for name in names if name in sides)

    def _prover(self, adversary: Adversary) -> Prover:
        """A large fleet has no switches in the program, so its prover is told where it must not burn energy."""
        burning = {
            name: self._may_bind[switch]
            for name, part in adversary.dispatch.fleets.items()
            if part.bulk and (switch := one_way_switch(part.terms.stays.fleet)) in self._may_bind
        }
        return Prover(adversary, burning)
