"""The circuits' limits on one day.

lowest(point, t) ≤ Σ over taps of weight(point, tap) × power(tap, t) ≤ highest(point, t)

A limit is written only for the steps in which what hangs behind it could reach it.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
import scipy

from ..assets.fleet.connectors import sockets_of
from ..assets.fleet.equations import FleetPart
from ..assets.stage import SecondStage
from ..core.arrays import Flags, Floats, Ints, ranges, sum_by
from ..core.tolerances import ROUNDING
from ..program.expression import Expr
from .circuits import taps_of, vehicle_taps
from .wiring import Rows

_TERMS_WORTH_A_VARIABLE = 4
"""A tap's power gets a variable of its own where that makes the program this many times sparser."""


@dataclass(frozen=True, eq=False)
class WrittenCircuits:
    """What the proofs of a worst case have to know of the limits that were written."""

    enclosed: Mapping[str, Flags] = field(default_factory=dict)
    """By asset: the steps in which more of its demand or supply would count against such a limit."""
    are_plain: bool = True
    """Whether each is only a limit on the sum of some vehicles' power, as a fleet's `limit_kw` is."""


def add_circuits(
    stage: SecondStage, assets_kw: Mapping[str, Expr], fleets: Mapping[str, FleetPart], relief_kw: Mapping[str, Expr]
) -> WrittenCircuits:
    """`assets_kw` is by asset that is no fleet. `relief_kw` is what is dumped, less what is shed, beside an asset.

    Under the name "" it is at the connection, and has the fleets' errors in it.
    """
    site, steps = stage.problem.site, stage.steps
    rows = Rows.of_circuits(site, stage.problem.known)
    weights = scipy.sparse.hstack([rows.by_tap, rows.balanced_at_connection[:, None]], format="csr")
    loose_tap = weights.shape[1] - 1
    tap_of = {name: int(taps_of(site).of_socket[sockets_of(site).number(name)]) for name in assets_kw}

    # A cell is one tap in one step.
    pieces = [_of_fleet(stage, part) for part in fleets.values()]
    pieces += [_of_asset(stage, tap_of[name], kw, name) for name, kw in assets_kw.items()]
    # Nothing is shed or dumped in order to load a line, so only the fleets' errors can make a limit bind here.
    for name, kw in relief_kw.items():
        error_kw = sum((_error_range_kw(stage, fleet) for fleet in fleets if not name), np.zeros(steps))
        pieces.append(_Piece(tap_of.get(name, loose_tap) * steps + np.arange(steps), kw, -error_kw, error_kw))
    cell_of, cells = np.concatenate([piece.cell for piece in pieces]), weights.shape[1] * steps
    cell_kw = Expr.stack(piece.kw for piece in pieces).sum_by(cell_of, cells)
    least_kw = sum_by(cell_of, np.concatenate([piece.least_kw for piece in pieces]), cells)
    most_kw = sum_by(cell_of, np.concatenate([piece.most_kw for piece in pieces]), cells)

    may_bind = weights @ most_kw.reshape(-1, steps) > rows.highest.T + ROUNDING
    may_bind |= weights @ least_kw.reshape(-1, steps) < rows.lowest.T - ROUNDING
    may_bind[0] = False  # the connection's power has its own equations
    row, step = np.nonzero(may_bind)
    limit, entry = ranges(weights.indptr[row], np.diff(weights.indptr)[row])
    tap = weights.indices[entry]
    cell = tap * steps + step[limit]
    is_vehicles = ~np.isin(np.arange(loose_tap + 1), [*tap_of.values(), loose_tap])
    is_used = ~is_vehicles[tap] | (most_kw > 0)[cell]
    if is_used.any():
        cell_kw = _summed_once(stage, cell_kw, cell[is_used & is_vehicles[tap]])
        through = (weights.data[entry[is_used]] * cell_kw[cell[is_used]]).sum_by(limit[is_used], len(row))
        stage.program.between(rows.lowest[step, row], through, rows.highest[step, row])

    is_limited = (np.bincount(cell, minlength=cells) > 0).reshape(-1, steps)
    enclosed = {name: is_limited[tap_of.get(name, loose_tap)] for name in (*assets_kw, *fleets)}
    is_plain = is_vehicles[tap] & np.isclose(weights.data[entry], rows.units_per_kw[row[limit]])
    return WrittenCircuits(enclosed, bool(is_plain[is_used].all()))


@dataclass(frozen=True, eq=False)
class _Piece:
    """Powers, each with its cell and with bounds that hold on every day that the program may stand for."""

    cell: Ints
    kw: Expr
    least_kw: Floats
    most_kw: Floats


def _of_fleet(stage: SecondStage, part: FleetPart) -> _Piece:
    site, stays = stage.problem.site, part.terms.stays
    taps = vehicle_taps(site, stays.fleet.name, stays.sessions)
    cell = taps[stays.vehicle] * stage.steps + stays.step
    return _Piece(cell, part.slot_kw, -part.terms.discharge_max_kw, stays.rating_kw[stays.vehicle])


def _of_asset(stage: SecondStage, tap: int, kw: Expr, name: str) -> _Piece:
    cell, error_kw = tap * stage.steps + np.arange(stage.steps), _error_range_kw(stage, name)
    if any(source.name == name for source in stage.problem.site.renewables):
        return _Piece(cell, kw, -stage.day.power_kw[name] - error_kw, np.zeros(stage.steps))
    least_kw, most_kw = _range_kw(stage, kw)
    # A load may be shed and a generator's output dumped, so zero is always within reach.
    return _Piece(cell, kw, np.minimum(least_kw - error_kw, 0), np.maximum(most_kw + error_kw, 0))


def _range_kw(stage: SecondStage, kw: Expr) -> tuple[Floats, Floats]:
    """By the bounds of its variables."""
    terms = kw.weight != 0
    entry, column = kw.entry[terms], kw.column[terms]
    ends = kw.weight[terms] * np.array([stage.program.lower[column], stage.program.upper[column]])
    least_kw, most_kw = (kw.constant + sum_by(entry, end, len(kw)) for end in (ends.min(axis=0), ends.max(axis=0)))
    return least_kw, most_kw


def _error_range_kw(stage: SecondStage, name: str) -> Floats:
    """How far an asset may be from its day. An adversary's choices have no bounds in the program, but have a band."""
    if name not in stage.errors:
        return np.zeros(stage.steps)
    written_kw = np.abs(_range_kw(stage, stage.errors[name])).max(axis=0)
    return np.asarray(np.maximum(written_kw, np.maximum(*stage.problem.band_kw(name))))


def _summed_once(stage: SecondStage, cell_kw: Expr, uses: Ints) -> Expr:
    """The same powers, with a variable in place of each sum that is long and comes up often among `uses`."""
    terms, times = (np.bincount(cells, minlength=len(cell_kw)) for cells in (cell_kw.entry, uses))
    cells = np.flatnonzero(terms * times > _TERMS_WORTH_A_VARIABLE * (terms + times))
    if not len(cells):
        return cell_kw
    summed_kw = stage.program.variables(len(cells), -np.inf)
    stage.program.equal(summed_kw, cell_kw[cells])
    position = np.arange(len(cell_kw))
    position[cells] = len(cell_kw) + np.arange(len(cells))
    return Expr.stack([cell_kw, summed_kw])[position]
