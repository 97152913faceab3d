"""Puts back into a source's history what was curtailed, since a capped meter says nothing of the sun or the wind."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..core.arrays import Flags, Floats, ranges, sum_by
from ..core.schema.base import Table
from ..core.tolerances import TINY_DIVISOR
from ..core.trace import Trace

_CONTROL_ERROR = 0.05
"""An inverter holds its set-point to within this share."""
_METER_NOISE_KW = 0.5
"""And its meter may be off by this much."""
_THROUGHOUT_SHARE = 0.9
"""A reading that was capped for more than this share was capped throughout. Set-points come a few seconds late."""


def holds_cap(reading_kw: Floats | float, cap_kw: Floats | float) -> Flags:
    """Whether a source reads what it was capped at. Less is a cloud, and more an inverter that does not obey."""
    return np.asarray(np.abs(reading_kw - cap_kw) <= _METER_NOISE_KW + _CONTROL_ERROR * cap_kw)


class Cap(Table):
    """A period in which a source was told to give less than it was thought to have."""

    source: str
    start: float
    end: float
    cap_kw: float
    available_kw: float


def uncurtailed(measured: Trace, caps: Sequence[Cap]) -> Trace:
    """The readings of one source, each raised to what was thought available for as long as it was capped.

    A reading that was capped throughout and differs from its cap is kept: the cap did not hold it back.
    """
    periods = [(period.start, period.end, period.cap_kw, period.available_kw) for period in caps]
    start, end, cap_kw, available_kw = np.array(periods).T
    first = np.asarray(np.searchsorted(measured.end, start, side="right"))
    cap, reading = ranges(first, np.maximum(np.searchsorted(measured.start, end) - first, 0))
    overlap = np.minimum(end[cap], measured.end[reading]) - np.maximum(start[cap], measured.start[reading])
    share = overlap / (measured.end - measured.start)[reading]
    capped_share, mean_cap_kw, lost_kw = (
        sum_by(reading, share * values[cap], len(measured))
        for values in (np.ones(len(caps)), cap_kw, available_kw - cap_kw)
    )
    throughout = capped_share > _THROUGHOUT_SHARE
    held_back = ~throughout | holds_cap(measured.value, mean_cap_kw / np.maximum(capped_share, TINY_DIVISOR))
    return replace(measured, value=measured.value + lost_kw * held_back)
