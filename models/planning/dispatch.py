"""A whole site on one day: every asset, tied together by the balance of power."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ..assets.battery.equations import add_battery
from ..assets.fleet.equations import FleetPart, add_fleet
from ..assets.fleet.stays import arrival_profile_kw
from ..assets.generator.equations import add_generator
from ..assets.renewable.equations import add_renewable
from ..assets.shiftable_load.equations import add_shiftable_load
from ..assets.stage import DUMPED, UNSERVED, Detail, FirstStage, SecondStage
from ..core.arrays import Floats, Ints
from ..core.days import Day
from ..core.schedule import SURPLUS, Schedule, moved
from ..program.expression import Expr
from ..program.solve import Goal, Solution
from ..tariff.equations import add_grid, tie_direction


@dataclass(frozen=True, eq=False)
class Dispatch:
    stage: SecondStage
    balance: Ints
    """The rows whose duals are the marginal cost of a kW of load in each step."""
    fixed_kw: Mapping[str, Expr]
    """What loads ask for."""
    power_kw: Mapping[str, Expr]
    """Every other asset."""
    stored_kwh: Mapping[str, Expr]
    fleets: Mapping[str, FleetPart]
    unserved_kw: Expr
    dumped_kw: Expr

    @property
    def money(self) -> Expr:
        """The day's own costs, without tonight's."""
        return Expr.stack(self.stage.costs).sum()

    @property
    def shortage(self) -> Expr:
        return Expr.stack(self.stage.shortages).sum()

    @property
    def excess(self) -> Expr:
        return Expr.stack(self.stage.excesses).sum()

    @property
    def penalty(self) -> Expr:
        return self.shortage + self.excess

    @property
    def tie_break(self) -> Expr:
        return Expr.stack(self.stage.tie_breaks).sum()

    @property
    def goal(self) -> Goal:
        """The goal if this is the only day."""
        return Goal(self.stage.first_stage.money + self.money, self.penalty, self.tie_break)

    def adds_up(self, solution: Solution, schedule: Schedule) -> bool:
        """Whether every fleet, split over its vehicles, draws what the program took it to."""
        return all(
            np.abs(solution[part.power_kw] - schedule.power_kw[name]).max() <= 2e-3
            for name, part in self.fleets.items()
        )

    def schedule(self, solution: Solution) -> Schedule:
        wanted = {name: solution[kw] for name, kw in self.fixed_kw.items()}
        total = sum((np.maximum(kw, 0) for kw in wanted.values()), np.full(self.stage.steps, 1e-12))
        shed = solution[self.unserved_kw] / total
        power: dict[str, Floats] = {name: kw - shed * np.maximum(kw, 0) for name, kw in wanted.items()}
        power |= {name: solution[kw] for name, kw in self.power_kw.items()}
        vehicles = {name: part.charging(solution) for name, part in self.fleets.items()}
        power |= {name: part.terms.stays.per_step(vehicles[name].power_kw) for name, part in self.fleets.items()}
        if (dumped := solution[self.dumped_kw]).max() > 1e-6:
            power[SURPLUS] = dumped
        return Schedule(
            self.stage.problem.timeline,
            {"grid": _tidy(sum(power.values(), np.zeros(self.stage.steps)))}
            | {name: _tidy(kw) for name, kw in power.items()},
            {name: _tidy(solution[kwh]) for name, kwh in self.stored_kwh.items()},
            vehicles,
            self.stage.first_stage.values(solution),
        )


def add_day(
    first_stage: FirstStage, day: Day, errors: Mapping[str, Expr] | None = None, detail: Detail | None = None
) -> Dispatch:
    """Write one day under tonight's commitments. Whatever they are, the day has a solution."""
    stage = SecondStage(first_stage, day, errors or {}, detail or Detail())
    site = first_stage.problem.site
    fixed = {load.name: Expr.of(day.power_kw[load.name]) for load in site.loads} | _moved(stage)
    batteries = {battery.name: add_battery(stage, battery) for battery in site.batteries}
    fleets = {fleet.name: add_fleet(stage, fleet) for fleet in site.fleets}
    power = {
        **{source.name: add_renewable(stage, source) for source in site.renewables},
        **{name: part.power_kw for name, part in fleets.items()},
        **{load.name: add_shiftable_load(stage, load) for load in site.shiftable_loads},
        **{name: kw for name, (kw, _) in batteries.items()},
        **{unit.name: add_generator(stage, unit) for unit in site.generators},
    }
    bought, sold = add_grid(stage)

    surprises = [stage.errors[asset.name] for asset in (*site.loads, *site.fleets) if asset.name in stage.errors]
    unserved = stage.power(upper=_sheddable_kw(stage, list(fixed.values()), surprises))
    dumped = stage.power(upper=np.inf if stage.detail.dump else 0.0)
    stage.penalise(UNSERVED, stage.hours * unserved)
    stage.penalise(DUMPED, stage.hours * dumped, excess=True)
    drawn = sum([*fixed.values(), *power.values(), *surprises], dumped - unserved)
    balance = stage.program.equal(bought - sold, drawn)
    tie_direction(stage, bought, drawn)
    stored = {name: kwh for name, (_, kwh) in batteries.items()}
    return Dispatch(stage, balance, fixed, power, stored, fleets, unserved, dumped)


def movable_kw(first_stage: FirstStage, day: Day, name: str) -> Floats:
    """What a portfolio could move away: a load, or a fleet's rated sessions."""
    for fleet in first_stage.problem.site.fleets:
        if fleet.name == name:
            sessions = day.sessions[name]
            return arrival_profile_kw(fleet, sessions[sessions.mode == "rated"], first_stage.problem.timeline)
    return day.power_kw[name]


def _sheddable_kw(stage: SecondStage, loads: list[Expr], surprises: list[Expr]) -> Floats | float:
    """On an adversary's day the penalty alone keeps shedding within the load, and his z stays out of a second row.

    Only a charger's minimum could make it pay to shed more than there is, so then a known day has the limit too.
    """
    most_kw, nothing = [kw.at(stage.program.upper) for kw in loads], np.zeros(stage.steps)
    if not (stage.errors or stage.detail.given):
        return sum((np.maximum(kw, 0) for kw in most_kw), nothing)
    is_known = not any(len(kw.column) for kw in stage.errors.values())
    if is_known and not stage.detail.given and any(fleet.min_charge_kw for fleet in stage.problem.site.fleets):
        return np.maximum(sum([*most_kw, *(kw.constant for kw in surprises)], nothing), 0)
    return np.inf


def _moved(stage: SecondStage) -> dict[str, Expr]:
    first_stage, site = stage.first_stage, stage.problem.site
    rows = {}
    for asset in (*site.loads, *site.fleets):
        if (name := moved(asset.name)) in first_stage.fixed:
            there = movable_kw(first_stage, stage.day, asset.name)
            rows[name] = Expr.of(np.maximum(first_stage.decide(name, -np.inf, np.inf).constant, -there))
        elif name in first_stage.decisions:
            rows[name] = first_stage.decisions[name]
    return rows


def _tidy(values: Floats) -> Floats:
    """Without the solver's noise, and without negative zeros."""
    return np.round(values, 7) + 0.0
