"""A battery.

    stored(t) = floor + retained × (stored(t−1) − floor) + Δt (η_in × charge − discharge / η_out)
    retained = (1 − standby loss) ^ Δt,   and it never charges and discharges at once
    soc_min ≤ stored / capacity ≤ soc_max,   and at least soc_final at each midnight and at the end
    cost = wear × Σ Δt (η_in × charge + discharge / η_out)        (Song 2026, eqs. 7-12)

One that starts outside its bounds goes no further out, and is brought back as fast as the site allows.
"""

from dataclasses import dataclass

import numpy as np

from ...program.expression import Expr
from ..stage import RESERVE, Part, SecondStage
from .keys import Battery


@dataclass(frozen=True, eq=False)
class BatteryPart(Part):
    charge_kw: Expr
    discharge_kw: Expr


def add_battery(stage: SecondStage, battery: Battery) -> BatteryPart:
    program, dt, steps = stage.program, stage.hours, stage.steps
    eta_in, eta_out = battery.charge_efficiency, battery.discharge_efficiency
    start = stage.problem.start.stored_kwh[battery.name]
    floor, ceiling = battery.floor_kwh, battery.ceiling_kwh
    charge_max, discharge_max = np.full(steps, battery.charge_kw), np.full(steps, battery.discharge_kw)

    charge, discharge = program.variables(steps, upper=charge_max), program.variables(steps, upper=discharge_max)
    stored = program.variables(steps, min(floor, start), max(ceiling, start))
    retained = battery.retained_share(dt)
    carried_over = retained * stored.previous(start) + (1 - retained) * min(floor, start)
    program.equal(stored, carried_over + dt * (eta_in * charge - discharge / eta_out))
    # Running both ways could burn energy, or swap the grid's energy for the site's own.
    can_bind = eta_in * eta_out < 1 or not battery.may_export_grid_energy
    stage.one_way(battery.name, charge, charge_max, discharge, discharge_max, can_bind)
    stage.pay(battery.wear_per_kwh, eta_in * charge + discharge / eta_out)
    stage.avoid(dt * (charge + discharge))

    # No more is owed than charging at full power from the start would reach.
    fullest = start + np.cumsum(dt * eta_in * charge_max)
    due = stage.problem.reserve_is_due
    missed = program.variables(int(due.sum()))
    reserve = stage.problem.reserve_kwh.get(battery.name, battery.final_kwh)
    program.at_least(stored[due] + missed, np.minimum(reserve, fullest[due]))
    stage.penalise(RESERVE, missed)

    if not floor <= start <= ceiling:
        outside = program.variables(steps)
        if start < floor:
            program.at_least(stored + outside, np.minimum(floor, fullest))
        else:
            program.at_most(stored - outside, np.maximum(ceiling, start - np.cumsum(dt * discharge_max / eta_out)))
        stage.penalise(RESERVE, dt / dt.sum() * outside, excess=start > ceiling)
    return BatteryPart(charge - discharge, charge, discharge, stored_kwh=stored)
