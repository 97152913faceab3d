"""Hands out the room under many limits to chargers that take only whole steps of current."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
import scipy

from ..assets.fleet.connectors import Connectors
from ..core.arrays import Floats, Ints
from ..core.tolerances import SOLVER_NOISE


@dataclass(eq=False)
class Filling:
    """Offers that are raised in turn, and the room that they leave."""

    weights: scipy.sparse.csc_array
    """By row and device."""
    room: Floats
    """By row, with the offers as they are."""
    connectors: Connectors
    kw: Floats

    def raise_towards(self, wanted_kw: Floats, order: Ints, most_kw: float = math.inf) -> None:
        """Each device in `order` goes as near to what it wants as its rows allow, and all rise by at most `most_kw`."""
        more_kw: Floats = np.zeros(len(self.kw))
        more_kw[order] = np.maximum(self.connectors.accepted_kw(wanted_kw) - self.kw, 0)[order]
        more = self.weights @ more_kw
        if more_kw.sum() > most_kw + SOLVER_NOISE or np.any((more > 0) & (more > self.room + SOLVER_NOISE)):
            more_kw = self._in_turn(more_kw, order[more_kw[order] > SOLVER_NOISE], most_kw)
            more = self.weights @ more_kw
        self.kw, self.room = self.kw + more_kw, self.room - more

    def _in_turn(self, wanted_more_kw: Floats, order: Ints, most_kw: float) -> Floats:
        """On plain lists, which are several times faster than arrays for a device's few rows."""
        starts, rows, weights = (
            part.tolist() for part in (self.weights.indptr, self.weights.indices, self.weights.data)
        )
        room, given_kw = self.room.tolist(), np.zeros(len(self.kw))
        columns = (wanted_more_kw, self.connectors.step_kw, self.connectors.least_kw - self.kw)
        for device, wanted_kw, step_kw, least_kw in zip(
            order.tolist(), *(column[order].tolist() for column in columns), strict=True
        ):
            entries = range(starts[device], starts[device + 1])
            kw = min(wanted_kw, most_kw, *[room[rows[entry]] / weights[entry] for entry in entries])
            if step_kw:
                kw = math.floor((kw + SOLVER_NOISE) / step_kw) * step_kw
            if kw > 0 and kw >= least_kw - SOLVER_NOISE:
                given_kw[device], most_kw = kw, most_kw - kw
                for entry in entries:
                    room[rows[entry]] -= weights[entry] * kw
        return given_kw
