"""The one place that talks to HiGHS. A model stays alive between solves, so each starts from the last basis."""

from __future__ import annotations

import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import scipy

from ..core.arrays import Floats, Ints
from ..core.errors import SolverError
from ..core.tolerances import SOLVER_NOISE

_FEASIBLE = 2
"""HiGHS's `primal_solution_status` once it has a feasible solution."""
_DEVEX = 1
"""HiGHS's number for that pricing rule."""
_TIE_PERTURBATION = 100.0
"""Times HiGHS's own. With 5,000 vehicles on circuits it solves four times as fast, to the same optimum."""


def _highspy() -> Any:
    """Imported on first use, so that the live link can read a site file without loading a solver."""
    import highspy

    return highspy


class Infeasible(SolverError):
    pass


class OutOfTime(SolverError):
    """The time limit passed before any solution was found."""


@dataclass(frozen=True)
class Deadline:
    at: float = np.inf
    _reached: threading.Event = field(default_factory=threading.Event, compare=False, repr=False)
    """Shared with every deadline that is derived from this one."""

    @classmethod
    def after(cls, seconds: float) -> Deadline:
        return cls(time.monotonic() + seconds)

    @property
    def left(self) -> float:
        """The seconds until it passes, or 0."""
        return max(self.at - time.monotonic(), 0.0)

    def at_least(self, seconds: float) -> Deadline:
        """This deadline, or a later one if it leaves less than so many seconds."""
        return Deadline(time.monotonic() + max(self.left, seconds), self._reached)

    def share(self, part: float) -> Deadline:
        """An earlier deadline, after this share of the time that is left. The rest is for what has to follow."""
        return Deadline(time.monotonic() + self.left * part, self._reached)

    def watched_apart(self) -> Deadline:
        """The same instant, with a `has_stopped_work` that other work does not set."""
        return Deadline(self.at)

    @property
    def has_stopped_work(self) -> bool:
        """Whether this deadline, or a share of it, has cut a solve short."""
        return self._reached.is_set()

    def note_stop(self) -> None:
        self._reached.set()


@dataclass(frozen=True, eq=False)
class Result:
    values: Floats
    objective: float
    bound: float
    """No solution is lower than this."""


@dataclass(frozen=True, eq=False)
class Linear:
    """Minimise cost·x + constant, subject to lower ≤ matrix x ≤ upper and least ≤ x ≤ most."""

    matrix: scipy.sparse.sparray
    lower: Floats
    upper: Floats
    least: Floats
    most: Floats
    cost: Floats
    constant: float


@dataclass(eq=False)
class Basis:
    statuses: Any
    """HiGHS's own record of which variables and rows are at a bound."""
    rows: int


class Highs:
    """A minimisation that can be changed and solved again."""

    def __init__(self) -> None:
        self._highs: Any = _highspy().Highs()
        self._integer = np.empty(0, dtype=np.intp)
        self.presolves_linear = True
        """Whether a solve without integers begins by presolving."""
        self.set(output_flag=False, threads=1)

    def set(self, **options: bool | int | float | str) -> None:
        for name, value in options.items():
            self._highs.setOptionValue(name, value)

    def without_heuristics(self) -> None:
        """For a search that already has a good solution."""
        names = ("rins", "rens", "root_reduced_cost", "feasibility_jump")
        self.set(mip_heuristic_effort=0.0, **{f"mip_heuristic_run_{name}": False for name in names})

    def with_one_sub_search(self) -> None:
        """For a program whose relaxation is close: RENS finds the solution, and other sub-searches only repeat it."""
        self.set(mip_heuristic_run_rins=False, mip_heuristic_run_root_reduced_cost=False)

    def with_many_ties(self) -> None:
        """For thousands of variables of equal cost. The simplex method perturbs the costs more while it works."""
        self.presolves_linear = False
        self.set(dual_simplex_cost_perturbation_multiplier=_TIE_PERTURBATION)

    def with_quick_restarts(self) -> None:
        """For a program that is solved again and again. Devex pricing needs no costly weights at each start."""
        self.set(simplex_dual_edge_weight_strategy=_DEVEX)

    @property
    def columns(self) -> int:
        return int(self._highs.getNumCol())

    @property
    def rows(self) -> int:
        return int(self._highs.getNumRow())

    def add_columns(self, lower: Floats, upper: Floats, matrix: scipy.sparse.csc_array | None = None) -> None:
        if matrix is None:
            self._check(self._highs.addVars(len(lower), lower, upper))
        else:
            self._check(self._highs.addCols(len(lower), np.zeros(len(lower)), lower, upper, *_triple(matrix)))

    def add_rows(self, matrix: scipy.sparse.csr_array, lower: Floats, upper: Floats) -> None:
        self._check(self._highs.addRows(len(lower), lower, upper, *_triple(matrix)))

    def drop_rows_from(self, first: int) -> None:
        self._highs.deleteRows(self.rows - first, np.arange(first, self.rows, dtype=np.int32))

    def set_cost(self, cost: Floats, constant: float = 0.0) -> None:
        self._highs.changeColsCost(len(cost), np.arange(len(cost), dtype=np.int32), cost)
        self._highs.changeObjectiveOffset(constant)

    def set_bounds(self, columns: Ints, lower: Floats, upper: Floats) -> None:
        order = np.argsort(columns)
        self._check(
            self._highs.changeColsBounds(len(columns), columns[order].astype(np.int32), lower[order], upper[order])
        )

    def set_integer(self, columns: Ints) -> None:
        """Make exactly these columns integer."""
        for changed, is_integer in ((self._integer, 0), (columns, 1)):
            if len(changed):
                integrality = np.full(len(changed), is_integer, dtype=np.uint8)
                self._highs.changeColsIntegrality(len(changed), changed.astype(np.int32), integrality)
        self._integer = columns

    @contextmanager
    def relaxed(self) -> Iterator[None]:
        integer = self._integer
        self.set_integer(integer[:0])
        try:
            yield
        finally:
            self.set_integer(integer)

    def solve(
        self,
        deadline: Deadline,
        *,
        gap: float = 0.0,
        tolerance: float = SOLVER_NOISE,
        start: Floats | None = None,
        cutoff: float = np.inf,
    ) -> Result:
        """The optimum, or with integers the best solution within the relative `gap`, `tolerance` or deadline.

        With integers, solutions above `cutoff` are not sought, so a bound above it only proves the cutoff itself.
        """
        highs = self._highs
        mixed = bool(len(self._integer))
        self.set(objective_bound=cutoff if mixed else np.inf)
        if not self.presolves_linear:
            self.set(presolve="choose" if mixed else "off")
        if mixed:
            self.set(mip_rel_gap=gap, mip_abs_gap=tolerance)
            if start is not None:
                known = np.flatnonzero(np.isfinite(start))
                highs.setSolution(len(known), known.astype(np.int32), start[known])
        status, outcome = self._run(deadline), _highspy().HighsModelStatus
        if status not in (outcome.kOptimal, outcome.kTimeLimit, outcome.kInfeasible, outcome.kModelEmpty):
            highs.clearSolver()  # a stale basis is the usual cause of numerical trouble
            status = self._run(deadline)
        info = highs.getInfo()
        if status in (outcome.kInfeasible, outcome.kUnboundedOrInfeasible):
            raise Infeasible("the program has no solution")
        if status == outcome.kTimeLimit and not (mixed and info.primal_solution_status == _FEASIBLE):
            raise OutOfTime("the solver found no solution within the time limit")
        if status not in (outcome.kOptimal, outcome.kTimeLimit):
            raise SolverError(f"HiGHS stopped with: {highs.modelStatusToString(status)}")
        objective = info.objective_function_value
        return Result(np.array(highs.getSolution().col_value), objective, info.mip_dual_bound if mixed else objective)

    def presolved(self) -> Linear | None:
        """A smaller linear program with the same least cost, unless presolving alone settles it."""
        self._highs.presolve()
        status = _highspy().HighsPresolveStatus
        if self._highs.getModelPresolveStatus() not in (status.kReduced, status.kNotReduced):
            return None
        lp = self._highs.getPresolvedLp()
        matrix = (lp.a_matrix_.value_, lp.a_matrix_.index_, lp.a_matrix_.start_)
        vectors = map(np.array, (lp.row_lower_, lp.row_upper_, lp.col_lower_, lp.col_upper_, lp.col_cost_))
        lower, upper, least, most, cost = vectors
        return Linear(
            scipy.sparse.csc_array(matrix, (lp.num_row_, lp.num_col_)), lower, upper, least, most, cost, lp.offset_
        )

    def postsolved(self, values: Floats) -> Floats:
        """The values of this program's variables, given those of the `presolved` one."""
        solution = _highspy().HighsSolution()
        solution.col_value, solution.value_valid = values, True
        self._check(self._highs.postsolve(solution))
        return np.array(self._highs.getSolution().col_value)

    @property
    def mixed_bound(self) -> float:
        """What the last solve with integers proved, even if it found no solution."""
        return float(self._highs.getInfo().mip_dual_bound)

    @property
    def basis(self) -> Basis:
        """That of the last solve without integers."""
        return Basis(self._highs.getBasis(), self.rows)

    def start_from(self, basis: Basis) -> None:
        """Begin the next solve at an earlier basis. Rows may have been added since, but no columns."""
        if added := self.rows - basis.rows:
            basis.statuses.row_status += [_highspy().HighsBasisStatus.kBasic] * added
            basis.rows = self.rows
        self._highs.setBasis(basis.statuses)

    def row_duals(self) -> Floats:
        return np.array(self._highs.getSolution().row_dual)

    def column_duals(self) -> Floats:
        return np.array(self._highs.getSolution().col_dual)

    def _run(self, deadline: Deadline) -> Any:
        if not deadline.left:
            deadline.note_stop()
            raise OutOfTime("the solver found no solution within the time limit")
        # The simplex clock runs on over a model's solves; the branch-and-bound clock starts anew.
        self.set(time_limit=deadline.left + (0.0 if len(self._integer) else self._highs.getRunTime()))
        self._highs.run()
        status = self._highs.getModelStatus()
        if status == _highspy().HighsModelStatus.kTimeLimit:
            deadline.note_stop()
        return status

    @staticmethod
    def _check(status: Any) -> None:
        if status == _highspy().HighsStatus.kError:
            raise SolverError("HiGHS refused the program; a number in the site's data is too large")


def _triple(matrix: scipy.sparse.csr_array | scipy.sparse.csc_array) -> tuple[int, Any, Any, Any]:
    """A sparse matrix as HiGHS takes it: the number of entries, the starts, the indices and the values."""
    return matrix.nnz, matrix.indptr[:-1].astype(np.int32), matrix.indices.astype(np.int32), matrix.data
