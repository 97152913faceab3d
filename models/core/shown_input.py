"""One input of a site as it was read, for a user to look at."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .arrays import Floats
from .sessions import Sessions
from .timeline import DAY
from .tolerances import SAME_INSTANT_SECONDS
from .trace import Trace

LOG_GAP_DAYS = 7
"""A longer time with no arrival may be a missing part of a log. A long weekend is not."""


@dataclass(frozen=True, eq=False)
class ShownInput:
    key: str
    """Its key in the site file. In a portfolio, the site's name comes first."""
    source: str
    """The name of its file or service."""
    unit: str
    data: Trace | Sessions
    notes: Sequence[str]
    """How it was understood."""

    @property
    def period(self) -> tuple[float, float]:
        """That of a log ends just after its last arrival."""
        if isinstance(self.data, Trace):
            return self.data.start[0], self.data.end[-1]
        return self.data.arrival.min(), self.data.arrival.max() + 1

    @property
    def gaps(self) -> tuple[Floats, Floats]:
        """Their starts and their ends."""
        if isinstance(self.data, Trace):
            start, end, shortest = self.data.end[:-1], self.data.start[1:], SAME_INSTANT_SECONDS
        else:
            arrival = np.sort(self.data.arrival)
            start, end, shortest = arrival[:-1], arrival[1:], LOG_GAP_DAYS * DAY
        return start[end - start > shortest], end[end - start > shortest]
