"""A sparse program handed to HiGHS in one piece. The baselines share no modelling code with the product."""

import os
from dataclasses import dataclass
from typing import Any

import highspy
import numpy as np
from scipy import sparse

_FEASIBLE = 0.01
"""In kW and kWh, as in the product's audit."""


@dataclass(frozen=True)
class Answer:
    values: np.ndarray
    upper: float
    """The best solution's cost; infinite if there is none."""
    lower: float
    finished: bool


class Sparse:
    def __init__(self) -> None:
        self._columns: list[np.ndarray] = []
        self._bounds: list[np.ndarray] = []
        self._entries: list[tuple[np.ndarray, ...]] = []
        self._width = self._height = 0

    def columns(self, count: int, lower: Any = 0, upper: Any = np.inf, cost: Any = 0, integer: Any = 0) -> np.ndarray:
        self._columns.append(np.array([np.broadcast_to(own, count) for own in (lower, upper, cost, integer)], float))
        self._width += count
        return np.arange(self._width - count, self._width)

    def rows(self, count: int, lower: Any, upper: Any, *terms: tuple[Any, Any]) -> np.ndarray:
        """Each term is (factors, columns), with one of each per row or one for all."""
        self._bounds.append(np.array([np.broadcast_to(own, count) for own in (lower, upper)], float))
        self._height += count
        rows = np.arange(self._height - count, self._height)
        for factors, columns in terms:
            self.add(rows, factors, columns)
        return rows

    def add(self, rows: Any, factors: Any, columns: Any) -> None:
        self._entries.append(tuple(np.broadcast_arrays(factors, rows, columns)))

    def solve(self, seconds: float, **options: Any) -> Answer:
        factors, rows, columns = (np.concatenate(part) for part in zip(*self._entries, strict=True))
        matrix = sparse.csc_array((factors, (rows, columns)), shape=(self._height, self._width), dtype=float)
        matrix.eliminate_zeros()
        lower, upper, cost, integer = np.hstack(self._columns)
        highs = highspy.Highs()
        options |= {"threads": os.cpu_count() or 1, "time_limit": max(seconds, 1e-3)}
        for name, value in {"output_flag": False, **options}.items():
            if highs.setOptionValue(name, value) != highspy.HighsStatus.kOk:
                raise ValueError(f"HiGHS has no option {name} = {value}")
        columnwise, minimise = 1, 1
        shape = self._width, self._height, matrix.nnz, columnwise, minimise, 0.0
        entries = matrix.indptr.astype(np.int32), matrix.indices.astype(np.int32), matrix.data
        highs.passModel(*shape, cost, lower, upper, *np.hstack(self._bounds), *entries, integer.astype(np.int32))
        highs.run()
        status, info = highs.getModelStatus(), highs.getInfo()
        finished = status == highspy.HighsModelStatus.kOptimal
        if status == highspy.HighsModelStatus.kUnknown and "ipm_optimality_tolerance" in options:
            # HiGHS does not call an interior point optimal that stopped early, even where it was asked to.
            finished = info.primal_dual_objective_error <= options["ipm_optimality_tolerance"]
            finished &= info.max_primal_infeasibility < _FEASIBLE
        if not finished and status != highspy.HighsModelStatus.kTimeLimit:
            raise RuntimeError(f"HiGHS stopped with: {highs.modelStatusToString(status)}")
        found = finished or (integer.any() and info.primal_solution_status == 2)
        best = info.objective_function_value if found else np.inf
        bound = info.mip_dual_bound if integer.any() else best if finished else -np.inf
        return Answer(np.array(highs.getSolution().col_value), best, bound, finished)
