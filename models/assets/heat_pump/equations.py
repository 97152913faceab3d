"""A heat pump with a buffer. Power is electric; the buffer, the demand and what is unmet are heat.

    stored(t) = retained × stored(t−1) + Δt (COP × power − demand + unmet),   retained = (1 − loss) ^ Δt
    0 ≤ power ≤ max,   0 ≤ stored ≤ buffer,   0 ≤ unmet ≤ demand
    stored ≥ soc_final × buffer at each midnight and at the end

Unmet heat is a broken promise, like a vehicle's missing energy.
"""

import numpy as np

from ..stage import RESERVE, SHORTFALL, Part, SecondStage
from .keys import HeatPump, HeatPumpSeries


def add_heat_pump(stage: SecondStage, pump: HeatPump) -> Part:
    program, problem, dt = stage.program, stage.problem, stage.hours
    series = problem.known.of(pump.name, HeatPumpSeries)
    start = problem.start.stored_kwh[pump.name]

    power = program.variables(stage.steps, upper=pump.max_kw)
    stored = program.variables(stage.steps, upper=pump.buffer_kwh)
    unmet = program.variables(stage.steps, upper=series.heat_demand_kw)
    carried_over = pump.retained_share(dt) * stored.previous(start)
    program.equal(stored, carried_over + dt * (series.cop * power - series.heat_demand_kw + unmet))
    stage.penalise(SHORTFALL * series.electric_share, dt * unmet)
    stage.avoid(dt * stored * series.electric_share)  # at equal prices, heat is made when it is needed

    wanted = pump.final_kwh * problem.reserve_is_due
    if series.needed_kwh is not None:
        wanted = np.maximum(wanted, series.needed_kwh)
    if (due := wanted > 0).any():
        missed = program.variables(int(due.sum()))
        program.at_least(stored[due] + missed, wanted[due])
        stage.penalise(RESERVE * series.electric_share, missed)
    return Part(power, stored_kwh=stored)
