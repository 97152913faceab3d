"""Branch and cut for units that are switched on and off, where cuts tell what the rest of the site then costs."""

from __future__ import annotations

import heapq
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace

import numpy as np

from ..core.arrays import Floats
from ..core.tolerances import SOLVER_NOISE
from .builder import Program
from .cutting_planes import Cuts, Subproblem
from .expression import Expr
from .highs import Basis, Deadline, Infeasible, OutOfTime
from .run_counts import WHOLE, Switching, add_counts, count_to_branch_on, decisions_of
from .solution import Goal, Solution, gap_base

Challenge = Callable[[Solution, bool], object]
"""Is shown a solution, and whether that is about to count as the best. It may answer by including subproblems."""

_ROOT_CUTS = (0.5, 0.5, 0.5, 0.5, 0.3, 0.3, 0.3, 0.2, 0.2, 0.1, 0.03, 0.01)
"""Before branching, cuts are taken this far from the master's solution towards its earlier ones, to steady them."""
_LATER_ROOT_CUTS = _ROOT_CUTS[-3:]
"""The same, after a new subproblem."""
_ROOT_CHALLENGES = 6
"""Before the first branch. Later ones mostly bring days that matter only to fractional solutions."""
_LATEST_SHARE = 0.3
"""The weight of the latest solution among those earlier ones."""
_INWARD = 1e-4
"""A cut is taken this far towards half on. At whole numbers, the solver may give a needlessly weak one."""
_BRANCHES_BETWEEN_CUTS = 5
"""Cuts at fractional solutions raise the bound, and each round of them takes as long as this many branches."""
_BRANCHES_BETWEEN_CHALLENGES = 40
"""A tree that lacks an important subproblem is wasted, so fractional solutions are challenged too, this often."""
_CUT_SHARE_OF_GAP = 0.01
"""A cut that is broken by less than this share of the gap is left out."""
_LAST_TIME_SHARE = 0.6
"""With no more than this left of the time, and no fair solution yet, finding one matters more than challenges."""

# Shares of the money at stake.
_DIVE_SHARE = 0.025
"""A dive for a better solution ends once it is this far above the lowest open node."""
_CHALLENGED_SHARE = 0.1
"""A solution that proves to be further than this above its node's bound is not worth a challenge."""
_OUTDATED_SHARE = 0.005
"""A tree is begun anew once new subproblems raise its root by this. Going on with it can take ten times the nodes."""


@dataclass(frozen=True, order=True)
class _Node:
    bound: float
    fewest: Floats = field(compare=False)
    """The limits of the counts, by kind, unit and step."""
    most: Floats = field(compare=False)
    values: Floats = field(compare=False)
    """The solution of its relaxation."""
    basis: Basis = field(compare=False)
    slopes: Floats = field(compare=False)
    """What one more unit of each decision costs there."""
    cuts: int = field(compare=False)
    """How many the relaxation had."""


class RunSearch:
    """The cuts and the bound are kept between solves, since further subproblems can only raise the cost."""

    def __init__(self, master: Program, units: Sequence[Switching]) -> None:
        self._master, self._cuts = master, Cuts(master, decisions_of(units))
        self._counts = add_counts(master, units)
        master.highs().with_quick_restarts()
        self._half_on = np.mean([self._extreme(units, sign) for sign in (1.0, -1.0)], axis=0)
        self._bound = -np.inf
        self._best: Solution | None = None
        self._cutoff = np.inf
        """A bound of at least this proves the gap of the best solution."""
        self._stake = 1.0
        """The money at the root, of which the search's tolerances are shares."""
        self._branches = 0

    def include(self, subproblem: Subproblem) -> None:
        self._cuts.include(subproblem, self._half_on)

    def solve(self, goal: Goal, gap: float, deadline: Deadline, challenge: Challenge | None = None) -> Solution:
        """The best solution found, with what was proved. The goal has to be the same in each call."""
        self._goal, self._gap, self._deadline, self._challenge = goal, gap, deadline, challenge
        self._last_seconds = _LAST_TIME_SHARE * deadline.left
        costs, constant = self._master.coefficients(goal.total)
        self._master.highs().set_cost(costs, constant)
        self._own_costs = costs[self._cuts.decisions.column]
        with suppress(OutOfTime):
            while not self._search():
                pass
        if self._best is None:
            raise OutOfTime("the solver found no solution within the time limit")
        return replace(self._best, bound=min(self._best.total, self._bound))

    def _search(self) -> bool:
        """Dive from the lowest open node, again and again. Returns False if the tree has to be begun anew."""
        root = self._root()
        self._reconsider_best()
        nodes, diving, closed = [root], None, np.inf
        while True:
            lowest = min((node.bound for node in (*nodes[:1], diving) if node), default=np.inf)
            self._bound = max(self._bound, min(lowest, closed))
            if max(lowest, self._bound) >= self._cutoff:
                return True
            node, subproblems = diving or heapq.heappop(nodes), len(self._cuts.subproblems)
            if (found := self._visit(node)) is None:
                found, closed = [], min(closed, node.bound)
            if len(self._cuts.subproblems) > subproblems:
                if self._root().bound > root.bound + _OUTDATED_SHARE * self._stake:
                    return False
                self._reconsider_best()
            deepest = min(self._cutoff, lowest + _DIVE_SHARE * self._stake) if self._best else np.inf
            diving = found.pop(0) if found and found[0].bound < deepest else None
            for other in found:
                heapq.heappush(nodes, other)

    def _visit(self, node: _Node) -> list[_Node] | None:
        """The nodes that take its place, the cheapest first. None if its own solution is whole, and truly priced."""
        if node.cuts < len(self._cuts):
            return self._relaxed(node.fewest, node.most, node.basis)
        if not (count := count_to_branch_on(node.values[self._counts], node.slopes, self._stake)):
            self._try(node)
            return [node] if node.cuts < len(self._cuts) else None
        self._branches += 1
        if self._branches % _BRANCHES_BETWEEN_CHALLENGES == 0:
            self._is_refuted(node.values, is_best=False)
        if self._branches % _BRANCHES_BETWEEN_CUTS == 0:
            self._cut(node.values, _INWARD, self._half_on)
        fewest, most, value = node.fewest.copy(), node.most.copy(), node.values[self._counts[count]]
        fewest[count], most[count] = np.ceil(value), np.floor(value)
        return sorted(self._relaxed(node.fewest, most, node.basis) + self._relaxed(fewest, node.most, node.basis))

    def _root(self) -> _Node:
        """With cuts. The first also gets the subproblems that challenges of its solution bring."""
        centre, fewest, most = self._half_on, np.zeros(self._counts.shape), np.full(self._counts.shape, np.inf)
        challenges_left = _ROOT_CHALLENGES if self._bound == -np.inf else 0
        shares: Sequence[float] = _ROOT_CUTS if challenges_left else _LATER_ROOT_CUTS
        while found := self._relaxed(fewest, most):
            self._bound, values = max(self._bound, found[0].bound), found[0].values
            if shares:
                self._cut(values, shares[0], centre)
                centre = centre + _LATEST_SHARE * (self._cuts.decisions.at(values) - centre)
                self._stake, shares = gap_base(self._money(values)), shares[1:]
            elif challenges_left and self._is_refuted(values, is_best=False):
                shares, challenges_left = _LATER_ROOT_CUTS, challenges_left - 1
            else:
                return found[0]
        raise Infeasible("the program has no solution")

    def _relaxed(self, fewest: Floats, most: Floats, basis: Basis | None = None) -> list[_Node]:
        """The node with these limits, unless it has no solution."""
        highs = self._master.highs()
        if basis:
            highs.start_from(basis)
        highs.set_bounds(self._counts.ravel(), fewest.ravel(), most.ravel())
        try:
            result = highs.solve(self._deadline)
        except Infeasible:
            return []
        slopes = self._own_costs + self._cuts.slopes()
        return [_Node(result.objective, fewest, most, result.values, highs.basis, slopes, len(self._cuts))]

    def _cut(self, values: Floats, share: float, towards: Floats) -> bool:
        """Cut off these values, with tangents that are taken this share of the way towards other decisions."""
        decisions = self._cuts.decisions.at(values)
        decisions = np.where(np.abs(decisions - np.round(decisions)) <= 2 * WHOLE, np.round(decisions), decisions)
        tolerance = _CUT_SHARE_OF_GAP * self._gap * self._stake
        return self._cuts.add(values, decisions + share * (towards - decisions), tolerance, self._deadline)

    def _is_refuted(self, values: Floats, *, is_best: bool) -> bool:
        """Whether a challenge of these values brings a new subproblem."""
        subproblems = len(self._cuts.subproblems)
        has_fair_plan = self._best is not None and self._best.total < self._bound + _CHALLENGED_SHARE * self._stake
        if self._challenge and (has_fair_plan or self._deadline.left >= self._last_seconds):
            self._challenge(self._solution(values), is_best)
        return len(self._cuts.subproblems) > subproblems

    def _try(self, node: _Node) -> None:
        """Learn what a node's whole decisions cost, and keep them if they are the best."""
        to_beat = self._best.total if self._best else np.inf
        solution = self._priced(node.values, to_beat)
        is_promising = solution and solution.total < node.bound + _CHALLENGED_SHARE * self._stake
        if solution and is_promising and self._is_refuted(solution.values, is_best=True):
            solution = self._priced(node.values, to_beat)
        self._keep(solution)

    def _reconsider_best(self) -> None:
        """New subproblems may have made it dearer."""
        if self._best:
            self._keep(self._priced(self._best.values, np.inf))

    def _keep(self, solution: Solution | None) -> None:
        if solution:
            self._best = solution
            self._cutoff = solution.total - self._gap * gap_base(self._money(solution.values)) - SOLVER_NOISE

    def _priced(self, values: Floats, to_beat: float) -> Solution | None:
        """The solution with these whole decisions, unless cuts show on the way that it does not beat that total."""
        counts = np.round(values[self._counts])
        found = self._relaxed(counts, counts)
        for share in (_INWARD, 0.0):
            if found and found[0].bound < to_beat and self._cut(found[0].values, share, self._half_on):
                found = self._relaxed(counts, counts)
        return self._solution(found[0].values) if found and found[0].bound < to_beat else None

    def _solution(self, values: Floats) -> Solution:
        money, penalty = (float(part.at(values).sum()) for part in (self._goal.money, self._goal.penalty))
        return Solution(values, money, penalty, -np.inf)

    def _money(self, values: Floats) -> float:
        """The goal's money. If the ceilings hold penalties too, the mean of the subproblems' money stands for them."""
        priced = [subproblem for subproblem in self._cuts.subproblems if subproblem.money.weight.any()]
        if not any(subproblem.has_penalty for subproblem in priced):
            return float(self._goal.money.at(values).sum())
        own_money = self._own_costs @ self._cuts.decisions.at(values)
        return float(own_money + np.mean([subproblem.money.at(subproblem.values) for subproblem in priced]))

    def _extreme(self, units: Sequence[Switching], sign: float) -> Floats:
        """The decisions with the fewest steps on, or with a negative sign the most."""
        highs = self._master.highs()
        highs.set_cost(*self._master.coefficients(sign * Expr.stack(unit.on for unit in units)))
        return self._cuts.decisions.at(highs.solve(Deadline()).values)
