"""What is said about a series once it is read: its period, its gaps, and values that look a thousand times off."""

import numpy as np
import pandas as pd

from ...models.core.schema.sources import Kind
from ...models.core.timeline import DAY
from ...models.core.trace import Trace
from ...models.core.words import counted
from .tables.units import STANDARD_UNITS
from .time.labels import duration_label, instant_label

_PLAUSIBLE: dict[Kind, tuple[float, float]] = {
    "price": (0.002, 5.0),
    "power": (0.05, 50_000.0),
    "current": (1.0, 10_000.0),
    "irradiance": (1.5, 1_600.0),
    "temperature": (0.0, 70.0),
    "wind_speed": (0.0, 60.0),
    "share": (0.0, 3.0),
    "ratio": (0.0, 20.0),
}
"""Bounds on a series' large values, in the kind's standard unit.

A dark winter's day, a cheap market and a small site all lie within them.
"""
_LIKELY_CAUSES: dict[tuple[Kind, str], str] = {
    ("price", "large"): ': a price per MWh or in cents needs a unit such as "EUR/MWh" or "ct/kWh"',
    ("price", "small"): ": it may be per kWh already, or be divided by 1,000 twice",
    ("power", "large"): ': values in W or Wh need unit = "W" or "Wh", and a running count needs cumulative = true',
    ("power", "small"): ": they may be in MW, or in kW that are read as W",
}
_SHORTEST_GAP_SECONDS = 1e-3
"""Anything shorter between two intervals is rounding."""
_MOST_STEPS_NAMED = 3
"""With more step lengths than this, the note gives only their range."""
_LARGE_QUANTILE = 0.99
"""It stands for a series' large values, and leaves out single spikes. For a price the median is taken."""
_USUAL_PEAK_QUANTILE = 0.25
"""Of the daily peaks. It is low, so that it holds even if most days are in another unit."""
_LEAST_DAYS_FOR_PEAKS = 4
"""With fewer days, the median of the values stands for the usual peak."""
_OUTLIER_FACTOR = 200
"""So many times the usual peak is more likely a change of unit, by 1,000, than a real peak."""


def summary(trace: Trace, kind: Kind, zone: str | None) -> list[str]:
    """Notes on the series' period, steps, range and gaps."""
    if not len(trace):
        return ["No values."]
    step_seconds = np.unique(np.round(trace.end - trace.start, 3))
    if len(step_seconds) <= _MOST_STEPS_NAMED:
        steps = " and ".join(map(duration_label, step_seconds))
    else:
        steps = f"{duration_label(step_seconds[0])} to {duration_label(step_seconds[-1])}"
    notes = [
        f"{counted(len(trace), 'interval')} of {steps}, from {instant_label(trace.start[0], zone)} to "
        f"{instant_label(trace.end[-1], zone)}{f' ({zone})' if zone else ''}.",
        f"From {trace.value.min():.6g} to {trace.value.max():.6g}, mean "
        f"{np.average(trace.value, weights=trace.end - trace.start):.6g} ({STANDARD_UNITS[kind].name}).",
    ]
    gaps = trace.start[1:] - trace.end[:-1]
    if not (gaps > _SHORTEST_GAP_SECONDS).any():
        return [*notes, "No gaps."]
    longest = int(np.argmax(gaps))
    return [
        *notes,
        f"{counted((gaps > _SHORTEST_GAP_SECONDS).sum(), 'gap')}, {duration_label(gaps.sum())} in all; the longest is "
        f"{duration_label(gaps[longest])} from {instant_label(trace.end[longest], zone)}.",
    ]


def doubts(trace: Trace, kind: Kind, zone: str | None, *, any_currency: bool) -> list[str]:
    """Warnings about values that look to be in another unit.

    `any_currency` says that a price's unit is known, and its currency may be one in which a kWh costs hundreds.
    """
    magnitude = np.abs(trace.value)
    if not magnitude.any():
        return []
    low, high = _PLAUSIBLE[kind]
    large = float(
        np.median(magnitude[magnitude > 0])
        if kind == "price"
        else np.quantile(magnitude[magnitude > 0], _LARGE_QUANTILE)
    )
    if large < low or (large > high and not (kind == "price" and any_currency)):
        cause = "a thousand times too" if kind in ("price", "power", "irradiance") else "too"
        size = "small" if large < low else "large"
        finding = f"values such as {large:.4g} ({STANDARD_UNITS[kind].name}) look {cause} {size}."
        return [f"{finding} Check unit and scale{_LIKELY_CAUSES.get((kind, size), '')}."]
    if kind not in ("price", "power"):
        return []
    peaks = pd.Series(magnitude[magnitude > 0]).groupby(trace.start[magnitude > 0] // DAY).max()
    usual_peak = (
        peaks.quantile(_USUAL_PEAK_QUANTILE)
        if len(peaks) >= _LEAST_DAYS_FOR_PEAKS
        else np.median(magnitude[magnitude > 0])
    )
    if (outliers := magnitude > _OUTLIER_FACTOR * usual_peak).any():
        first = int(np.argmax(outliers))
        return [
            f"{counted(outliers.sum(), 'value')} may be a thousand times too large, first {trace.value[first]:.6g} at "
            f"{instant_label(trace.start[first], zone)} where {usual_peak:.4g} is usual. "
            "Check whether the unit changes there."
        ]
    return []
