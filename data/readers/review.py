"""What is said about a series once it is read: its period, its gaps, and values that look a thousand times off."""

import numpy as np
import pandas as pd

from ...models.core.schema.sources import Kind
from ...models.core.timeline import DAY
from ...models.core.trace import Trace
from ...models.core.words import counted
from .tables.units import OWN_UNITS
from .time.zones import duration, label

_PLAUSIBLE: dict[Kind, tuple[float, float]] = {
    "price": (0.002, 5.0),
    "power": (0.05, 50_000.0),
    "irradiance": (1.5, 1_600.0),
    "temperature": (0.0, 70.0),
    "wind_speed": (0.0, 60.0),
    "share": (0.0, 3.0),
}
"""Bounds on a series' large values. A dark winter's day, a cheap market and a small site all lie within them."""


def summary(trace: Trace, kind: Kind, zone: str | None) -> list[str]:
    if not len(trace):
        return ["No values."]
    sizes = np.unique(np.round(trace.end - trace.start, 3))
    steps = " and ".join(map(duration, sizes)) if len(sizes) <= 3 else f"{duration(sizes[0])} to {duration(sizes[-1])}"
    notes = [
        f"{counted(len(trace), 'interval')} of {steps}, from {label(trace.start[0], zone)} to "
        f"{label(trace.end[-1], zone)}{f' ({zone})' if zone else ''}.",
        f"From {trace.value.min():.6g} to {trace.value.max():.6g}, mean "
        f"{np.average(trace.value, weights=trace.end - trace.start):.6g} ({OWN_UNITS[kind].name}).",
    ]
    gaps = trace.start[1:] - trace.end[:-1]
    if not (gaps > 1e-3).any():
        return [*notes, "No gaps."]
    longest = int(np.argmax(gaps))
    return [
        *notes,
        f"{counted((gaps > 1e-3).sum(), 'gap')}, {duration(gaps.sum())} in all; the longest is "
        f"{duration(gaps[longest])} from {label(trace.end[longest], zone)}.",
    ]


def doubts(trace: Trace, kind: Kind, zone: str | None, *, any_currency: bool) -> list[str]:
    """`any_currency`: the price's unit is known, and its currency may be one in which a kWh costs hundreds."""
    size = np.abs(trace.value)
    if not size.any():
        return []
    low, high = _PLAUSIBLE[kind]
    large = float(np.median(size[size > 0]) if kind == "price" else np.quantile(size[size > 0], 0.99))
    if large < low or (large > high and not (kind == "price" and any_currency)):
        cause = "a thousand times too" if kind in ("price", "power", "irradiance") else "too"
        return [
            f"values such as {large:.4g} ({OWN_UNITS[kind].name}) look {cause} {'small' if large < low else 'large'}. "
            "Check unit and scale."
        ]
    if kind not in ("price", "power"):
        return []
    peaks = pd.Series(size[size > 0]).groupby(trace.start[size > 0] // DAY).max()
    usual = peaks.quantile(0.25) if len(peaks) > 3 else np.median(size[size > 0])
    if (off := size > 200 * usual).any():
        first = int(np.argmax(off))
        return [
            f"{counted(off.sum(), 'value')} may be a thousand times too large, first {trace.value[first]:.6g} at "
            f"{label(trace.start[first], zone)} where {usual:.4g} is usual. Check whether the unit changes there."
        ]
    return []
