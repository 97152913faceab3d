"""Upper bounds on the worst day of a linear adversary, the cheap ones first."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import islice

import numpy as np

from ...assets.fleet.keys import FleetSeries
from ...assets.stage import DUMPED, UNSERVED
from ...core.arrays import Flags, Floats
from ...core.errors import SolverError
from ...core.tolerances import NOTICEABLE_KWH
from ...network.points import behind_shared_points
from ...program.highs import Deadline, OutOfTime
from ...program.parametric import Parametric
from ..solve_day import solve_day
from .adversary import Adversary
from .battery_bound import battery_bounds
from .budgets import BudgetSet
from .corners import Corners
from .marginal_cost import MarginalCost, marginal_cost_range
from .one_battery import has_one_battery_bound
from .policy_bound import against_moves, far_policy_bound, near_policy_bound
from .proof import Proof, Slopes
from .site_bounds import has_ramps, has_ties, is_flow_network

_HINT_GAP = 0.005
"""A share of the cost. The forecast's schedules are only where the bounds start from, so they need not be closer."""
_BATTERY_TIME = 0.6
"""The share of the time for the battery bound. The rest is for the others, in case it is too loose."""


class Prover:
    """The adversary searches on a sketch of large fleets, which flatters them. The bounds rest on real schedules."""

    def __init__(self, adversary: Adversary, burning: Mapping[str, Flags] | None = None) -> None:
        """`burning` has, by large fleet, the steps in which it might gain by charging and feeding in at once."""
        self._adversary = adversary
        self._problem = adversary.problem
        self.hints = adversary.detail.hints
        """The forecast day's schedules of large fleets. If there are none, they are worked out when needed."""
        self._burning = burning or {}
        self._sketched = adversary.is_sketched
        self._needs_moves = self._sketched and has_ramps(self._problem) and not adversary.days.is_certain
        self._moving_adversary: Adversary | None = None
        self._by_moves: float | None = None

    def bound_by_moves(self, deadline: Deadline) -> float:
        """The bound if large fleets keep to the forecast's schedules but for short moves; infinite if there is none.

        It needs no bad day, and so may be sought in another thread while the adversary searches.
        """
        if self._by_moves is None:
            self._by_moves = np.inf
            if self._needs_moves:
                with suppress(SolverError):
                    self._by_moves = far_policy_bound(self._moving(deadline), deadline)
                    self._moving_adversary = None  # its program is large, and no longer needed
        return self._by_moves

    def prove(self, tolerance: float, deadline: Deadline, refuted_above: float = np.inf) -> float:
        """An upper bound on every day's total, sought until it is within `tolerance` of the worst day found.

        A day that is dearer than `refuted_above` ends the search, since the commitments will then be changed anyway.
        """
        adversary = self._adversary
        best_bound = np.inf
        with suppress(SolverError):  # what was proved until then still holds
            bounds = (
                self._real_bounds(tolerance, deadline) if self._sketched else _bounds(adversary, tolerance, deadline)
            )
            for bound in bounds:
                best_bound = min(best_bound, bound)
                worst = adversary.worst.solution.total
                if best_bound <= worst + tolerance or worst > refuted_above:
                    break
        return max(best_bound, adversary.worst.solution.total)

    def _real_bounds(self, tolerance: float, deadline: Deadline) -> Iterator[float]:
        """For a site with large fleets, whose sketch proves nothing about the real vehicles."""
        adversary = self._adversary
        by_moves = np.inf
        if self._needs_moves and self._by_moves in (None, np.inf):
            # Looser, but quick: time may run out before the next bound.
            yield (by_moves := near_policy_bound(self._moving(deadline).matrices(), deadline))
        yield (by_moves := min(by_moves, self.bound_by_moves(deadline)))

        # Otherwise the fleets mix whole schedules that aim at a few telling days.
        days = self._days_without_burning()
        if self._burning and by_moves < np.inf:  # their sketch flatters them, so it tells quickly if that is in vain
            sketched = Adversary(days, adversary.commitments, adversary.gap, adversary.detail, adversary.aim)
            if sketched.climb(adversary.worst.z, deadline) >= by_moves:
                return
        telling = [adversary.evaluate(z, deadline)[0] for z in (adversary.worst.z, *adversary.days.corners)]
        aims = {name: [day[part.power_kw] for day in telling] for name, part in adversary.dispatch.fleets.items()}
        mixing = self._mixing(days, aims, deadline)
        # No bound can get below that adversary's own worst day.
        if mixing.climb(adversary.worst.z, deadline) >= by_moves:
            return
        room = max(adversary.worst.solution.total + tolerance - mixing.search(deadline).solution.total, 0)
        for bound in _bounds(mixing, room, deadline):
            yield bound
            if not room or bound <= mixing.worst.solution.total + room:  # with no room left, the first has to do
                return

    def _moving(self, deadline: Deadline) -> Adversary:
        """The adversary against fleets that may only make short moves. The near and the far bound share him."""
        if self._moving_adversary is None:
            sketched = self._adversary
            self.hints = self.hints or self._forecast_schedules(sketched.days, deadline)
            self._moving_adversary = against_moves(
                sketched.days, sketched.commitments, sketched.gap, self.hints, sketched.detail, sketched.aim
            )
        return self._moving_adversary

    def _days_without_burning(self) -> BudgetSet:
        """A mix of schedules that run in opposite directions burns energy, so where that may pay, none feeds in."""
        known = self._problem.known
        for fleet, steps in self._burning.items():
            series = known.of(fleet, FleetSeries)
            window = 1.0 * ~steps if series.discharge_window is None else series.discharge_window * ~steps
            known = known.with_asset(fleet, replace(series, discharge_window=window))
        return replace(self._adversary.days, problem=replace(self._problem, known=known))

    def _mixing(self, days: BudgetSet, aims: Mapping[str, Sequence[Floats]], deadline: Deadline) -> Adversary:
        """An adversary against the same commitments, with pools of real schedules in place of the sketch."""
        hints = self.hints if self.hints and not self._burning else self._forecast_schedules(days, deadline)
        sketched = self._adversary
        detail = replace(sketched.detail, merged=0, hints=hints, aims=aims)
        return Adversary(days, sketched.commitments, sketched.gap, detail, sketched.aim)

    def _forecast_schedules(self, days: BudgetSet, deadline: Deadline) -> Mapping[str, Sequence[Floats]]:
        problem, commitments = days.problem, self._adversary.commitments
        gap = max(self._adversary.gap, _HINT_GAP)
        return solve_day(problem, problem.forecast, commitments, gap, deadline.share(0.5)).hints


def never_sheds_load(adversary: Adversary, deadline: Deadline) -> bool:
    """Whether it is proved that no day of the set sheds load. Without ramps, the day of the highest load tells."""
    problem = adversary.problem
    if adversary.dispatch.circuits.are_plain and not (has_ramps(problem) or has_ties(problem)):
        heaviest = adversary.evaluate(adversary.days.corners[1], deadline.at_least(1))[0]
        if heaviest[adversary.dispatch.unserved_kw] @ problem.timeline.hours <= NOTICEABLE_KWH:
            return True
    return _always_served(adversary, deadline)


def _bounds(adversary: Adversary, tolerance: float, deadline: Deadline) -> Iterator[float]:
    """Upper bounds for a site with no sketched fleet, the cheap ones first."""
    problem, days = adversary.problem, adversary.days
    matrices = adversary.matrices()
    if days.is_certain:
        yield adversary.worst.solution.total
        return
    if has_ties(problem):
        yield near_policy_bound(matrices, deadline)
        return
    # Where phases share a limit unevenly, a kWh can displace several. Only the penalties then bound its cost.
    has_corners = adversary.dispatch.circuits.are_plain and not has_ramps(problem)
    corners = Corners.of(adversary, deadline) if has_corners else None
    general = _general_bounds(adversary, matrices, corners, tolerance, deadline)
    if corners and not (corners.lacks_power or corners.has_excess) and is_flow_network(problem):
        yield from islice(general, 1)  # one small linear program, which is often enough
    if has_one_battery_bound(adversary):
        with suppress(SolverError):
            yield from battery_bounds(adversary, tolerance, deadline.share(_BATTERY_TIME))
    yield from general


def _general_bounds(
    adversary: Adversary, matrices: Parametric, corners: Corners | None, tolerance: float, deadline: Deadline
) -> Iterator[float]:
    """The policy bound where there are no `corners`, and then the dual bound."""
    problem, days = adversary.problem, adversary.days
    priced, is_plain = adversary.aim == "cost", adversary.dispatch.circuits.are_plain
    short, excess = (corners.lacks_power, corners.has_excess) if corners else (True, True)
    if not (priced or short or excess):
        yield 0.0
    if not corners:
        with suppress(OutOfTime):
            yield near_policy_bound(matrices, deadline.share(0.7))
    if priced and is_plain and (short or excess) and _always_served(adversary, deadline.share(0.3)):
        short = excess = False
    marginal = marginal_cost_range(problem, adversary.commitments, short=short, excess=excess, priced=priced)
    has_pools = bool(adversary.dispatch.stage.program.pools)
    if corners and is_flow_network(problem) and not behind_shared_points(problem) and not has_pools:
        marginal = marginal.between_corners(corners.lightest_marginal_cost, corners.heaviest_marginal_cost)
    proof = Proof(adversary.dispatch, matrices, days.stress_kw, _slope_range(adversary, matrices, marginal), marginal)
    yield from proof.bounds(lambda z: adversary.climb(z, deadline), adversary.worst.solution.total, tolerance, deadline)


def _always_served(adversary: Adversary, deadline: Deadline) -> bool:
    """Whether it is proved that no day of the set breaks a promise. A day that does is shown to `adversary`."""
    limit = NOTICEABLE_KWH * adversary.problem.penalty_per_kwh
    if adversary.worst.solution.penalty > limit:
        return False
    by_penalty = Adversary(adversary.days, adversary.commitments, adversary.gap, adversary.detail, aim="penalty")
    try:
        served = (
            by_penalty.search(deadline).solution.total <= limit
            and Prover(by_penalty).prove(limit, deadline) <= 2 * limit
        )
    except SolverError:
        return False
    if by_penalty.worst.solution.total > limit:
        adversary.climb(by_penalty.worst.z, deadline)
    return served


def _slope_range(adversary: Adversary, matrices: Parametric, bounds: MarginalCost) -> Slopes:
    """What a choice is worth, given the marginal cost of load: a source's output can always be curtailed.

    The output of a source behind an inverter does not follow that cost, and may be worth anything within its bounds.
    Behind a circuit that may bind, an error may be worth anything from dumping to shedding.
    """
    days, problem = adversary.days, adversary.problem
    weight = float(adversary.aim == "cost")
    step = days.choices.step
    enclosed = behind_shared_points(problem)
    hours = problem.timeline.hours[step]
    floors = {source.name: -weight * source.curtail_cost_per_kwh * hours for source in problem.site.renewables}
    any_value = np.outer([-DUMPED, UNSERVED], problem.penalty_per_kwh * hours)
    direct = matrices.z_cost + sum(floors[name] * kw for name, kw in days.errors_kw.items() if name in floors)

    def slopes(low: Floats, high: Floats) -> tuple[Floats, Floats]:
        least, most = direct, direct
        for name, kw in days.errors_kw.items():
            value_range = np.array([low[step], high[step]])
            if name in enclosed:
                value_range = np.array([floors[name], bounds.high_anywhere[step]])
            if (on_circuit := adversary.dispatch.circuits.enclosed.get(name)) is not None:
                value_range = np.where(on_circuit[step], any_value, value_range)
            ends = -kw * np.maximum(value_range, floors[name]) if name in floors else kw * value_range
            least, most = least + ends.min(axis=0), most + ends.max(axis=0)
        return least, most

    return slopes
