"""What every reader returns."""

from dataclasses import dataclass
from typing import TypeAlias

import pandas as pd

Span: TypeAlias = tuple[pd.Timestamp, pd.Timestamp]
"""A period, from its zone-aware start to its end."""


@dataclass(frozen=True, eq=False)
class Reading:
    """A table that was read, and what there is to say about it."""

    frame: pd.DataFrame
    notes: tuple[str, ...] = ()
    """Exactly how the input was understood."""
    warnings: tuple[str, ...] = ()
    """What an operator must see. Each names its file or service."""
    complete: bool = True
    """False if a web answer does not cover the period or may still change, and so must not be cached."""
    size_warning: str | None = None
    """The one of its warnings, if any, which says that the values look to be in another unit."""
