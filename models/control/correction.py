"""How a reading corrects the forecast of a load, PV or wind for the rest of the day.

Where the possible days hold the site's own past errors, they show how much of an error at this time of day lasts, and
for how long: a regression of later errors on the present one. Otherwise a fixed decay stands in.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from ..core.arrays import Floats
from ..core.days import Scenarios
from ..core.problem import Problem
from ..core.timeline import HOUR
from ..core.tolerances import ROUNDING

# Together, these three foretold the next eight hours of seven real series of load, PV and wind about as well as any.
_LASTING_ERROR = 0.8
"""Of the gap between a reading and its forecast. The rest is noise, and gone by the next step."""
_ERROR_HALF_LIFE_HOURS = 10.0
"""The lasting part of that gap halves in this time."""
_MOST_ERROR_GROWTH = 1.25
"""The gap scales with the forecast, by at most this factor. Otherwise a small error at dawn would be huge by noon."""
_FEWEST_DAYS = 12
"""Fewer possible days say too little of how errors last."""
_NEARBY_HOURS = 0.75
"""Errors that begin this near the present time of day count as well, which steadies the regression."""
_FIXED_WEIGHT = 0.2
"""The share that the fixed decay keeps, since a few dozen days leave the regression noisy."""
JUST_BEGUN_SECONDS = 60
"""A reading that is taken this soon after a step has begun may still be that of the step before."""


@dataclass(frozen=True, eq=False)
class Correction:
    measured_kw: float
    current: int
    """The running step."""
    share_before: float
    """How far the reading is taken to be that of the step before."""
    lasting_share: Floats
    """By step: how much of the error is left."""

    @classmethod
    def of(cls, day: Problem, name: str, now: float, measured_kw: float) -> Correction:
        timeline, forecast_kw = day.timeline, day.forecast.power_kw[name]
        current = timeline.step_at(now)
        hours = np.maximum(timeline.edges[:-1] - timeline.edges[current], 0) / HOUR
        lasting_share = _LASTING_ERROR * 0.5 ** (hours / _ERROR_HALF_LIFE_HOURS)
        # Errors scale with the forecast: clouds matter less as the sun sets, and a busy day as the building empties.
        lasting_share *= np.minimum((forecast_kw + ROUNDING) / (forecast_kw[current] + ROUNDING), _MOST_ERROR_GROWTH)
        share_before = 0.0
        if day.scenarios and len(day.scenarios.days) >= _FEWEST_DAYS:
            if (
                learned := _regression(day.scenarios, name, current, round(_NEARBY_HOURS / timeline.hours[current]))
            ) is not None:
                lasting_share[current:] += (1 - _FIXED_WEIGHT) * (learned - lasting_share[current:])
            # On a morning's ramp, a reading that lags behind is no error.
            ramp_kw = forecast_kw[max(current - 1, 0)] - forecast_kw[current]
            if now - timeline.edges[current] < JUST_BEGUN_SECONDS and abs(ramp_kw) > ROUNDING:
                share_before = float(np.clip((measured_kw - forecast_kw[current]) / ramp_kw, 0, 1))
        return cls(measured_kw, current, share_before, lasting_share)

    def applied(self, kw: Floats) -> Floats:
        """To one day, or to a row for each. The reading holds for the rest of the running step."""
        now_kw, before_kw = kw[..., self.current, None], kw[..., max(self.current - 1, 0), None]
        error_kw = self.measured_kw - now_kw - self.share_before * (before_kw - now_kw)
        corrected_kw = np.maximum(kw + error_kw * self.lasting_share, 0)
        corrected_kw[..., self.current] = self.measured_kw
        return np.asarray(corrected_kw)


def _regression(scenarios: Scenarios, name: str, current: int, nearby: int) -> Floats | None:
    """By step from the running one on. None if the days do not differ at this time."""
    deviation_kw = _deviation_kw(scenarios, name)
    steps = deviation_kw.shape[1]
    begins = np.arange(max(current - nearby, 0), min(current + nearby + 1, steps))
    covariance = deviation_kw[:, begins].T * scenarios.probabilities @ deviation_kw
    rows = np.arange(len(begins))
    if (variance := covariance[rows, begins].sum()) <= ROUNDING:
        return None
    later = np.minimum(begins[:, None] + np.arange(steps - current), steps - 1)
    return np.asarray(np.clip(covariance[rows[:, None], later].sum(axis=0) / variance, 0, _MOST_ERROR_GROWTH))


@lru_cache(maxsize=8)  # a replay asks in every step of a day
def _deviation_kw(scenarios: Scenarios, name: str) -> Floats:
    """By day and step: from the days' mean."""
    kw = np.array([day.power_kw[name] for day in scenarios.days])
    return np.asarray(kw - scenarios.probabilities @ kw)
