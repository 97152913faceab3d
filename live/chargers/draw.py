"""What a vehicle draws, from whichever measurands its charger reports."""

from typing import NamedTuple

from ...models.core.timeline import HOUR
from .events import MeterValue

FLOWING_AMPS = 1.0
"""Less is a charger's own electronics, or its meter's noise."""
_CHARGING_AMPS = 4.0
"""From this current on, a phase that carries none is one that the vehicle does not use."""
_MOST_OVER_RATING = 3.0
"""A reading above this multiple of the rating is in another unit, or wrong."""
_MOST_DISAGREEMENT = 5.0
"""A power that is less than the currents' by this factor is in kW, though it says W."""
SLOPE_SECONDS = 20.0
"""A register gives the power over at least this long. Over less, its steps would drown the slope."""


class Draw(NamedTuple):
    time: float
    """When it began to be measured."""
    kw: float
    amps: float
    """On the most loaded phase."""
    phases: int | None = None
    """How many are in use, if the currents show that."""
    has_currents: bool = False


class Rating(NamedTuple):
    max_amps: float
    kw_per_amp: tuple[float, ...]
    """For a vehicle of one phase, and of each further one that the charger has."""


def draw_of(value: MeterValue, time: float, rating: Rating, phases: int) -> Draw | None:
    """From power or currents. `phases` is how many the vehicle is taken to use."""
    kw_per_amp, highest_kw = rating.kw_per_amp[phases - 1], _MOST_OVER_RATING * rating.max_amps * rating.kw_per_amp[-1]
    kw = None if value.kw is None else abs(value.kw)
    if kw is not None and kw > highest_kw:
        kw = kw / 1000 if kw / 1000 <= highest_kw else None
    # A current that names no phase may be that of one phase or the sum of all, so it counts only without a power.
    currents = value.line_amps or ({0: abs(value.amps)} if value.amps is not None and kw is None else {})
    if not currents or (amps := max(currents.values())) > _MOST_OVER_RATING * rating.max_amps:
        return None if kw is None else Draw(time, kw, kw / kw_per_amp)
    has_all_lines = len(currents) >= len(rating.kw_per_amp) > 1
    used = [line + 1 for line, line_amps in currents.items() if line_amps >= FLOWING_AMPS]
    shown = min(max(used), len(rating.kw_per_amp)) if has_all_lines and amps >= _CHARGING_AMPS else None
    currents_kw = sum(currents.values()) * rating.kw_per_amp[0] if has_all_lines else amps * kw_per_amp
    if kw is None or (used and kw * _MOST_DISAGREEMENT < currents_kw):
        kw = currents_kw
    return Draw(time, kw, amps, shown, has_currents=True)


def draw_between(earlier: tuple[float, float], later: tuple[float, float], rating: Rating, phases: int) -> Draw | None:
    """From two readings of the register, each a time and its Wh."""
    kw = (later[1] - earlier[1]) / 1000 * HOUR / (later[0] - earlier[0])
    amps = kw / rating.kw_per_amp[phases - 1]
    return Draw(earlier[0], kw, amps) if 0 <= amps <= _MOST_OVER_RATING * rating.max_amps else None
