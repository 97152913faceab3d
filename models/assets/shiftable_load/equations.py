"""A load whose timing is free.

min ≤ power ≤ max,   each day's energy equals the preferred profile's
cost = shift cost × Σ Δt |power − preferred|        (Song 2026, eqs. 13-18)
"""

from dataclasses import dataclass

import numpy as np

from ...core.arrays import Floats, sum_by
from ...program.expression import Expr
from ..stage import SHORTFALL, Part, SecondStage
from .keys import Owed, ShiftableLoad, ShiftableSeries


@dataclass(frozen=True, eq=False)
class ShiftablePart(Part):
    wanted_kw: Expr
    """Its power before any is shed."""


def add_shiftable_load(stage: SecondStage, load: ShiftableLoad) -> ShiftablePart:
    program, dt, day = stage.program, stage.hours, stage.problem.timeline.day_index
    series = stage.problem.known.of(load.name, ShiftableSeries)
    low, preferred, high = series.min_kw, series.preferred_kw, series.max_kw
    days = day[-1] + 1

    def daily_kwh(power_kw: Floats) -> Floats:
        return sum_by(day, dt * power_kw, days)

    owed = stage.problem.start.state(load.name, Owed).owed_kwh * (np.arange(days) == 0)
    wanted, shed = program.variables(stage.steps, low, high), stage.power()
    program.equal(
        (dt * wanted).sum_by(day, days), np.clip(daily_kwh(preferred) + owed, daily_kwh(low), daily_kwh(high))
    )
    program.at_most(shed, wanted)
    stage.penalise(SHORTFALL, dt * shed)

    more, less = stage.distance(wanted - shed, preferred)
    stage.pay(load.shift_cost_per_kwh, more + less)
    stage.avoid(dt * (more + less))
    return ShiftablePart(wanted - shed, wanted)
