"""A linear program whose variables fall into blocks that only a few rows tie together, solved block by block.

The simplex method takes far more than ten times as long for ten times as many blocks. This is Dantzig-Wolfe
decomposition, whose time grows in proportion. The variables of no block are called the *rest*, and the rows that
belong to no single block are *shared*.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np
import scipy

from ..core.arrays import Floats, Ints
from ..core.tolerances import ROUNDING, TINY_DIVISOR
from .builder import Program
from .column_generation import Prices, solve_linear
from .expression import Expr
from .highs import Basis, Deadline, Highs, Linear, Result
from .threads import in_parallel

NO_BLOCK = -1
_MASTER_SECONDS = 5.0
"""The offers that came in time are worth waiting this long for their best mix."""
_SPREADING_ROUNDS = 3
"""How many rows away from a block's given variables another may be, and still join it."""


@dataclass(eq=False)
class Block:
    """One block's program. Its variables are the block's own, the rest's, and one for each shared row's sum."""

    columns: Ints
    """Its own variables, by their numbers in the whole program."""
    program: Linear
    """The costs and bounds are only those of its own variables."""
    coupling: scipy.sparse.csr_array
    """Shared rows by its own variables."""
    tie_break: Floats
    offers: list[tuple[int, Floats]] = field(default_factory=list)
    """Each with its variable in the master program."""
    basis_with_rest: Basis | None = None
    basis_at_prices: Basis | None = None
    """Each is of the last solve of its kind, which is much nearer to the next than one of the other kind."""

    def model(self, cost: Floats, lower: Floats, upper: Floats, basis: Basis | None = None) -> Highs:
        """`cost` is for all three kinds of variables, and the bounds are for the last two.

        A model is not kept alive, since hundreds of them would take gigabytes.
        """
        highs, own = Highs(), self.program
        highs.with_many_ties()
        highs.add_columns(np.append(own.least, lower), np.append(own.most, upper))
        highs.add_rows(scipy.sparse.csr_array(own.matrix), own.lower, own.upper)
        highs.set_cost(cost)
        if basis:
            highs.start_from(basis)
        return highs


@dataclass(frozen=True, eq=False)
class Mix:
    values: list[Floats]
    """By block: the values of its own variables."""
    cost: float
    bound: float


class Blocks:
    """A `Pool` of the blocks' solutions. Integers and switches are relaxed.

    `block_of` gives the block of some variables. Others join the block whose rows they are in, except through a row
    that has one of the `central` variables.
    """

    def __init__(
        self, program: Program, cost: Expr, tie_break: Expr, block_of: Ints, central: Ints, deadline: Deadline
    ) -> None:
        matrix, lower, upper = program.matrix()
        whole = Linear(matrix, lower, upper, program.lower, program.upper, *program.coefficients(cost))
        block_of, row_block = _spread(matrix, block_of, central)
        rest, shared = np.flatnonzero(block_of == NO_BLOCK), np.flatnonzero(row_block == NO_BLOCK)
        coupling = matrix[shared].tocsc()
        self._rest = Linear(
            coupling[:, rest],
            lower[shared],
            upper[shared],
            whole.least[rest],
            whole.most[rest],
            whole.cost[rest],
            whole.constant,
        )
        ties = program.coefficients(tie_break)[0]
        self.blocks = [
            self._block(whole, np.flatnonzero(row_block == number), np.flatnonzero(block_of == number), coupling, ties)
            for number in range(block_of.max() + 1)
        ]
        self._deadline = deadline
        self._master = Program()
        self._rows = self._write_master()
        """Of the master: the shared rows, the blocks' cost, and each block's mix."""
        self._start, self._bound = self._offer_in_proportion(), -np.inf

    def solve(self, gap: float, deadline: Deadline) -> Mix:
        """Ask the blocks for offers until the gap is proved or the deadline passes. A later call goes on."""
        self._deadline = deadline
        result = solve_linear(self._master, gap, deadline.at_least(_MASTER_SECONDS), self._bound, self._start)
        self._bound = result.bound
        values = [sum(result.values[column] * offer for column, offer in block.offers) for block in self.blocks]
        return Mix([np.asarray(own) for own in values], result.objective, result.bound)

    def in_turn(self, values: list[Floats], change: Callable[[int, Highs], Floats]) -> list[Floats]:
        """Lets `change` give each block new values, while the other blocks keep theirs and the rest is free.

        It is given the block's number, and the block's model in that setting.
        """
        rest, values = self._rest, list(values)
        total = sum(block.coupling @ own for block, own in zip(self.blocks, values, strict=True))
        for number, block in enumerate(self.blocks):
            others = total - block.coupling @ values[number]
            bounds = np.append(rest.least, rest.lower - others), np.append(rest.most, rest.upper - others)
            values[number] = change(number, block.model(self._with_rest(block), *bounds, block.basis_with_rest))
            total = others + block.coupling @ values[number]
        self._add(values)
        return values

    def offer(self, duals: Floats) -> float:
        prices = duals[self._rows[: len(self._rest.lower)]]
        idle, unbounded = np.zeros(len(self._rest.cost)), np.full(len(prices), np.inf)

        def respond(block: Block, _: Deadline) -> Result:
            cost = np.concatenate([block.program.cost - block.coupling.T @ prices, idle, 0 * prices])
            basis = block.basis_at_prices or block.basis_with_rest
            highs = block.model(cost, np.append(idle, -unbounded), np.append(idle, unbounded), basis)
            result, block.basis_at_prices = highs.solve(self._deadline), highs.basis
            return result

        results = in_parallel(respond, self.blocks, self._deadline)
        self._add([result.values for result in results])
        return sum(result.objective for result in results)

    def taken(self, duals: Floats) -> float:
        return float(duals[self._rows[-len(self.blocks) :]].sum())

    def withheld(self, duals: Floats) -> float:
        return 0.0

    def settle(self, values: Floats) -> bool:
        return False

    def _write_master(self) -> Ints:
        master, rest = self._master, self._rest
        values, blocks_cost = master.variables(len(rest.cost), rest.least, rest.most), master.variables(1, -np.inf)
        nothing = master.variables(1, 0, 0)  # keeps the rows open until there are offers
        rows = [
            master.between(rest.lower, Expr.of_matrix(rest.matrix, values) + nothing, rest.upper),
            master.equal(nothing, blocks_cost),
            master.equal(nothing, np.ones(len(self.blocks))),
        ]
        master.pools.append(self)
        master.highs().set_cost(*master.coefficients((rest.cost * values).sum() + blocks_cost + rest.constant))
        return np.concatenate(rows)

    def _offer_in_proportion(self) -> Prices:
        """Solve each block with its share of the rest and of the shared rows, as if the others were like it.

        These offers fit together. Where blocks are alike they are nearly optimal, and so is the mean of their duals.
        """
        rest = self._rest
        terms = np.array([np.diff(block.coupling.indptr) for block in self.blocks], dtype=float)
        shares = (terms.sum(axis=1) + TINY_DIVISOR) / (terms.sum(axis=1) + TINY_DIVISOR).sum()
        only_blocks = np.diff(scipy.sparse.csr_array(rest.matrix).indptr) == 0
        row_shares = np.where(only_blocks, (terms + TINY_DIVISOR) / (terms + TINY_DIVISOR).sum(axis=0), shares[:, None])

        def solve(number: int, _: Deadline) -> tuple[Result, Floats, float]:
            block, share, row_share = self.blocks[number], shares[number], row_shares[number]
            lower = np.append(share * rest.least, row_share * rest.lower)
            upper = np.append(share * rest.most, row_share * rest.upper)
            highs = block.model(self._with_rest(block), lower, upper)
            result, block.basis_with_rest = highs.solve(self._deadline), highs.basis
            duals = highs.row_duals()[: len(row_share)]
            priced = block.program.cost + block.tie_break - block.coupling.T @ duals
            return result, row_share * duals, result.objective - priced @ result.values[: len(priced)]

        results, duals, outside = zip(*in_parallel(solve, range(len(self.blocks)), self._deadline), strict=True)
        self._add([result.values for result in results])
        mean_duals = np.zeros(self._master.rows)
        mean_duals[self._rows[: len(rest.lower)]] = np.sum(duals, axis=0)
        return Prices(mean_duals, sum(outside) + rest.constant)

    def _with_rest(self, block: Block) -> Floats:
        """The costs of a block's live model, where the rest takes part."""
        return np.concatenate([block.program.cost + block.tie_break, self._rest.cost, np.zeros(len(self._rest.lower))])

    def _add(self, values: Sequence[Floats]) -> None:
        offers = [own[: len(block.columns)] for block, own in zip(self.blocks, values, strict=True)]
        sums = [
            np.append(block.coupling @ own, block.program.cost @ own)
            for block, own in zip(self.blocks, offers, strict=True)
        ]
        coefficients = np.column_stack([sums, np.eye(len(offers))])
        columns = self._master.extend(self._rows, np.where(np.abs(coefficients) < ROUNDING, 0.0, coefficients))
        for block, column, offer in zip(self.blocks, columns.tolist(), offers, strict=True):
            block.offers.append((column, offer))

    def _block(self, whole: Linear, rows: Ints, columns: Ints, coupling: scipy.sparse.csc_array, ties: Floats) -> Block:
        rest, own_coupling = self._rest, coupling[:, columns].tocsr()
        zeros = np.zeros(len(rest.lower))
        matrix = scipy.sparse.block_array(
            [
                [own_coupling, rest.matrix, -scipy.sparse.eye_array(len(zeros))],
                [scipy.sparse.csr_array(whole.matrix)[rows][:, columns], None, None],
            ],
            format="csr",
        )
        lower, upper = np.append(zeros, whole.lower[rows]), np.append(zeros, whole.upper[rows])
        program = Linear(matrix, lower, upper, whole.least[columns], whole.most[columns], whole.cost[columns], 0.0)
        return Block(columns, program, own_coupling, ties[columns])


def _spread(matrix: scipy.sparse.csr_array, block_of: Ints, central: Ints) -> tuple[Ints, Ints]:
    """The block of each variable, and of each row."""
    row, column = np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr)), matrix.indices
    is_local = ~np.isin(row, row[np.isin(column, central)])
    row, column = row[is_local], column[is_local]
    for _ in range(_SPREADING_ROUNDS):
        row_block = _common(row, block_of[column], matrix.shape[0])
        loose = block_of[column] == NO_BLOCK
        block_of = np.maximum(block_of, _common(column[loose], row_block[row[loose]], len(block_of)))
    row_block = _common(row, block_of[column], matrix.shape[0])
    row_block[row[block_of[column] == NO_BLOCK]] = NO_BLOCK
    return block_of, row_block


def _common(group: Ints, block: Ints, size: int) -> Ints:
    """By group: the one block that its entries name, if they name exactly one."""
    named = block != NO_BLOCK
    group, block = group[named], block[named]
    common = np.full(size, NO_BLOCK)
    common[group] = block
    common[group[common[group] != block]] = NO_BLOCK
    return common
