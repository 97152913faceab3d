"""A meter's registers, such as a day and a night tariff, and how they add up."""

import re
from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd

from ....models.core.arrays import Floats
from .sheet import Sheet
from .words import listed, words

_TARIFF_WORD = re.compile(
    r"\b(t[1-4]|f[1-3]|ht|nt|hp|hc|day|night|dag|nacht|tag|normaal|laag|dal|piek|high|low|(off |on )?peak|shoulder"
    r"|tariff? [1-4]|(?<=\b[12] 8 )[1-4])\b"
)
"""The part of a heading that tells one tariff's register from another's. 1.8.1 and 1.8.2 are OBIS codes."""
_SHARED_ROWS_SHARE = 0.1
"""Registers that take turns may both have a value in this share of the rows: those in which the tariff changes."""
_COUNTER_RISES = 8
"""Registers that rise so often and never fall hold readings, which stand still while another register counts."""


def tariff_registers(heading: str, headings: Iterable[str]) -> list[str]:
    """The headings that differ from this one only in their tariff, with itself. Empty if there are no others."""

    def without_tariff(text: str) -> str:
        return _TARIFF_WORD.sub("*", " ".join(words(text)))

    pattern = without_tariff(heading)
    found = [other for other in headings if without_tariff(other) == pattern] if "*" in pattern else []
    return found if len(found) > 1 else []


def added_up(sheet: Sheet, names: Sequence[str], registers: Sequence[Floats]) -> tuple[Sheet, Floats]:
    """The registers' sum. It has no value where one of them has none, unless they take turns."""
    values = np.array(registers)
    filled = ~np.isnan(values)
    count = filled.sum(axis=0)
    is_used, has_rows_alone = filled.any(axis=1), (filled & (count == 1)).any(axis=1)
    if len(names) == 1 or not count.any():
        return sheet, values[0]
    if not is_used.all():
        unused = [name for name, used in zip(names, is_used, strict=True) if not used]
        sheet = sheet.warning(f"{listed(unused)} has no value at all, and adds nothing. Check column.")
        return added_up(sheet, [name for name in names if name not in unused], list(values[is_used]))
    if not has_rows_alone.all() or (count > 1).sum() > _SHARED_ROWS_SHARE * (count > 0).sum():
        return sheet, values.sum(axis=0)
    sheet = sheet.noting(f"{listed(names)} take turns, so an empty one adds nothing while another has a value.")
    moves = np.concatenate([np.diff(register[known]) for register, known in zip(values, filled, strict=True)])
    rises, falls = (moves > 0).sum(), (moves < 0).sum()
    if min(rises, falls) == 0 and max(rises, falls) >= _COUNTER_RISES:
        readings = pd.DataFrame(values.T)
        total = (readings.ffill() if rises else readings.bfill()).to_numpy().sum(axis=1)
    else:
        total = np.nansum(values, axis=0)
    return sheet, np.where(count > 0, total, np.nan)
