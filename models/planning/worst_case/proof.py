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
from ...program.builder import Program
from ...program.expression import Expr
from ...program.highs import Deadline, Infeasible, OutOfTime
from ...program.parametric import Parametric
from ..dispatch import Dispatch
from .marginal_cost import MarginalCost

Slopes = Callable[[Floats, Floats], tuple[Floats, Floats]]
"""The least and the most slope of each z, given the least and the most marginal cost in each step."""
Climb = Callable[[Floats], float]
"""Is shown a promising day, and answers with the worst total so far."""

_PROGRESS = 0.8
"""Narrowing goes on while a round leaves no more than this share of the gap."""
_FEW_CHOICES = 80
"""With no more than these, branching is quicker than narrowing."""


@dataclass(frozen=True, eq=False)
class _Linearised:
    program: Program
    z: Expr
    slope: Expr
    gain: Expr
    marginal: Expr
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
                if excess > _PROGRESS * previous or len(linear.z.column) <= _FEW_CHOICES:
                    break
                linear.program.at_least(linear.total, cutoff)
                self._narrow(linear, relaxed.values, deadline.share(0.5))
            yield max(self._branch(climb, cutoff, tolerance, deadline), cutoff)
        except Infeasible:
            if cutoff > worst:  # then no day beats the cutoff
                yield cutoff

    def _write(self) -> _Linearised:
        program, choices, bounds = Program(), self.matrices.choices, self.marginal
        duals, value, slope = self.matrices.write_dual(program)
        marginal = duals[self.dispatch.balance]
        program.lower[marginal.column], program.upper[marginal.column] = bounds.low, bounds.high
        least, most = self.slopes(bounds.low, bounds.high)
        useful = np.flatnonzero(most > 1e-9)
        z = program.variables(len(useful), upper=1).sum_by(useful, len(most))
        gain = program.variables(len(useful), -np.inf).sum_by(useful, len(most))
        choices.restrict(program, z)
        program.at_most(gain[useful], (most * z)[useful])
        program.at_most(gain[useful], (slope - least * (1 - z))[useful])
        if (peak := self.dispatch.stage.peak_rows) is not None:
            # Any step might bear the whole peak charge, which leaves `most` far too high for the price of its energy.
            most = self.slopes(bounds.low, bounds.high_without_peak)[1]
            program.at_most(
                gain[useful], (most * z + np.maximum(self.stress_kw, 0) * duals[peak[choices.step]])[useful]
            )
        total = value + gain.sum()
        program.highs().set_cost(*program.coefficients(-total))
        return _Linearised(program, z, slope, gain, marginal, total)

    def _narrow(self, linear: _Linearised, values: Floats, deadline: Deadline) -> None:
        """Tighten the bounds of the steps in which the relaxation overstates its products most."""
        program, marginal, low, high = linear.program, linear.marginal, self.marginal.low, self.marginal.high
        overstated = np.maximum(linear.gain.at(values) - linear.z.at(values) * linear.slope.at(values), 0)
        overstated = sum_by(self.matrices.choices.step, overstated, len(low))
        steps = np.flatnonzero(overstated > 0.3 * overstated.sum() / len(low))
        highs = program.highs()
        highs.set(simplex_strategy=4)  # primal simplex, since only the objective changes
        lowest, highest = marginal.at(values), marginal.at(values)
        with suppress(OutOfTime):
            for sign, bounds, reached in ((-1.0, high, highest), (1.0, low, lowest)):
                for step in steps:
                    if abs(reached[step] - bounds[step]) > 0.05 * (high[step] - low[step]) + 1e-9:
                        highs.set_cost(*program.coefficients(sign * marginal[int(step)]))
                        result = highs.solve(deadline)
                        found = result.objective - 1e-7 * (1 + abs(result.objective))
                        bounds[step] = sign * max(sign * bounds[step], found)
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
