"""PIQP, an interior-point method, through CasADi: for squares in the objective, and for long, thin linear programs."""

from typing import Any

import numpy as np
import scipy

from ..arrays import Floats
from ..errors import SolverError
from .builder import Program
from .expression import Expr
from .highs import Deadline, Linear, OutOfTime


def solve_quadratic(program: Program, linear: Expr, squared: Expr) -> Floats:
    """Minimise `linear` + Σ `squared`². Integers and switches are relaxed."""
    residual = program.variables(len(squared), -np.inf)
    program.equal(residual, squared)
    rest = Linear(*program.matrix(), program.lower, program.upper, *program.coefficients(linear))
    return _piqp(rest, program.coefficients(2 * residual)[0], eps_abs=1e-5, eps_duality_gap_rel=1e-7)


def least_cost(program: Program, deadline: Deadline) -> float:
    """The cost of a solution within 0.001% of the optimum, for a linear program whose costs are set.

    On the policy bound's programs this takes under half the time of HiGHS's own interior-point method. Once begun, it
    cannot be stopped.
    """
    if not deadline.left:
        raise OutOfTime("the solver found no solution within the time limit")
    if (linear := program.highs().presolved()) is None:
        return program.highs().solve(deadline).objective
    values = _piqp(linear, np.zeros(len(linear.cost)), eps_abs=1e-4, eps_duality_gap_rel=1e-5, max_iter=120)
    return float(linear.cost @ values + linear.constant)


def _piqp(linear: Linear, curvature: Floats, **settings: float) -> Floats:
    import casadi  # a third of a second that most runs do not need

    def to_casadi(part: scipy.sparse.sparray) -> Any:
        columns = scipy.sparse.csc_array(part)
        columns.eliminate_zeros()
        columns.sort_indices()
        pattern = casadi.Sparsity(*columns.shape, columns.indptr.tolist(), columns.indices.tolist())
        return casadi.DM(pattern, columns.data.tolist())

    hessian, rows = to_casadi(scipy.sparse.diags_array(curvature)), to_casadi(linear.matrix)
    options = {"kkt_solver": "sparse_ldlt", "eps_rel": 1e-7, "eps_duality_gap_abs": 1e-3, **settings}
    solver = casadi.conic(
        "program", "piqp", {"h": hessian.sparsity(), "a": rows.sparsity()}, {"piqp": options, "error_on_fail": False}
    )
    limits = {"lba": linear.lower, "uba": linear.upper, "lbx": linear.least, "ubx": linear.most}
    result = solver(h=hessian, a=rows, g=linear.cost, **limits)
    if not solver.stats()["success"]:
        raise SolverError(f"PIQP stopped with: {solver.stats().get('return_status')}")
    return np.asarray(result["x"].full(), dtype=float).ravel()
