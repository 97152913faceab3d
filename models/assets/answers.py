"""The values with which a kind of asset answers the questions in `kind.py`."""

from __future__ import annotations

from dataclasses import dataclass, fields
from enum import Enum, auto

import numpy as np

from ..core.arrays import Floats, sum_by
from ..core.timeline import Timeline
from ..core.tolerances import NOTICEABLE_KWH


class Role(Enum):
    """What an asset does for the balance of power. It decides when the asset gives way, and where it is drawn."""

    LOAD = auto()
    """It takes what it takes, and is shed last of all."""
    RENEWABLE = auto()
    """It gives what the weather allows, or less."""
    VEHICLES = auto()
    FLEXIBLE_LOAD = auto()
    """It can be steered, and is cut before any load is shed."""
    STORAGE = auto()
    """It takes electricity and gives it back."""
    GENERATION = auto()
    """It is switched on and off. Its state is a `Running`, and its equations commit to `on_key`."""


@dataclass(frozen=True)
class Drawing:
    """How the assets of a kind appear in charts."""

    label: str
    """In the plural, as in "all batteries"."""
    shades: tuple[str, ...]
    """Of one hue. With more assets than shades, a chart shows their sum."""


@dataclass(frozen=True)
class Gauge:
    """How the level of a battery or buffer is drawn: its size, and the bounds on its state of charge."""

    capacity_kwh: float
    lowest_share: float = 0.0
    highest_share: float = 1.0


@dataclass(frozen=True, eq=False)
class ProofBounds:
    """What an asset can do on any day of the uncertainty set. Powers are by step, or one number for all steps."""

    least_kw: Floats | float = 0.0
    most_kw: Floats | float = 0.0
    turned_up_kw: Floats | float = 0.0
    """What it is sure to draw when the site has power to spare, however the plan has committed it."""
    firm_kw: Floats | float = 0.0
    """What it is sure to draw under these commitments: a load's least, or output that cannot be lowered for free."""
    free_kw: Floats | float = 0.0
    """What it draws on top of that at no cost if there is power to spare. Negative if curtailing it has a price."""
    discharge_kw: Floats | float = 0.0
    """The most that it can give from stored energy."""
    can_keep_energy: bool = True
    """Whether it can always discharge a little less for free, and charge that much less at another time."""
    fees_per_kwh: float = 0.0
    """The most that a kWh can pay on its way through it."""
    pays_for_less: bool = False
    """Whether a kWh less of load can cost those fees too."""
    kept_share: float = 1.0
    """The least that is left of a kWh that goes through it."""
    lowest_price: Floats | float = 0.0
    """The least that one more kWh from it can cost, if that is below zero."""


@dataclass
class DailyScore:
    """By day of a played period, in kWh but for the cycles. Each field is a column of a backtest's table."""

    shortfall_kwh: Floats
    undelivered_kwh: Floats
    """The part of the shortfall that could have been delivered. It is priced."""
    deliverable_kwh: Floats
    undelivered_charging_kwh: Floats
    deliverable_charging_kwh: Floats
    dumped_kwh: Floats
    from_storage_kwh: Floats
    """Missing from the reserve of a battery or buffer at midnight."""
    late_kwh: Floats
    cycles: Floats

    @classmethod
    def empty(cls, timeline: Timeline) -> DailyScore:
        return cls(*(np.zeros(int(timeline.day_index[-1]) + 1) for _ in fields(cls)))


def by_day(timeline: Timeline, per_step: Floats) -> Floats:
    return sum_by(timeline.day_index, per_step, int(timeline.day_index[-1]) + 1)


def noticeable(kwh: Floats) -> Floats:
    """Zero where it is negative, or only rounding."""
    return np.where(kwh > NOTICEABLE_KWH, kwh, 0.0)
