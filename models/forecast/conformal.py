"""Bands and budgets from ranks of past out-of-sample errors, which assumes no distribution."""

import numpy as np

from ..arrays import Floats


def quantiles(values: Floats, coverage: float) -> tuple[Floats, Floats]:
    """Along the first axis, the bounds that one more value falls between with probability `coverage`.

    Rank p × (n + 1) is the conformal one. With too few values for it, the bounds are the extremes.
    """
    low, high = np.quantile(values, [(1 - coverage) / 2, (1 + coverage) / 2], axis=0, method="weibull")
    return low, high


def budget_hours(errors_kw: Floats, down_kw: Floats, up_kw: Floats, hours: Floats, coverage: float) -> float:
    """The budget that suffices on `coverage` of the days in `errors_kw`, rounded up to whole steps.

    An hour at a bound or beyond uses an hour of it, and an hour halfway there half an hour.
    """
    bound = np.where(errors_kw < 0, down_kw, up_kw)
    used = np.minimum(np.abs(errors_kw), bound) / np.where(bound > 0, bound, 1) @ hours
    return float(np.ceil(np.quantile(used, coverage, method="weibull") / hours[0] - 1e-9) * hours[0]) + 0.0
