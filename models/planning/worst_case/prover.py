"""Upper bounds on the worst day of a linear adversary, the cheap ones first."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from ...assets.fleet.keys import FleetSeries
from ...core.arrays import Flags, Floats
from ...core.errors import SolverError
from ...network.points import behind_shared_points
from ...program.answers import far_answers, near_answers
from ...program.highs import Deadline, OutOfTime
from ...program.interior import least_cost
from ...program.parametric import Parametric
from ...program.policy import policy_program
from ..solve_day import solve_day
from .adversary import Adversary
from .budgets import BudgetSet
from .marginal_cost import MarginalCost, marginal_cost_range
from .proof import Proof, Slopes
from .site_bounds import has_ramps, has_ties, is_flow_network

_NO_PENALTY_KWH = 1e-3


class Prover:
    """The adversary searches on a sketch of large fleets, which flatters them. The bounds rest on real schedules."""

    def __init__(self, adversary: Adversary, burning: Mapping[str, Flags] | None = None) -> None:
        """`burning` has, by large fleet, the steps in which it might gain by charging and feeding in at once."""
        self._adversary, self._problem, self._hints = adversary, adversary.problem, adversary.detail.hints
        self._sketched, self._burning = adversary.is_sketched, burning or {}
        self._needs_moves = self._sketched and has_ramps(self._problem) and not adversary.days.is_certain
        self._by_moves: float | None = None

    def bound_by_moves(self, deadline: Deadline) -> float:
        """It needs no bad day, and so may be sought in another thread while the adversary searches."""
        if self._by_moves is None:
            self._by_moves = np.inf
            if self._needs_moves:
                with suppress(SolverError):
                    self._by_moves = far_policy_bound(self._moving(deadline), deadline)
        return self._by_moves

    def prove(self, tolerance: float, deadline: Deadline) -> float:
        """An upper bound on every day's total, sought until it is within `tolerance` of the worst day found."""
        adversary, bound = self._adversary, np.inf
        with suppress(SolverError):  # what was proved until then still holds
            bounds = (
                self._real_bounds(tolerance, deadline) if self._sketched else _bounds(adversary, tolerance, deadline)
            )
            for found in bounds:
                bound = min(bound, found)
                if bound <= adversary.worst.solution.total + tolerance:
                    break
        return max(bound, adversary.worst.solution.total)

    def _real_bounds(self, tolerance: float, deadline: Deadline) -> Iterator[float]:
        adversary = self._adversary
        if self._needs_moves and self._by_moves in (None, np.inf):
            # Looser, but quick: time may run out before the next bound.
            yield _near_policy_bound(self._moving(deadline).matrices(), deadline)
        yield (by_moves := self.bound_by_moves(deadline))

        # Otherwise the fleets mix whole schedules that aim at a few telling days.
        telling = [adversary.evaluate(z, deadline)[0] for z in (adversary.worst.z, *adversary.days.corners)]
        aims = {name: [day[part.power_kw] for day in telling] for name, part in adversary.dispatch.fleets.items()}
        mixing = self._mixing(aims, deadline)
        # No bound can get below that adversary's own worst day.
        if mixing.climb(adversary.worst.z, deadline) >= by_moves:
            return
        room = max(adversary.worst.solution.total + tolerance - mixing.search(deadline).solution.total, 0)
        for found in _bounds(mixing, room, deadline):
            yield found
            if not room or found <= mixing.worst.solution.total + room:  # with no room left, the first has to do
                return

    def _moving(self, deadline: Deadline) -> Adversary:
        own = self._adversary
        self._hints = self._hints or self._forecast_schedules(own.days, deadline)
        detail = replace(own.detail, merged=0, moves=True, hints=self._hints)
        return Adversary(own.days, own.commitments, own.gap, detail, own.aim)

    def _mixing(self, aims: Mapping[str, Sequence[Floats]], deadline: Deadline) -> Adversary:
        """A mix of schedules that run in opposite directions burns energy, so where that may pay, none feeds in."""
        own, known = self._adversary, self._problem.known
        for fleet, steps in self._burning.items():
            series = known.of(fleet, FleetSeries)
            window = 1.0 * ~steps if series.discharge_window is None else series.discharge_window * ~steps
            known = known.with_asset(fleet, replace(series, discharge_window=window))
        days = replace(own.days, problem=replace(self._problem, known=known))
        hints = self._hints if self._hints and not self._burning else self._forecast_schedules(days, deadline)
        detail = replace(own.detail, merged=0, aims=aims, hints=hints)
        return Adversary(days, own.commitments, own.gap, detail, own.aim)

    def _forecast_schedules(self, days: BudgetSet, deadline: Deadline) -> Mapping[str, Sequence[Floats]]:
        own, problem = self._adversary, days.problem
        return solve_day(problem, problem.forecast, own.commitments, max(own.gap, 0.005), deadline.share(0.5)).hints


def never_sheds_load(adversary: Adversary, deadline: Deadline) -> bool:
    """Whether it is proved that no day of the set sheds load. Without ramps, the day of the highest load tells."""
    if not (has_ramps(adversary.problem) or has_ties(adversary.problem)):
        heaviest = adversary.evaluate(adversary.days.corners[1], deadline.at_least(1))[0]
        if heaviest[adversary.dispatch.unserved_kw] @ adversary.problem.timeline.hours <= _NO_PENALTY_KWH:
            return True
    return _always_served(adversary, deadline)


def far_policy_bound(adversary: Adversary, deadline: Deadline) -> float:
    """Penalties slow the solver, so it first seeks a rule that breaks no promise that the forecast day keeps."""
    z, penalty, matrices = adversary.z.column, adversary.dispatch.penalty, adversary.matrices()
    values = adversary.evaluate(np.zeros(len(z)), deadline)[0].values
    nominal, far = np.delete(values, z), adversary.days.stress_kw > 0
    penalised = np.delete(np.isin(np.arange(len(values)), penalty.column[penalty.weight != 0]), z)
    least, most = (np.where(penalised, nominal, bound) for bound in (matrices.y_lower, matrices.y_upper))
    keeping = replace(matrices, y_lower=least, y_upper=most)
    with suppress(SolverError):
        return least_cost(policy_program(keeping, far_answers(keeping, far, nominal)), deadline, well_scaled=True)
    if not deadline.left:
        raise OutOfTime("no rule was found within the time limit")
    program = policy_program(matrices, far_answers(matrices, far, nominal))
    return least_cost(program, deadline, well_scaled=False)


def _near_policy_bound(matrices: Parametric, deadline: Deadline) -> float:
    return policy_program(matrices, near_answers(matrices)).highs().solve(deadline).objective


def _bounds(adversary: Adversary, tolerance: float, deadline: Deadline) -> Iterator[float]:
    problem, days, matrices = adversary.problem, adversary.days, adversary.matrices()
    if days.is_certain:
        yield adversary.worst.solution.total
        return
    if has_ties(problem):
        yield _near_policy_bound(matrices, deadline)
        return
    ramped, priced = has_ramps(problem), adversary.aim == "cost"
    short, excess = (True, True) if ramped else _corners_break(adversary, deadline)
    if not (priced or short or excess):
        yield 0.0
    if ramped:
        with suppress(OutOfTime):
            yield _near_policy_bound(matrices, deadline.share(0.7))
    if priced and (short or excess) and _always_served(adversary, deadline.share(0.3)):
        short = excess = False
    marginal = marginal_cost_range(problem, adversary.commitments, short=short, excess=excess, money=priced)
    if is_flow_network(problem) and not behind_shared_points(problem) and not adversary.dispatch.stage.program.pools:
        marginal = marginal.between_corners(*(adversary.marginal_cost(corner, deadline) for corner in days.corners))
    proof = Proof(adversary.dispatch, matrices, days.stress_kw, _slope_range(adversary, matrices, marginal), marginal)
    yield from proof.bounds(lambda z: adversary.climb(z, deadline), adversary.worst.solution.total, tolerance, deadline)


def _corners_break(adversary: Adversary, deadline: Deadline) -> tuple[bool, bool]:
    """Whether any day could lack power, and whether any could have too much.

    Without ramps a site is a flow network, which can serve every day of a box if it can serve both corners.
    """
    limit, dispatch = _NO_PENALTY_KWH * adversary.problem.penalty_per_kwh, adversary.dispatch
    low, high = (adversary.evaluate(corner, deadline)[0] for corner in adversary.days.corners)
    return high[dispatch.shortage].sum() > limit, low[dispatch.excess].sum() > limit


def _always_served(adversary: Adversary, deadline: Deadline) -> bool:
    limit = _NO_PENALTY_KWH * adversary.problem.penalty_per_kwh
    if adversary.worst.solution.penalty > limit:
        return False
    other = Adversary(adversary.days, adversary.commitments, adversary.gap, adversary.detail, aim="penalty")
    try:
        served = other.search(deadline).solution.total <= limit and Prover(other).prove(limit, deadline) <= 2 * limit
    except SolverError:
        return False
    if other.worst.solution.total > limit:
        adversary.climb(other.worst.z, deadline)
    return served


def _slope_range(adversary: Adversary, program: Parametric, bounds: MarginalCost) -> Slopes:
    """What a choice is worth, given the marginal cost of load: a source's output can always be curtailed.

    The output of a source behind an inverter does not follow that cost, and may be worth anything within its bounds.
    """
    days, problem, weight = adversary.days, adversary.problem, float(adversary.aim == "cost")
    step, enclosed = days.choices.step, behind_shared_points(problem)
    hours = problem.timeline.hours[step]
    floors = {source.name: -weight * source.curtail_cost_per_kwh * hours for source in problem.site.renewables}
    direct = program.z_cost + sum(floors[name] * kw for name, kw in days.errors_kw.items() if name in floors)

    def slopes(low: Floats, high: Floats) -> tuple[Floats, Floats]:
        least, most = direct, direct
        for name, kw in days.errors_kw.items():
            worth = np.array([low[step], high[step]])
            if name in enclosed:
                worth = np.array([floors[name], bounds.high_anywhere[step]])
            ends = -kw * np.maximum(worth, floors[name]) if name in floors else kw * worth
            least, most = least + ends.min(axis=0), most + ends.max(axis=0)
        return least, most

    return slopes
