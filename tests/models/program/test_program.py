"""The builder, its switches and its dual, against NumPy and against enumeration."""

from itertools import product

import numpy as np
import pytest
from scipy.optimize import linprog

from chargeahead.models.program.builder import Program
from chargeahead.models.program.expression import Expr
from chargeahead.models.program.highs import Deadline
from chargeahead.models.program.parametric import Choices, Parametric
from chargeahead.models.program.solution import Goal
from chargeahead.models.program.solve import solve


def test_expressions_compute_what_arrays_would():
    x, weights, picks = np.array([3.0, -1, 4, 2]), np.array([2.0, 0, 1, -3]), np.array([3, 3, 0])
    variables = Program().variables(4)
    mixed = 1 - weights * variables / 2 + variables.previous(7.0) + variables.sum()
    expected = 1 - weights * x / 2 + [7, *x[:-1]] + x.sum()
    assert mixed.at(x) == pytest.approx(expected)
    assert mixed[picks].sum_by(np.array([1, 0, 1]), 2).at(x) == pytest.approx([expected[3], expected[3] + expected[0]])


def test_lengths_that_do_not_fit_are_refused():
    with pytest.raises(ValueError, match="length"):
        Program().variables(3) + np.zeros(2)


@pytest.mark.parametrize("seed", range(8))
def test_lazy_switches_find_the_best_of_all_sides(seed):
    rng, program = np.random.default_rng(seed), Program()
    cost, rows, limits = rng.uniform(-1, 0.2, 8), rng.uniform(0, 1, (3, 8)), rng.uniform(1, 2, 3)
    x = program.variables(8, upper=1)
    for row, limit in zip(rows, limits, strict=True):
        program.at_most((row * x).sum(), limit)
    program.either("pairs", x[:4], np.ones(4), x[4:], np.ones(4))
    best = min(
        linprog(cost, rows, limits, bounds=[(0, up) for up in (*sides, *(1 - side for side in sides))]).fun
        for sides in product((0, 1), repeat=4)
    )
    solution = solve(program, Goal(cost * x, Expr.of(0.0)), 1e-7, Deadline())
    assert (solution.money, solution.bound) == pytest.approx((best, best), abs=1e-5)


@pytest.mark.parametrize("seed", range(5))
def test_the_dual_has_the_primals_value_for_every_choice(seed):
    rng, program = np.random.default_rng(seed), Program()
    z = program.variables(2, 0, 0)
    y = program.variables(5, np.array([0, -1, -np.inf, -np.inf, 0.5]), np.array([np.inf, 2, 3, np.inf, 0.5]))
    program.equal(y.sum(), 1 + 2 * z[0])
    program.between(-4.0, y[2:4] + rng.normal(size=2) * z, 5.0)
    program.at_least(y[0] - y[1], z[1])
    program.at_most(y[0] + y[3], 6.0)
    objective = (rng.normal(size=5) * y).sum() + 3 * z[1] + 7
    choices = Choices(*[np.arange(2)] * 2, np.zeros(2, dtype=int), np.array([2]))
    matrices, primal = Parametric.of(program, objective, z.column, choices), program.highs()
    primal.set_cost(*program.coefficients(objective))
    for choice in map(np.array, product((0.0, 1.0), repeat=2)):
        primal.set_bounds(z.column, choice, choice)
        dual = Program()
        _, value, slope = matrices.write_dual(dual)
        dual.highs().set_cost(*dual.coefficients(-value - (choice * slope).sum()))
        assert -dual.highs().solve(Deadline()).objective == pytest.approx(primal.solve(Deadline()).objective)
