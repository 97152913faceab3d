"""Rows that carry a date like any other, but hold the total of a day or a month."""

from dataclasses import replace

import numpy as np
import pandas as pd

from ....models.core.arrays import Flags, Floats
from ....models.core.timeline import DAY, HOUR
from ....models.core.words import counted
from ..tables.values import ValueColumn
from ..time.axis import DatedRows

_ROUNDING_SHARE = 0.01
"""By this share a total may differ from the sum of its rows, which are rounded."""
_LEAST_PARTS = 4
"""A row that equals the sum of fewer others may do so by chance."""


def without_totals(dated: DatedRows, values: ValueColumn) -> tuple[DatedRows, ValueColumn]:
    """The rows without those that span shorter ones, or that share a stamp and are the sum of their day."""
    if dated.stated_seconds is None:
        is_total = agrees = _sums_of_their_day(dated.stamps.wall, values.numbers)
    else:
        start = dated.stamps.wall - np.nan_to_num(dated.stamps.offset)
        is_total, agrees = _spanning(start, dated.stated_seconds, values.numbers)
    if not is_total.any():
        return dated, values
    sheet = dated.sheet
    sheet = sheet.noting(f"Skipped {counted(is_total.sum(), 'row')} of totals, from row {sheet.rows[is_total][0]}.")
    if (differs := is_total & ~agrees).any():
        sheet = sheet.warning(
            f"row {sheet.rows[differs][0]} spans shorter rows and is skipped as their total, but is not their sum or "
            "mean. If it is another series, choose one with where."
        )
    return replace(dated, sheet=sheet)[~is_total], replace(values, numbers=values.numbers[~is_total])


def _spanning(start: Floats, seconds: Floats, numbers: Floats) -> tuple[Flags, Flags]:
    """Which rows last a day or more and have shorter ones within them, and which of those are their sum or mean."""
    is_long = seconds >= DAY - HOUR
    is_total, agrees = np.zeros(len(start), bool), np.zeros(len(start), bool)
    parts = np.flatnonzero((seconds < DAY - HOUR) & ~np.isnan(numbers))
    if is_long.any() and len(parts):
        parts = parts[np.argsort(start[parts], kind="stable")]
        first, stop = (np.searchsorted(start[parts], edge[is_long]) for edge in (start, start + seconds))
        running = np.append(0, np.cumsum(numbers[parts]))
        total, count = running[stop] - running[first], stop - first
        is_total[is_long] = count > 0
        agrees[is_long] = np.isnan(numbers[is_long]) | np.any(
            [np.isclose(numbers[is_long], whole, rtol=_ROUNDING_SHARE) for whole in (total, total / count.clip(1))],
            axis=0,
        )
    return is_total, agrees


def _sums_of_their_day(wall: Floats, numbers: Floats) -> Flags:
    """Which rows are stamped with a midnight that another row has too, and hold the sum of the rest of that day."""
    at_midnight = np.flatnonzero(wall % DAY == 0)
    shares_midnight = np.zeros(len(wall), bool)
    shares_midnight[at_midnight] = pd.Series(wall[at_midnight]).duplicated(keep=False)
    if not shares_midnight.any():
        return shares_midnight
    by_day = pd.DataFrame({"sum": numbers, "parts": np.nan_to_num(numbers) != 0}).groupby(wall // DAY).transform("sum")
    is_sum = np.isclose(numbers, by_day["sum"] - numbers, rtol=_ROUNDING_SHARE)
    return np.asarray(shares_midnight & is_sum & (by_day["parts"] > _LEAST_PARTS))
