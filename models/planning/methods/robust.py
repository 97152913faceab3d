"""`robust`: the commitments whose worst day costs least, by column-and-constraint generation (Zhu 2026, §4.2).

A master program decides against the bad days known so far, and bounds the optimum from below. An adversary per
site answers with worse days. Once he finds none, he proves an upper bound. The master relaxes the switches until
the adversary meets a day on which they bind.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from ...core.arrays import Floats
from ...program.highs import Deadline, OutOfTime
from ...program.solution import Solution, gap_base
from ...program.threads import in_parallel
from ..last_dispatch import last_dispatch
from ..solve_day import round_like_the_forecast
from ..worst_case.budgets import BudgetSet
from ..worst_case.physical import PhysicalAdversary
from .deterministic import deterministic
from .outcome import Outcome, PlanRequest
from .robust_candidate import Candidate
from .robust_master import Master
from .robust_rule import best_by_rule, suits_a_rule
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
_RUNS_SHARE_OF_GAP = 0.75
"""For a master that decides generators' runs. It hears of worse days as it goes, so it is solved closely at once."""
_CHALLENGE_SHARE_OF_GAP = 0.1
"""A day that is worse than that master thinks by less than this is not worth slowing it."""
_IMPROVING_TIME = 0.6
"""The share of the time for better plans. The rest is kept to prove the best so far."""
_LARGE_FLEET_TIME = 0.4
"""The same with a large fleet, whose proof needs the forecast day's dispatch and a large program."""
_RUNS_TIME = 0.95
"""The same where the master decides generators' runs, whose challenges have done most of the proof."""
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
    decisions = tuple(
        replace(decision, schedule=plan.schedules.get(site)) for site, decision in enumerate(outcome.decisions)
    )
    return replace(outcome, decisions=decisions, rounds=tuple(search.rounds), rough=rough)


class _MasterAndAdversaries:
    def __init__(self, request: PlanRequest, sets: Sequence[BudgetSet]) -> None:
        self.request, self.sets = request, sets
        self.gap = request.settings.gap
        self.master = Master(sets, request.shifts)
        self.lower = -np.inf
        self.rounds: list[tuple[float, float]] = []

    def run(self) -> Candidate:
        deadline = self.request.deadline.share(0.95)
        if not any(first_stage.is_open for first_stage in self.master.first_stages):
            candidate = self._attack([{} for _ in self.sets], 0.0, deadline)
            self.rounds.append((candidate.lower, np.inf))
            self._prove(candidate, self.gap * gap_base(candidate.money) - (candidate.total - candidate.lower), deadline)
            self.lower = candidate.lower
            self.rounds.append((self.lower, candidate.upper))
            return candidate

        for first_stage in self.master.first_stages:
            round_like_the_forecast(first_stage, deadline.share(0.2))
        best: Candidate | None = None
        proved: list[Candidate] = []
        if suits_a_rule(self.sets):
            ruled, best = best_by_rule(self._proposals(deadline), self.gap, deadline)
            if ruled:
                proved.append(ruled)
                if ruled.is_within(self.gap, self.lower) or deadline.has_stopped_work:
                    self.rounds.append((self.lower, ruled.upper))
                    return ruled
        while True:
            share = _RUNS_TIME if self.master.runs else _IMPROVING_TIME
            best = self._improve(best, deadline.share(_LARGE_FLEET_TIME if self.master.has_large_fleet else share))
            total_before_proof = best.total
            tolerance = self.gap * gap_base(best.money)
            room = self.lower + tolerance - total_before_proof
            if room <= _LEAST_PROOF_SHARE_OF_GAP * tolerance:
                room = max(tolerance, (total_before_proof - self.lower) / 4)
            self._prove(best, room, deadline, may_be_refuted=not deadline.has_stopped_work)
            proved.append(best)
            # Only a worse day that the proof has turned up is a reason to go on.
            if (
                best.upper <= self.lower + self._leeway(best) * tolerance
                or best.total <= total_before_proof
                or not self._learn(best)
            ):
                if best.total > total_before_proof + room and best.upper > best.total + room:  # it was given up in vain
                    self._prove(best, room, deadline)
                return min(reversed(proved), key=lambda plan: plan.upper)

    def _proposals(self, deadline: Deadline) -> Iterator[tuple[Candidate, float]]:
        """The master's plans with the lower bound so far, for as long as their worst days are news to it."""
        candidate: Candidate | None = None
        while candidate is None or self._learn(candidate):
            candidate = self._propose(deadline.share(_IMPROVING_TIME), candidate)
            self.rounds.append((self.lower, candidate.total))
            yield candidate, self.lower

    def _improve(self, best: Candidate | None, deadline: Deadline) -> Candidate:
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
                if not learnt:  # it knows the worst days, and still underrates them
                    self.master.write_out_vehicles()
        if best is None:
            raise OutOfTime("no plan was found within the time limit")
        return best

    def _leeway(self, plan: Candidate) -> float:
        """How many times its own gap a site of a portfolio may leave open, once its rounds stop gaining.

        A site whose earnings cancel its costs has next to no gap of its own, so this goes by its turnover.
        """
        other_sites = self.request.sharing - 1
        turnover = sum(adversary.relaxed.turnover for adversary in plan.adversaries)
        return 1 + other_sites / 3 * turnover / gap_base(plan.money)

    def _has_a_sliver(self, plan: Candidate) -> bool:
        """Whether the gap hides a little shortfall, which a few closer rounds may well avoid."""
        share = plan.penalty / (self.gap * gap_base(plan.money) + _LEAST_TOLERANCE)
        return _LEAST_SLIVER_SHARE_OF_GAP < share < 1 and len(self.rounds) < _MOST_IDLE_ROUNDS

    def _propose(self, deadline: Deadline, best: Candidate | None) -> Candidate:
        """The master's commitments with their worst days."""
        # While the bounds are far apart, the master need not be solved closely.
        open_gap = 1.0 if best is None else (best.total - self.lower) / gap_base(best.money)
        gap = max(self.gap * (self._leeway(best) if best else 1) / 3, min(open_gap / 5, _LOOSEST_MASTER_GAP))
        if best and self._has_a_sliver(best):
            gap = min(gap, best.penalty / gap_base(best.money) / 2)
        if self.master.runs:
            gap = _RUNS_SHARE_OF_GAP * self.gap
        solution = self.master.solve(gap, deadline, partial(self._challenge, deadline))
        self.lower = max(self.lower, solution.bound)
        return self._attacked(solution, deadline)

    def _challenge(self, deadline: Deadline, solution: Solution, is_best: bool) -> None:
        """Show the master the days that cost noticeably more under this solution than it thinks."""
        plan = self._attacked(solution, deadline)
        margin = _CHALLENGE_SHARE_OF_GAP * self.gap * gap_base(plan.money)
        if not self._add_days(plan, margin):
            for adversary in plan.adversaries:
                adversary.probe(2 * margin, deadline, thoroughly=is_best)
            self._add_days(plan, margin)

    def _attacked(self, solution: Solution, deadline: Deadline) -> Candidate:
        master = self.master
        commitments = [first_stage.values(solution) for first_stage in master.first_stages]
        plan = self._attack(commitments, float(solution[master.shifting][0]), deadline)
        return replace(plan, promised=solution[master.site_costs].tolist())

    def _attack(self, commitments: Sequence[Mapping[str, Floats]], shifting: float, deadline: Deadline) -> Candidate:
        adversaries = [
            PhysicalAdversary(days, fixed, self.gap / 4) for days, fixed in zip(self.sets, commitments, strict=True)
        ]

        def attack(site: int, site_deadline: Deadline) -> None:
            # Any bad day will do against a plan for the forecast alone.
            known = self.master.days[site]
            adversaries[site].search(site_deadline, known[-_DAYS_RETRIED:], shake=len(known) > 1)

        in_parallel(attack, range(len(adversaries)), deadline)
        return Candidate(list(commitments), shifting, adversaries)

    def _prove(self, plan: Candidate, tolerance: float, deadline: Deadline, *, may_be_refuted: bool = False) -> None:
        """With `may_be_refuted`, it is given up on meeting a day that calls for other commitments anyway."""
        site_tolerance = PROOF_MARGIN * tolerance / len(plan.adversaries)

        def prove(site: int, site_deadline: Deadline) -> float:
            adversary = plan.adversaries[site]
            if adversary.relaxed.is_sketched and site not in plan.schedules:
                problem = adversary.problem
                day = last_dispatch(
                    problem, problem.forecast, plan.commitments[site], self.gap, site_deadline.share(0.5)
                )
                plan.schedules[site] = day.schedule
                adversary.start_proof_from(day.hints)
            refuted_above = adversary.worst.solution.total + tolerance if may_be_refuted else np.inf
            return adversary.prove(site_tolerance, site_deadline, refuted_above)

        bounds = in_parallel(prove, range(len(plan.adversaries)), deadline)
        plan.upper = max(min(plan.upper, plan.shifting + sum(bounds)), plan.total)
        if self.lower > -np.inf:
            self.rounds.append((self.lower, plan.upper))

    def _learn(self, plan: Candidate) -> bool:
        """Show the master the days that cost more than it thought. Returns whether any of that was new to it."""
        if needs_switches := not self.master.keeps_switches and any(one.switches_bind for one in plan.adversaries):
            self.master.keep_switches()
        return self._add_days(plan) or needs_switches

    def _add_days(self, plan: Candidate, margin: float = 0.0) -> bool:
        master, is_news = self.master, False
        for site, adversary in enumerate(plan.adversaries):
            days = adversary.worse_than(plan.promised[site] + margin + _UNDERESTIMATE)
            new = [day.z for day in days if not any(np.array_equal(day.z, z) for z in master.days[site])]
            for z in new[:_DAYS_PER_ROUND]:
                master.add(site, z)
            is_news |= bool(new)
        return is_news
