"""Ridge regression on a rolling origin: every past day is forecast only from the days before its issue time."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..core.arrays import Flags, Floats, Ints
from ..core.tolerances import ROUNDING, TINY_DIVISOR
from .conformal import adaptive_bounds
from .features import MeterHistory, Regressors, smooth
from .kinds import WORKING

FEWEST_TRAINING_DAYS = 14
"""With fewer days than this, the first guess is left as it is. Two weeks hold each weekday twice."""
FEWEST_ERROR_DAYS = 3
"""With fewer past errors than this there is no band."""
REPLAYED_DAYS = 112
"""The latest days that are forecast again to learn the errors. More give more errors to rank, and take longer."""
REFIT_DAYS = 14
"""The replay fits anew after this many days. Fewer are closer to the daily fit of real use, and take longer."""
PRIOR_DAYS = 2.0
"""The ridge penalty: as if the first guess had been exactly right on this many more days."""
HALF_LIFE_DAYS = 120.0
"""A day this old weighs half in the fit. A shorter one follows a change sooner, and is noisier."""
OUTLIER_ERRORS = 1.7
"""An error of more than this many mean absolute errors counts linearly: Huber's usual 1.345 σ."""
_SPREAD_HALF_LIFE = 10
"""In similar days, for the size of recent errors. A shorter one follows a change sooner, and is noisier."""
_SMOOTHING_HOURS = 1.0
"""On either side of a slot, for the size of its errors. More is steadier, and blurs the daily shape."""
_SUN_SMOOTHING_HOURS = 0.25
"""The same for PV, whose errors change quickly around sunrise and sunset."""
_LEAST_SPREAD_SHARE = 0.05
"""Of the day's mean spread, added to every slot. One that happened to be right so far is not certain."""


@dataclass(frozen=True, eq=False)
class Learned:
    """Out-of-sample forecasts of recent days and of the days ahead, by date and slot."""

    kw: Floats
    errors_kw: Floats
    spread_kw: Floats
    """The size of error to expect, as it could be told at the issue time."""
    scored: Flags
    """The days that have errors."""
    trained_days: int
    """0 if the first guess was left as it is."""

    def bounds(self, coverage: float) -> tuple[float, float]:
        """The multiples of the spread, below and above the forecast, that held `coverage` of recent outcomes."""
        days = zip(self.errors_kw[self.scored], self.spread_kw[self.scored], strict=True)
        scores = [errors[spread > 0] / spread[spread > 0] for errors, spread in days if (spread > 0).any()]
        low, high = adaptive_bounds(scores, coverage) if scores else (0.0, 0.0)
        return min(low, 0.0), max(high, 0.0)


def learn(history: MeterHistory, design: Regressors) -> Learned:
    usable = history.whole & np.isfinite(design.guess_kw).all(axis=1)
    replayed = np.flatnonzero(usable)[-REPLAYED_DAYS:]
    blocks = np.split(replayed, np.arange(len(replayed), 0, -REFIT_DAYS)[:0:-1])
    kw = np.full(history.kw.shape, np.nan)
    trained_days = 0
    weights: Floats = np.zeros(design.terms.shape[-1])
    for rows in (*blocks, np.arange(history.target, len(history.dates))):
        if len(rows):
            train = np.flatnonzero(usable & (history.dates < history.issue_dates[rows[0]]))
            if len(train) >= FEWEST_TRAINING_DAYS:
                weights, trained_days = _fit(history, design, train, weights), len(train)
            kw[rows] = np.maximum(design.guess_kw[rows] + design.terms[rows] @ weights, 0) * design.live[rows]
    errors = history.kw - kw
    scored = np.asarray(np.isfinite(errors).all(axis=1))
    return Learned(kw, errors, _spread(history, design, kw, errors, scored) * design.live, scored, trained_days)


def _fit(history: MeterHistory, design: Regressors, rows: Ints, previous: Floats) -> Floats:
    """The weight of each term, from the days in `rows`. The `previous` weights tell which errors are outliers."""
    from sklearn import config_context
    from sklearn.linear_model import ridge_regression

    # Neighbouring quarter-hours say nearly the same, so one slot an hour is used, a different one each day.
    stride = max(history.kw.shape[1] // 24, 1)
    day, slot = np.nonzero(design.live[rows] & ((np.arange(history.kw.shape[1]) + rows[:, None]) % stride == 0))
    day = rows[day]
    terms = design.terms[day, slot]
    miss_kw = history.kw[day, slot] - design.guess_kw[day, slot]
    if not miss_kw.any():
        return np.zeros_like(previous)
    # Huber's weights, from the fit before: one odd day must not bend the model.
    residual_kw = np.abs(miss_kw - terms @ previous)
    outlier_kw = max(OUTLIER_ERRORS * float(residual_kw.mean()), TINY_DIVISOR)
    weight = (
        outlier_kw
        / np.maximum(residual_kw, outlier_kw)
        * 0.5 ** ((history.dates[rows[-1]] - history.dates[day]) / HALF_LIFE_DAYS)
    )
    term_size = np.sqrt(np.mean(terms**2, axis=0))
    term_size[term_size < ROUNDING] = np.inf
    with config_context(assume_finite=True, skip_parameter_validation=True):
        alpha = PRIOR_DAYS * len(miss_kw) / len(rows)
        fitted = ridge_regression(
            terms / term_size, miss_kw, alpha, sample_weight=weight, solver="cholesky", check_input=False
        )
    return np.asarray(fitted / term_size)


def _spread(history: MeterHistory, design: Regressors, kw: Floats, errors: Floats, scored: Flags) -> Floats:
    """Recent errors at that time of day, on days of that kind; more where more is forecast or in doubt."""
    recent = history.recent(scored, (history.kinds == WORKING).astype(np.intp))
    spread = recent.mean(np.abs(errors), _SPREAD_HALF_LIFE)
    level = recent.mean(kw, _SPREAD_HALF_LIFE)
    spread = smooth(spread, _SUN_SMOOTHING_HOURS if history.follows_sun else _SMOOTHING_HOURS)
    spread += _LEAST_SPREAD_SHARE * spread.mean(axis=1, keepdims=True)
    spread *= _relative(kw, level, spread)
    if design.doubt_kw is not None:
        doubt = smooth(design.doubt_kw, _SMOOTHING_HOURS)
        spread *= _relative(doubt, recent.mean(doubt, _SPREAD_HALF_LIFE), spread)
    return spread


def _relative(now: Floats, usual: Floats, spread: Floats) -> Floats:
    """The square root of `now / usual`, damped so that differences within the spread count for little."""
    return np.sqrt((now + spread + TINY_DIVISOR) / (usual + spread + TINY_DIVISOR))
