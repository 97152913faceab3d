"""A battery that may not export what it took from the grid keeps count of the energy that it may export.

    exportable(t) = retained × exportable(t−1) + Δt (η_in × generation charge − exported / η_out)
    generation charge ≤ charge,   generation charge ≤ the site's generation
    exported ≥ discharge − the site's consumption,   exportable ≤ what it holds

So the site's generation goes to the battery first, and its discharge goes to the site first. Several such batteries
share the generation and the consumption by their capacities. Vehicles that can feed in do not count as consumption in
a plan, since they could pass the energy on to the grid.
"""

from collections.abc import Mapping

import numpy as np

from ...core.commitments import moved
from ...core.problem import Problem
from ...program.expression import Expr
from ..fleet.keys import Fleet
from ..questions import Followed
from ..stage import Part, SecondStage
from .equations import BatteryPart
from .keys import Battery, Charge


def add_export_rule(stage: SecondStage, battery: Battery, parts: Mapping[str, Part]) -> None:
    problem, program = stage.problem, stage.program
    part = parts[battery.name]
    assert isinstance(part, BatteryPart) and part.stored_kwh is not None
    nothing = Expr.of(np.zeros(stage.steps))
    share = _capacity_share(battery, problem)
    generated = -sum((parts[name].power_kw for name in _generating(problem)), nothing)
    # Load that a portfolio moves away may not be there to take anything.
    consuming = [name for name in _consuming(problem) if moved(name) not in stage.first_stage.decisions]
    consumed = sum((parts[name].power_kw for name in consuming), nothing)
    for name in (load.name for load in problem.site.fixed_loads if load.name in consuming):
        consumed += stage.errors.get(name, 0.0)

    generation_charge, exported, exportable = stage.power(), stage.power(), program.variables(stage.steps)
    program.at_most(generation_charge, part.charge_kw)
    program.at_most(generation_charge, share * generated)
    program.at_least(exported, part.discharge_kw - share * consumed)
    start = problem.start.state(battery.name, Charge)
    change = stage.hours * (battery.charge_efficiency * generation_charge - exported / battery.discharge_efficiency)
    program.at_most(
        exportable, battery.retained_share(stage.hours) * exportable.previous(start.exportable_kwh) + change
    )
    program.at_most(exportable, part.stored_kwh - min(battery.floor_kwh, start.kwh))


def exportable_after_kwh(battery: Battery, followed: Followed) -> float:
    """The most that it may export once a schedule has been followed."""
    problem, schedule = followed.problem, followed.schedule
    power_kw = schedule.power_kw
    share = _capacity_share(battery, problem)
    nothing = np.zeros(len(schedule.timeline))
    generated_kw = -sum((power_kw[name] for name in _generating(problem)), nothing)
    consumed_kw = sum((power_kw[name] for name in _consuming(problem)), nothing)
    generation_charge_kw = np.clip(power_kw[battery.name], 0, share * np.maximum(generated_kw, 0))
    exported_kw = np.clip(-power_kw[battery.name] - share * consumed_kw, 0, np.maximum(-power_kw["grid"], 0))
    hours = followed.done * schedule.timeline.hours
    changes_kwh = hours * (
        battery.charge_efficiency * generation_charge_kw - exported_kw / battery.discharge_efficiency
    )
    start = problem.start.state(battery.name, Charge)
    held_kwh = np.append(schedule.stored_kwh[battery.name][: followed.steps - 1], followed.stored_kwh(battery.name))
    kwh = start.exportable_kwh
    for retained, change_kwh, stored_kwh in zip(battery.retained_share(hours), changes_kwh, held_kwh, strict=False):
        kwh = max(min(retained * kwh + change_kwh, stored_kwh - min(battery.floor_kwh, start.kwh)), 0.0)
    return float(kwh)


def most_discharge_kw(battery: Battery, step: Problem, power_kw: Mapping[str, float]) -> float:
    """In one step: what the site takes, and what it may export."""
    hours = float(step.timeline.hours[0])
    exportable_kwh = (
        float(battery.retained_share(step.timeline.hours[0])) * step.start.state(battery.name, Charge).exportable_kwh
    )
    consumed_kw = _capacity_share(battery, step) * sum(power_kw[name] for name in _consuming(step))
    return consumed_kw + exportable_kwh * battery.discharge_efficiency / hours


def _generating(problem: Problem) -> list[str]:
    return [*(source.name for source in problem.site.renewables), *problem.start.running]


def _consuming(problem: Problem) -> list[str]:
    """The assets that never give any power."""
    site = problem.site
    giving = {*_generating(problem), *(storage.name for storage in site.storages)}
    giving |= {fleet.name for fleet in site.of(Fleet) if fleet.discharge_kw}
    return [asset.name for asset in site.assets if asset.name not in giving]


def _capacity_share(battery: Battery, problem: Problem) -> float:
    """Its share of the capacity of all the batteries that may not export grid energy."""
    restricted = [other for other in problem.site.of(Battery) if not other.may_export_grid_energy]
    return battery.capacity_kwh / sum(other.capacity_kwh for other in restricted)
