"""`robust`: the commitments whose worst day costs least, by column-and-constraint generation (Zhu 2026, §4.2).

A master program decides against the bad days known so far, and bounds the optimum from below. An adversary per
site answers with worse days. Once he finds none, he proves an upper bound. The master relaxes the switches until
the adversary meets a day on which they bind.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from ...assets.stage import ROUGH_SKETCH, Detail
from ...core.arrays import Floats
from ...network.shifts import open_portfolio
from ...program.builder import Program
from ...program.expression import Expr
from ...program.highs import Deadline, OutOfTime
from ...program.solve import Goal, gap_base, solve
from ...program.threads import in_parallel
from ..dispatch import add_day
from ..solve_day import round_like_the_forecast
from ..worst_case.budgets import BudgetSet
from ..worst_case.physical import MILDER_DAYS_WEIGHT, PhysicalAdversary
from .deterministic import deterministic
from .outcome import Outcome, PlanRequest
from .worst_day import PROOF_MARGIN, worst_day_outcome

_DAYS_PER_ROUND = 2
"""So many bad days of a site join the master in a round. More mean fewer rounds, with a larger master in each."""
_DAYS_RETRIED = 12
"""A search starts from so many of the latest bad days. Each costs an ascent, and often is still bad."""
_MOST_IDLE_ROUNDS = 8
"""A round that finds no new day is followed by a closer solve of the master, up to this many times."""
_SEARCH_SHARE_OF_GAP = 0.7
"""While rounds still find new days, they go on until this share of the gap is left. The proof needs the rest."""
_LEAST_PROOF_SHARE_OF_GAP = 0.02
"""With less of the gap left than this, no proof would close it in time, so the proof aims at a wider one."""
_LEAST_SLIVER_SHARE_OF_GAP = 0.01
"""A penalty below this share of the gap is not worth further rounds."""
_LOOSEST_MASTER_GAP = 0.01
"""A share of the cost, for while the bounds are far apart. A looser master is faster, and proposes worse plans."""
_UNDERESTIMATE = 1e-7
"""In money. A day that costs this much more than the master thought is news to it, and not the solver's noise."""
_LEAST_TOLERANCE = 1e-12
"""In money. It keeps a gap of zero from being divided by."""


def robust(request: PlanRequest) -> Outcome:
    sets = [BudgetSet.of(problem) for problem in request.problems]
    if all(days.is_certain for days in sets):
        return deterministic(request)
    search = _MasterAndAdversaries(request, sets)
    plan = search.run()
    outcome = worst_day_outcome(plan.adversaries, plan.commitments, plan.shifting, plan.upper - search.lower)
    rough = request.sharing > 1 and not outcome.is_within(request.settings.gap)
    return replace(outcome, rounds=tuple(search.rounds), rough=rough)


@dataclass
class _Candidate:
    """Commitments that the master has proposed, with the adversaries who search against them. Lists are by site."""

    commitments: list[Mapping[str, Floats]]
    shifting: float
    """The cost of moving load between the sites."""
    adversaries: list[PhysicalAdversary]
    promised: Sequence[float] = ()
    """What the master took each site's worst day to cost."""
    upper: float = np.inf
    """Proved: no day of the sets has a higher total."""

    @property
    def total(self) -> float:
        """The money and the penalties of the worst days found."""
        return self.shifting + sum(adversary.worst.solution.total for adversary in self.adversaries)

    @property
    def lower(self) -> float:
        """What those days are proved to cost."""
        return self.shifting + sum(adversary.lower_bound for adversary in self.adversaries)

    @property
    def penalty(self) -> float:
        return self.total - self.money

    @property
    def rank(self) -> float:
        """The penalty counts twice, so that of two nearly equal plans the one that keeps its promises wins."""
        return self.total + self.penalty

    @property
    def money(self) -> float:
        return self.shifting + sum(adversary.worst.solution.money for adversary in self.adversaries)


class _MasterAndAdversaries:
    def __init__(self, request: PlanRequest, sets: Sequence[BudgetSet]) -> None:
        self.request, self.sets = request, sets
        self.gap = request.settings.gap
        self.master = Program()
        self.first_stages, self.shifting = open_portfolio(self.master, [days.problem for days in sets], request.shifts)
        self.worst_totals = self.master.variables(len(sets), -np.inf)
        self.master_days: list[list[Floats]] = [[] for _ in sets]
        self.tie_break = Expr.of(0.0)
        """Without it, the days that are not the worst would be dispatched anyhow."""
        self.lower = -np.inf
        self.keeps_switches = False
        self.rounds: list[tuple[float, float]] = []
        for site, days in enumerate(sets):
            self._add(site, np.zeros(len(days.choices.step)))

    def run(self) -> _Candidate:
        deadline = self.request.deadline.share(0.95)
        if not any(first_stage.is_open for first_stage in self.first_stages):
            candidate = self._attack([{} for _ in self.sets], 0.0, deadline)
            self.rounds.append((candidate.lower, np.inf))
            self._prove(candidate, self.gap * gap_base(candidate.money) - (candidate.total - candidate.lower), deadline)
            self.lower = candidate.lower
            self.rounds.append((self.lower, candidate.upper))
            return candidate

        for first_stage in self.first_stages:
            round_like_the_forecast(first_stage, deadline.share(0.2))
        best: _Candidate | None = None
        proved: list[_Candidate] = []
        while True:
            best = self._improve(best, deadline.share(0.6))  # the rest is kept to prove the best plan so far
            total_before_proof = best.total
            tolerance = self.gap * gap_base(best.money)
            room = self.lower + tolerance - total_before_proof
            if room <= _LEAST_PROOF_SHARE_OF_GAP * tolerance:
                room = max(tolerance, (total_before_proof - self.lower) / 4)
            self._prove(best, room, deadline)
            proved.append(best)
            # Only a worse day that the proof has turned up is a reason to go on.
            if (
                best.upper <= self.lower + self._leeway(best) * tolerance
                or best.total <= total_before_proof
                or not self._learn(best)
            ):
                return min(reversed(proved), key=lambda plan: plan.upper)

    def _improve(self, best: _Candidate | None, deadline: Deadline) -> _Candidate:
        """Alternate master and ascent until the best plan's worst day is near the lower bound."""
        idle_rounds = 0
        with suppress(OutOfTime):
            while True:
                candidate = self._propose(deadline, best)
                best = min(best or candidate, candidate, key=lambda plan: plan.rank)
                self.rounds.append((self.lower, best.total))
                tolerance = self.gap * gap_base(best.money)
                learnt = self._learn(candidate)
                idle_rounds += not learnt
                leeway = self._leeway(best) if best is not candidate or not learnt else 1
                is_near = best.total - self.lower <= (_SEARCH_SHARE_OF_GAP if learnt else 1) * tolerance * leeway
                if (is_near and not self._has_a_sliver(best)) or (not learnt and idle_rounds > _MOST_IDLE_ROUNDS):
                    break
        if best is None:
            raise OutOfTime("no plan was found within the time limit")
        return best

    def _leeway(self, plan: _Candidate) -> float:
        """How many times its own gap a site of a portfolio may leave open, once its rounds stop gaining.

        A site whose earnings cancel its costs has next to no gap of its own, so this goes by its turnover.
        """
        other_sites = self.request.sharing - 1
        turnover = sum(adversary.relaxed.turnover for adversary in plan.adversaries)
        return 1 + other_sites / 3 * turnover / gap_base(plan.money)

    def _has_a_sliver(self, plan: _Candidate) -> bool:
        """Whether the gap hides a little shortfall, which a few closer rounds may well avoid."""
        share = plan.penalty / (self.gap * gap_base(plan.money) + _LEAST_TOLERANCE)
        return _LEAST_SLIVER_SHARE_OF_GAP < share < 1 and len(self.rounds) < _MOST_IDLE_ROUNDS

    def _propose(self, deadline: Deadline, best: _Candidate | None) -> _Candidate:
        """The master's commitments with their worst days."""
        # While the bounds are far apart, the master need not be solved closely.
        open_gap = 1.0 if best is None else (best.total - self.lower) / gap_base(best.money)
        gap = max(self.gap * (self._leeway(best) if best else 1) / 3, min(open_gap / 5, _LOOSEST_MASTER_GAP))
        if best and self._has_a_sliver(best):
            gap = min(gap, best.penalty / gap_base(best.money) / 2)
        site_costs = Expr.stack(first_stage.money for first_stage in self.first_stages) + self.worst_totals
        solution = solve(
            self.master,
            Goal(site_costs.sum() + self.shifting, Expr.of(0.0), self.tie_break),
            gap,
            deadline,
            switches=self.keeps_switches,
        )
        self.lower = max(self.lower, solution.bound)
        commitments = [first_stage.values(solution) for first_stage in self.first_stages]
        plan = self._attack(commitments, float(solution[self.shifting][0]), deadline)
        return replace(plan, promised=solution[site_costs].tolist())

    def _attack(self, commitments: Sequence[Mapping[str, Floats]], shifting: float, deadline: Deadline) -> _Candidate:
        adversaries = [
            PhysicalAdversary(days, fixed, self.gap / 4) for days, fixed in zip(self.sets, commitments, strict=True)
        ]

        def attack(site: int, site_deadline: Deadline) -> None:
            # Any bad day will do against a plan for the forecast alone.
            adversaries[site].search(
                site_deadline, self.master_days[site][-_DAYS_RETRIED:], shake=len(self.master_days[site]) > 1
            )

        in_parallel(attack, range(len(adversaries)), deadline)
        return _Candidate(list(commitments), shifting, adversaries)

    def _prove(self, plan: _Candidate, tolerance: float, deadline: Deadline) -> None:
        site_tolerance = PROOF_MARGIN * tolerance / len(plan.adversaries)
        bounds = in_parallel(
            lambda adversary, site_deadline: adversary.prove(site_tolerance, site_deadline), plan.adversaries, deadline
        )
        plan.upper = max(min(plan.upper, plan.shifting + sum(bounds)), plan.total)
        if self.lower > -np.inf:
            self.rounds.append((self.lower, plan.upper))

    def _learn(self, plan: _Candidate) -> bool:
        """Show the master the days that cost more than it thought. Returns whether any of that was new to it."""
        days_before = sum(map(len, self.master_days))
        kept_switches = self.keeps_switches
        self.keeps_switches |= any(adversary.switches_bind for adversary in plan.adversaries)
        for site, adversary in enumerate(plan.adversaries):
            days = adversary.worse_than(plan.promised[site] + _UNDERESTIMATE)
            new = [day.z for day in days if not any(np.array_equal(day.z, z) for z in self.master_days[site])]
            for z in new[:_DAYS_PER_ROUND]:
                self._add(site, z)
        return sum(map(len, self.master_days)) > days_before or self.keeps_switches != kept_switches

    def _add(self, site: int, z: Floats) -> None:
        first_stage = self.first_stages[site]
        dispatch = add_day(
            first_stage, first_stage.problem.forecast, self.sets[site].errors(Expr.of(z)), Detail(merged=ROUGH_SKETCH)
        )
        self.master.at_least(self.worst_totals[site], dispatch.money + dispatch.penalty)
        self.tie_break += MILDER_DAYS_WEIGHT * (dispatch.money + dispatch.penalty)
        self.master_days[site].append(z)
