"""A program with squares in its objective, solved through CasADi by PIQP, an interior-point method for sparse QPs."""

from typing import Any

import numpy as np
import scipy

from ..arrays import Floats
from ..errors import SolverError
from .builder import Program
from .expression import Expr


def solve_quadratic(program: Program, linear: Expr, squared: Expr) -> Floats:
    """Minimise `linear` + Σ `squared`². Integers and switches are relaxed."""
    import casadi  # a third of a second that most runs do not need

    residual = program.variables(len(squared), -np.inf)
    program.equal(residual, squared)
    matrix, lower, upper = program.matrix()
    curvature = scipy.sparse.diags_array(program.coefficients(2 * residual)[0])

    def to_casadi(part: scipy.sparse.sparray) -> Any:
        columns = scipy.sparse.csc_array(part)
        columns.eliminate_zeros()
        columns.sort_indices()
        pattern = casadi.Sparsity(*columns.shape, columns.indptr.tolist(), columns.indices.tolist())
        return casadi.DM(pattern, columns.data.tolist())

    hessian, rows = to_casadi(curvature), to_casadi(matrix)
    options = {
        "kkt_solver": "sparse_ldlt",
        "eps_abs": 1e-5,
        "eps_rel": 1e-7,
        "eps_duality_gap_abs": 1e-3,
        "eps_duality_gap_rel": 1e-7,
    }
    solver = casadi.conic(
        "track", "piqp", {"h": hessian.sparsity(), "a": rows.sparsity()}, {"piqp": options, "error_on_fail": False}
    )
    vectors = {
        "g": program.coefficients(linear)[0],
        "lba": lower,
        "uba": upper,
        "lbx": program.lower,
        "ubx": program.upper,
    }
    result = solver(h=hessian, a=rows, **vectors)
    if not solver.stats()["success"]:
        raise SolverError(f"PIQP stopped with: {solver.stats().get('return_status')}")
    return np.asarray(result["x"].full(), dtype=float).ravel()
