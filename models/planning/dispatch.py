"""A whole site on one day: every asset, tied together by the balance of power."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..assets.answers import Role
from ..assets.fleet.equations import FleetPart
from ..assets.fleet.keys import Fleet
from ..assets.registry import with_kinds
from ..assets.stage import DUMPED, UNSERVED, Detail, FirstStage, Part, SecondStage
from ..core.arrays import Floats, Ints
from ..core.commitments import moved
from ..core.days import Day
from ..core.schedule import SURPLUS, Schedule
from ..core.schema.asset import Renewable
from ..network.connection import add_connection, tie_direction
from ..network.points import metered_points
from ..program.expression import Expr
from ..program.solve import Goal, Solution

_WRITING_ORDER = Role.LOAD, Role.STORAGE, Role.VEHICLES, Role.RENEWABLE, Role.FLEXIBLE_LOAD, Role.GENERATION
"""Among equally cheap dispatches, the solver's choice rests on the order of the variables. So that order is fixed."""
_SPLIT_KW = 2e-3
"""A large fleet's power may change by this much when it is split over its vehicles, within the audit's tolerance."""


@dataclass(frozen=True, eq=False)
class Dispatch:
    stage: SecondStage
    balance: Ints
    """The rows whose duals are the marginal cost of a kW of load in each step."""
    parts: Mapping[str, Part]
    """By asset."""
    fixed_kw: Mapping[str, Expr]
    """What loads ask for, with the load that is moved here."""
    power_kw: Mapping[str, Expr]
    """Of every other asset."""
    unserved_kw: Expr
    dumped_kw: Expr

    @cached_property
    def stored_kwh(self) -> Mapping[str, Expr]:
        return {name: part.stored_kwh for name, part in self.parts.items() if part.stored_kwh is not None}

    @cached_property
    def fleets(self) -> Mapping[str, FleetPart]:
        return {name: part for name, part in self.parts.items() if isinstance(part, FleetPart)}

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
            np.abs(solution[part.power_kw] - schedule.power_kw[name]).max() <= _SPLIT_KW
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
    written = {asset.name: kind.add(asset, stage) for asset, kind in with_kinds(site, *_WRITING_ORDER)}
    parts = {asset.name: written[asset.name] for asset in site.assets}
    loads = {asset.name: parts[asset.name].power_kw for asset, _ in with_kinds(site, Role.LOAD)} | _moved(stage)
    steered = {name: part.power_kw for name, part in parts.items() if name not in loads}
    connection, *inner_points = metered_points(stage.problem)
    bought, sold = add_connection(stage, connection)

    # A source takes its own error into its equations, since it can be curtailed.
    demands = [asset.name for asset in site.assets if not isinstance(asset, Renewable)]
    surprises = [stage.errors[name] for name in demands if name in stage.errors]
    unserved = stage.power(upper=_sheddable_kw(stage, list(loads.values()), surprises))
    dumped = stage.power(upper=np.inf if stage.detail.dump else 0.0)
    stage.penalise(UNSERVED, stage.hours * unserved)
    stage.penalise(DUMPED, stage.hours * dumped, excess=True)
    drawn = sum([*loads.values(), *steered.values(), *surprises], dumped - unserved)
    balance = stage.program.equal(bought - sold, drawn)
    tie_direction(stage, bought, drawn)

    for point in inner_points:
        through = sum((point.weight(name) * kw for name, kw in steered.items() if point.weight(name)), Expr.of(0.0))
        if len(through.column):  # a schedule that is given has kept to its limit already
            stage.program.between(point.lowest_kw, through, point.highest_kw)
    for asset, kind in with_kinds(site):
        kind.tie(asset, stage, parts)
    return Dispatch(stage, balance, parts, loads, steered, unserved, dumped)


def _sheddable_kw(stage: SecondStage, loads: list[Expr], surprises: list[Expr]) -> Floats | float:
    """On an adversary's day the penalty alone keeps shedding within the load, and his z stays out of a second row.

    Only a charger's minimum could make it pay to shed more than there is, so then a known day has the limit too.
    """
    most_kw, nothing = [kw.at(stage.program.upper) for kw in loads], np.zeros(stage.steps)
    if not (stage.errors or stage.detail.given):
        return sum((np.maximum(kw, 0) for kw in most_kw), nothing)
    is_known = not any(len(kw.column) for kw in stage.errors.values())
    if is_known and not stage.detail.given and any(fleet.min_charge_kw for fleet in stage.problem.site.of(Fleet)):
        return np.maximum(sum([*most_kw, *(kw.constant for kw in surprises)], nothing), 0)
    return np.inf


def _moved(stage: SecondStage) -> dict[str, Expr]:
    first_stage, rows = stage.first_stage, {}
    for asset, kind in with_kinds(stage.problem.site):
        if (name := moved(asset.name)) in first_stage.fixed:
            there_kw = kind.movable_kw(asset, stage.problem, stage.day)[0]
            rows[name] = Expr.of(np.maximum(first_stage.decide(name, -np.inf, np.inf).constant, -there_kw))
        elif name in first_stage.decisions:
            rows[name] = first_stage.decisions[name]
    return rows


def _tidy(values: Floats) -> Floats:
    """Without the solver's noise, and without negative zeros."""
    return np.round(values, 7) + 0.0
