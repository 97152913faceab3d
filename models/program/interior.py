"""PIQP, an interior-point method, through CasADi: for squares in the objective, and for long, thin linear programs."""

import time
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy

from ..core.arrays import Floats
from ..core.errors import SolverError
from .builder import Program
from .expression import Expr
from .highs import Deadline, Linear, OutOfTime, Result

_PRESOLVES = 30
"""PIQP is used if this many times the time of presolving is left. It takes 5 to 20 times as long as presolving."""
_HIGHS_TIME_SHARE = 0.6
"""Of the time that is left, for HiGHS's interior-point method. More leaves less for whatever has to follow."""
_QUADRATIC_ACCURACY = {"eps_abs": 1e-5, "eps_duality_gap_abs": 1e-3, "eps_duality_gap_rel": 1e-7}
"""The residual in kW or kWh, and the duality gap. They are tight, since the solution itself is used."""
_LINEAR_ACCURACY = {"eps_abs": 1e-6, "eps_duality_gap_rel": 1e-7, "max_iter": 100}
"""The residual is a share of `Scale.size`. The iterations are capped, since PIQP cannot be stopped by a deadline."""
_RELATIVE_RESIDUAL = 1e-7
"""For both kinds of program. A tighter one takes more iterations."""


@dataclass(frozen=True)
class Scale:
    """Of a linear program that has no huge costs, and whose solution is near zero."""

    size: float
    """Of a typical term of a constraint. In that unit, PIQP needs a third fewer iterations."""
    tolerance: float
    """How far above the least cost a solution may be."""


def solve_quadratic(program: Program, linear: Expr, squared: Expr) -> Floats:
    """Minimise `linear` + Σ `squared`². Integers and switches are relaxed."""
    residual = program.variables(len(squared), -np.inf)
    program.equal(residual, squared)
    linear_part = Linear(*program.matrix(), program.lower, program.upper, *program.coefficients(linear))
    return _piqp(linear_part, program.coefficients(2 * residual)[0], **_QUADRATIC_ACCURACY)


def least_cost(program: Program, deadline: Deadline, scale: Scale | None) -> Result:
    """A nearly optimal solution of a linear program whose costs are set.

    On a policy program with a `scale`, PIQP takes a quarter of the time of HiGHS's interior-point method. But it cannot
    be stopped, so without time to spare it is not begun. HiGHS would not finish either.
    """
    highs = program.highs()
    began = time.monotonic()
    linear = highs.presolved() if scale and deadline.left else None
    if not scale or linear is None:
        highs.set(solver="ipm", run_crossover="off")
        return highs.solve(deadline.share(_HIGHS_TIME_SHARE))
    if deadline.left < _PRESOLVES * (time.monotonic() - began):
        deadline.note_stop()
        raise OutOfTime("too little time is left to solve the program")
    largest = abs(linear.matrix).max(axis=0).toarray().ravel()
    per_term, size = 1 / np.where(largest > 0, largest, 1.0), scale.size
    matrix, unit = linear.matrix @ scipy.sparse.diags_array(per_term), size * per_term
    limits = linear.lower / size, linear.upper / size, linear.least / unit, linear.most / unit
    scaled = Linear(matrix, *limits, linear.cost * per_term, 0.0)
    values = unit * _piqp(scaled, np.zeros(len(unit)), eps_duality_gap_abs=scale.tolerance / size, **_LINEAR_ACCURACY)
    return Result(highs.postsolved(values), float(linear.cost @ values + linear.constant), -np.inf)


def _piqp(linear: Linear, curvature: Floats, **settings: float) -> Floats:
    import casadi  # a third of a second that most runs do not need

    def to_casadi(part: scipy.sparse.sparray) -> Any:
        columns = scipy.sparse.csc_array(part)
        columns.eliminate_zeros()
        columns.sort_indices()
        pattern = casadi.Sparsity(*columns.shape, columns.indptr.tolist(), columns.indices.tolist())
        return casadi.DM(pattern, columns.data.tolist())

    hessian, rows = to_casadi(scipy.sparse.diags_array(curvature)), to_casadi(linear.matrix)
    options = {"kkt_solver": "sparse_ldlt", "eps_rel": _RELATIVE_RESIDUAL, **settings}
    solver = casadi.conic(
        "program", "piqp", {"h": hessian.sparsity(), "a": rows.sparsity()}, {"piqp": options, "error_on_fail": False}
    )
    limits = {"lba": linear.lower, "uba": linear.upper, "lbx": linear.least, "ubx": linear.most}
    result = solver(h=hessian, a=rows, g=linear.cost, **limits)
    if not solver.stats()["success"]:
        raise SolverError(f"PIQP stopped with: {solver.stats().get('return_status')}")
    return np.asarray(result["x"].full(), dtype=float).ravel()
