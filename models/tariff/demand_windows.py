"""A demand charge's windows as rows of a program: the mean of each is a weighted sum of the steps' import."""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from ..core.arrays import Floats, Ints, sum_by
from ..core.billing_periods import is_measured
from ..core.schema.demand_charges import DemandCharge
from ..core.schema.site import Site
from ..core.start import Start
from ..core.timeline import HOUR, Timeline
from ..program.expression import Expr


@dataclass(frozen=True, eq=False)
class WindowRows:
    """A row for each window that is measured. No step is in two rows unless it is longer than a window."""

    row: Ints
    """By term of the sums."""
    step: Ints
    """By term."""
    weight: Floats
    """By term."""
    drawn_kw: Floats
    """By row: the part of the mean that was imported before the horizon began."""
    first_step: Ints
    """By row."""

    @classmethod
    def of(cls, site: Site, charge: DemandCharge, timeline: Timeline, start: Start, paid_kw: float) -> WindowRows:
        """A horizon that begins within a window inherits what was imported in it.

        What the running step fell short of `paid_kw` is not made up for: that burst would run on until the next
        set-points arrive.
        """
        minutes = charge.window(site.step_minutes)
        row, step, hours, begins_measured = _terms(charge, timeline, minutes, site.holidays)
        count = row[-1] + 1 if len(row) else 0
        hours, window_hours, drawn_kwh = hours.copy(), sum_by(row, hours, count), np.zeros(count)
        if begins_measured:
            step_begins = timeline.clock_edge(timeline.start, site.step_minutes)
            gone_hours = (timeline.start - step_begins) / HOUR
            earlier_hours = (step_begins - timeline.clock_edge(timeline.start, minutes)) / HOUR
            window_hours[0] += gone_hours
            if start.step_kwh is None:
                hours[0] += gone_hours
            else:
                drawn_kwh[0] = max(start.step_kwh, gone_hours * paid_kw)
            if earlier_hours and (window_kwh := start.peaks_of(charge).window_kwh) is not None:
                window_hours[0] += earlier_hours
                drawn_kwh[0] += window_kwh
        first_step = step[np.searchsorted(row, np.arange(count))]
        return cls(row, step, hours / window_hours[row], drawn_kwh / window_hours, first_step)

    def means_kw(self, import_kw: Expr) -> Expr:
        return (import_kw[self.step] * self.weight).sum_by(self.row, len(self.drawn_kw)) + self.drawn_kw


@lru_cache(maxsize=16)  # every day of a problem asks for each charge
def _terms(
    charge: DemandCharge, timeline: Timeline, minutes: int, holidays: str | None
) -> tuple[Ints, Ints, Floats, bool]:
    """Each term's row, step and hours, and whether the first window is measured."""
    windows = timeline.in_clock_steps(minutes)
    cuts = np.union1d(timeline.edges, windows.edges)
    step, window = (np.searchsorted(edges, cuts[:-1], side="right") - 1 for edges in (timeline.edges, windows.edges))
    measured = is_measured(charge, windows, holidays)
    # The whole windows within one long step have the same mean, so the first of them stands for all.
    is_whole = (np.diff(cuts) == 60.0 * minutes) & measured[window]
    repeats = np.append(False, is_whole[1:] & is_whole[:-1] & (step[1:] == step[:-1]))
    kept = measured[window] & ~repeats
    row = np.unique(window[kept], return_inverse=True)[1]
    return row, step[kept], np.diff(cuts)[kept] / HOUR, bool(measured[0])
