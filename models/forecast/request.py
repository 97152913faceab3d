"""What every asset's forecast starts from."""

import datetime as dt
from dataclasses import dataclass

import numpy as np

from ..core.arrays import Floats
from ..core.days import Band
from ..core.errors import BadInput
from ..core.inputs import Inputs
from ..core.schema.asset import Uncertain
from ..core.schema.demands import Demands
from ..core.schema.settings import ForecastSettings
from ..core.timeline import Timeline
from .clock import to_date
from .conformal import budget_hours
from .kinds import Calendar
from .result import Remarks
from .sources import Column, lacks

DEFAULT_BUDGET_HOURS = 6.0
"""Assumed where none is stated and none can be learned. More makes a robust plan safer and dearer."""
STALE_DAYS = 7
"""A history that ends longer than this before the day is warned of, as are faults within this many days."""


@dataclass(frozen=True, eq=False)
class ForecastRequest:
    site: Demands
    inputs: Inputs
    day: dt.date
    settings: ForecastSettings
    calendar: Calendar
    remarks: Remarks

    @property
    def date(self) -> int:
        return to_date(self.day)

    @property
    def issued(self) -> dt.datetime:
        """Nothing that was measured later may be seen."""
        return self.settings.issued(self.day, self.site.timezone)

    def band(
        self, asset: Uncertain, timeline: Timeline, kw: Floats, bounds_kw: tuple[Floats, Floats], errors_kw: Floats
    ) -> Band:
        """What the site file states; for the rest, the learned bounds and a budget for the days in `errors_kw`."""
        down_kw, up_kw = np.maximum(kw - bounds_kw[0], 0), np.maximum(bounds_kw[1] - kw, 0)
        if stated := Column.of(self.site, self.inputs, f"{asset.name}.deviation", asset.deviation):
            share = stated.ahead(timeline, self.remarks)
            if np.isnan(share).any():
                raise BadInput(f"{lacks(stated, share, timeline)}. Extend the data, or give a number.")
            down_kw = up_kw = share * kw
        down_kw = np.minimum(down_kw, kw)
        budget = asset.budget_hours
        if budget is None and len(errors_kw) > 1:
            day = slice(timeline.day_steps)
            budget = budget_hours(
                errors_kw[:, day], down_kw[day], up_kw[day], timeline.hours[day], self.settings.coverage
            )
        return Band(down_kw, up_kw, DEFAULT_BUDGET_HOURS if budget is None else budget)
