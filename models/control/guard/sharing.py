"""Takes a given power off devices in the order of their rank."""

import numpy as np

from ...core.arrays import Floats
from ...core.tolerances import ROUNDING


def lowered(kw: Floats, floor_kw: Floats, rank: Floats, weight: Floats, excess: float) -> Floats:
    """`kw`, with `weight @ kw` lower by `excess` as far as the floors allow.

    The lowest rank goes down to its floor first. Within a rank, the highest powers come down to a common one.
    """
    floor_kw = np.where(weight > 0, np.minimum(floor_kw, kw), kw)
    room = weight * (kw - floor_kw)
    order = rank.argsort(kind="stable")
    last = int(room[order].cumsum().searchsorted(excess))
    if last == len(kw):
        return floor_kw
    earlier, tied = rank < rank[order[last]], np.flatnonzero(rank == rank[order[last]])
    left = excess - room[earlier].sum()
    result = np.where(earlier, floor_kw, kw)
    if len(tied) == 1:
        result[tied] -= left / np.maximum(weight[tied], ROUNDING)
        return result
    # What a common ceiling takes off is piecewise linear in it, with a bend at each power and at each floor.
    bends_kw = np.concatenate([kw[tied], floor_kw[tied]])
    high_to_low = (-bends_kw).argsort(kind="stable")
    bends_kw, slope = bends_kw[high_to_low], np.concatenate([weight[tied], -weight[tied]])[high_to_low].cumsum()
    taken = np.append(0.0, (slope[:-1] * -np.diff(bends_kw)).cumsum())
    result[tied] = np.minimum(kw[tied], np.maximum(np.interp(left, taken, bends_kw), floor_kw[tied]))
    return result


def raised(kw: Floats, ceiling_kw: Floats, rank: Floats, weight: Floats, room: float) -> Floats:
    """The reverse of `lowered`: the highest rank goes up to its ceiling first."""
    return -lowered(-kw, -ceiling_kw, -rank, weight, room)


def given_way(
    kw: Floats,
    floor_kw: Floats,
    minimum_kw: Floats,
    rank: Floats,
    on_since: Floats,
    weight: Floats,
    excess: float,
    turns: Floats | None = None,
) -> Floats:
    """As `lowered`, for chargers that give nothing between zero and their minimum.

    All go down to their minimum before any pauses. Within a rank, those that are off stay off, and then the
    one that has been on longest pauses. With `turns`, they pause in that order instead.
    """
    slowed_kw = lowered(
        kw, np.where((minimum_kw > 0) & (kw > 0), np.maximum(floor_kw, minimum_kw), floor_kw), rank, weight, excess
    )
    left = excess - float(weight @ (kw - slowed_kw))
    if left <= ROUNDING:
        return slowed_kw
    order = np.lexsort((on_since, rank)) if turns is None else turns.argsort()
    order = order[((weight > 0) & (floor_kw <= 0) & (slowed_kw > 0))[order]]
    paused = order[: int((weight * slowed_kw)[order].cumsum().searchsorted(left - ROUNDING)) + 1]
    slowed_kw[paused] = 0.0
    left = excess - float(weight @ (kw - slowed_kw))
    if left > ROUNDING:  # vehicles that may feed in do so last
        return lowered(slowed_kw, np.where(slowed_kw > 0, slowed_kw, floor_kw), rank, weight, left)
    # A pause frees a whole minimum. What is too much of that goes back to those that still charge.
    return raised(slowed_kw, np.where(slowed_kw > 0, kw, slowed_kw), rank, weight, max(-left, 0.0))
