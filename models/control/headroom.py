"""What it is worth to use the import that is paid for in the next step, since what is left unused is gone.

On a day that needs more than the level brings until some deadline, each kWh that is not imported now raises the peak by
1 / the hours until then. So it is worth the peak's price, times the chance of such a day, over those hours.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..assets.answers import Role
from ..assets.registry import with_kinds
from ..core.arrays import Floats
from ..planning.dispatch import Dispatch
from ..program.expression import Expr
from .peak_need import DueFromNow, chance_above

_PARTS = 4
"""The value falls as more is taken. With fewer parts, a battery would give too much and take it back a step later."""
_STAYS_THE_HIGHEST = 0.5
"""The chance that a peak which is set today is not exceeded later in the billing period."""
_LEAST_HOURS = 1.0
"""A nearer deadline counts as this far away. The program itself sees what is due so soon."""
_FIRM_BEYOND_HOURS = 2.0
"""A firm level gives way only to what is due within this time. A later need may not come, and a peak stays."""


@dataclass(frozen=True, eq=False)
class Headroom:
    """Between the least and the most that batteries and vehicles can take in the next step, in equal parts."""

    least_kw: float
    part_kw: float
    value_per_kwh: Floats
    """By part, from the first that is taken."""
    import_kw: float
    """What the level allows in the next step."""
    price_per_kw: float
    is_firm: bool = False
    """Whether the next step keeps to the level even where the program foresees a higher peak later in the day."""

    @classmethod
    def of(
        cls,
        due: DueFromNow,
        weights: Floats,
        level_kw: float,
        margin_kw: float,
        price_per_kw: float,
        net_kw: float,
        least_kw: float,
    ) -> Headroom:
        """`net_kw` is the loads less the sources in the next step."""
        part_kw = max(level_kw - margin_kw - net_kw - least_kw, 0.0) / _PARTS
        unused_kwh = due.hours[0] * part_kw * (np.arange(_PARTS, 0, -1) - 0.5)
        chance = chance_above((due.kwh + unused_kwh[:, None, None]) / due.hours, weights, level_kw)
        by_deadline = _STAYS_THE_HIGHEST * price_per_kw * chance / np.maximum(due.hours, _LEAST_HOURS)
        # The next step's own deadline is the program's to keep.
        return cls(least_kw, part_kw, by_deadline[:, 1:].max(axis=1, initial=0.0), level_kw - margin_kw, price_per_kw)


def headroom_earnings(day: Dispatch, headrooms: Sequence[Headroom]) -> Expr:
    """In the next step, which all days share."""
    program, assets = day.stage.program, with_kinds(day.stage.problem.site, Role.STORAGE, Role.VEHICLES)
    taken_kw = Expr.stack(day.power_kw[asset.name][0] for asset, _ in assets).sum()
    per_hour = []
    for headroom in headrooms:
        # Vehicles that feed in may take it below the least. That is priced like the first part.
        parts_kw = program.variables(_PARTS, np.append(-np.inf, np.zeros(_PARTS - 1)), headroom.part_kw)
        program.at_most(parts_kw.sum(), taken_kw - headroom.least_kw)
        per_hour.append(headroom.value_per_kwh * parts_kw)
        if headroom.is_firm:
            above_kw = program.variables(1)
            import_kw = Expr.stack(kw[0] for kw in (*day.fixed_kw.values(), *day.power_kw.values())).sum()
            program.at_least(above_kw, import_kw - headroom.import_kw)
            per_hour.append(-headroom.price_per_kw / _FIRM_BEYOND_HOURS * above_kw)
    return float(day.stage.hours[0]) * Expr.stack(per_hour).sum()
