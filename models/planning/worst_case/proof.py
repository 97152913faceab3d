"""Proving a worst case: the adversary and the dual of the dispatch as one mixed-integer program.

Each product z × slope is made linear with bounds on the slope, which follow from bounds on the marginal cost of
load. The program is only as tight as those. So they are first narrowed: only days that beat the worst one found
matter, and on those the marginal cost has little room. Branching is left for what remains.
"""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from ...core.arrays import Floats, sum_by
from ...core.tolerances import ROUNDING
from ...program.builder import Program
from ...program.expression import Expr
from ...program.highs import Deadline, Infeasible, OutOfTime
from ...program.parametric import Parametric
from ..dispatch import Dispatch
from .marginal_cost import MarginalCost

Slopes = Callable[[Floats, Floats], tuple[Floats, Floats]]
"""The least and the most slope of each z, given the least and the most marginal cost in each step."""
Climb = Callable[[Floats], float]
"""Searches on from a promising day, and returns the worst total so far."""

_PROGRESS = 0.8
"""Narrowing goes on while a round leaves no more than this share of the gap."""
_MOST_CHOICES_BRANCHED_AT_ONCE = 80
"""With no more than these, branching is quicker than narrowing."""
_NARROWED_FROM_SHARE = 0.3
"""Of the mean over the steps. A step whose products are overstated by less is not worth the two solves to narrow it."""
_LEAST_NARROWING_SHARE = 0.05
"""Of a step's range. A bound that some solution has come this near cannot move further, so it is not tried."""
_BOUND_SAFETY = 1e-7
"""A share of each narrowed bound, by which it is widened again so that the solver's noise cuts off no day."""
_PRIMAL_SIMPLEX = 4
"""HiGHS's number for that strategy."""


@dataclass(frozen=True, eq=False)
class _Linearised:
    program: Program
    z: Expr
    slope: Expr
    gain: Expr
    """By choice: what stands for z × slope."""
    marginal: Expr
    """By step: the marginal cost of load."""
    total: Expr


@dataclass(frozen=True, eq=False)
class Proof:
    dispatch: Dispatch
    matrices: Parametric
    stress_kw: Floats
    slopes: Slopes
    marginal: MarginalCost

    def bounds(self, climb: Climb, worst: float, tolerance: float, deadline: Deadline) -> Iterator[float]:
        """Ever better upper bounds."""
        excess, cutoff = np.inf, worst
        try:
            while True:
                linear = self._write()
                relaxed = linear.program.highs().solve(deadline)
                worst = climb(self.matrices.choices.best(linear.z.at(relaxed.values)))
                yield max(-relaxed.objective, cutoff)
                cutoff = worst + tolerance
                previous, excess = excess, -relaxed.objective - cutoff
                if excess > _PROGRESS * previous or len(linear.z.column) <= _MOST_CHOICES_BRANCHED_AT_ONCE:
                    break
                linear.program.at_least(linear.total, cutoff)
                self._narrow(linear, relaxed.values, deadline.share(0.5))
            yield max(self._branch(climb, cutoff, tolerance, deadline), cutoff)
        except Infeasible:
            if cutoff > worst:  # then no day beats the cutoff
                yield cutoff

    def _write(self) -> _Linearised:
        program = Program()
        choices, bounds = self.matrices.choices, self.marginal
        duals, value, slope = self.matrices.write_dual(program)
        marginal = duals[self.dispatch.balance]
        program.lower[marginal.column], program.upper[marginal.column] = bounds.low, bounds.high
        least_slope, most_slope = self.slopes(bounds.low, bounds.high)
        useful = np.flatnonzero(most_slope > ROUNDING)
        z = program.variables(len(useful), upper=1).sum_by(useful, len(most_slope))
        gain = program.variables(len(useful), -np.inf).sum_by(useful, len(most_slope))
        choices.restrict(program, z)
        program.at_most(gain[useful], (most_slope * z)[useful])
        program.at_most(gain[useful], (slope - least_slope * (1 - z))[useful])
        if peak_rows := self.dispatch.stage.peak_rows:
            # Any step might bear the whole peak charge, which leaves the slope's bound far above the price of energy.
            most_slope = self.slopes(bounds.low, bounds.high_without_peak)[1]
            by_charge = ((duals[rows.row] * rows.weight).sum_by(rows.step, len(bounds.low)) for rows in peak_rows)
            peak_part = sum(by_charge, Expr.of(0.0))[choices.step]
            program.at_most(gain[useful], (most_slope * z + np.maximum(self.stress_kw, 0) * peak_part)[useful])
        total = value + gain.sum()
        program.highs().set_cost(*program.coefficients(-total))
        return _Linearised(program, z, slope, gain, marginal, total)

    def _narrow(self, linear: _Linearised, values: Floats, deadline: Deadline) -> None:
        """Tighten the bounds of the steps in which the relaxation overstates its products most."""
        program, marginal = linear.program, linear.marginal
        low, high = self.marginal.low, self.marginal.high  # narrowed in place
        overstated = np.maximum(linear.gain.at(values) - linear.z.at(values) * linear.slope.at(values), 0)
        overstated = sum_by(self.matrices.choices.step, overstated, len(low))
        steps = np.flatnonzero(overstated > _NARROWED_FROM_SHARE * overstated.sum() / len(low))
        highs = program.highs()
        highs.set(simplex_strategy=_PRIMAL_SIMPLEX)  # only the objective changes
        lowest, highest = marginal.at(values), marginal.at(values)
        with suppress(OutOfTime):
            for sign, bounds, reached in ((-1.0, high, highest), (1.0, low, lowest)):
                for step in steps:
                    least_narrowing = _LEAST_NARROWING_SHARE * (high[step] - low[step]) + ROUNDING
                    if abs(reached[step] - bounds[step]) > least_narrowing:
                        highs.set_cost(*program.coefficients(sign * marginal[int(step)]))
                        result = highs.solve(deadline)
                        narrowed = result.objective - _BOUND_SAFETY * (1 + abs(result.objective))
                        bounds[step] = sign * max(sign * bounds[step], narrowed)
                        np.minimum(lowest, marginal.at(result.values), out=lowest)
                        np.maximum(highest, marginal.at(result.values), out=highest)

    def _branch(self, climb: Climb, cutoff: float, tolerance: float, deadline: Deadline) -> float:
        linear = self._write()
        highs = linear.program.highs()
        highs.set_integer(linear.z.column)
        highs.without_heuristics()  # ascent finds bad days far sooner
        try:
            result = highs.solve(deadline.share(0.95), tolerance=tolerance, cutoff=-cutoff)
        except OutOfTime:
            return -highs.mixed_bound
        climb(np.round(linear.z.at(result.values)) + 0.0)
        return -result.bound
