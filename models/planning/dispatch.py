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
from ..core.tolerances import SOLVER_NOISE
from ..network.connection import add_connection, tie_direction
from ..network.points import metered_points
from ..program.expression import Expr
from ..program.solve import Goal, Solution

_WRITING_ORDER = Role.LOAD, Role.STORAGE, Role.VEHICLES, Role.RENEWABLE, Role.FLEXIBLE_LOAD, Role.GENERATION
"""Among equally cheap dispatches, the solver's choice rests on the order of the variables. So that order is fixed."""
_SPLIT_KW = 2e-3
"""A large fleet's power may change by this much when it is split over its vehicles, within the audit's tolerance."""
_LEAST_LOAD_KW = 1e-12
"""Keeps the share of the load that is shed from being 0 / 0."""
_SCHEDULE_DECIMALS = 7
"""Of a kW or a kWh. Further digits are the solver's noise."""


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
        """The day's costs, without those of the first stage."""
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
        wanted_kw = {name: solution[kw] for name, kw in self.fixed_kw.items()}
        total_kw = sum((np.maximum(kw, 0) for kw in wanted_kw.values()), np.full(self.stage.steps, _LEAST_LOAD_KW))
        shed_share = solution[self.unserved_kw] / total_kw
        power_kw: dict[str, Floats] = {name: kw - shed_share * np.maximum(kw, 0) for name, kw in wanted_kw.items()}
        power_kw |= {name: solution[kw] for name, kw in self.power_kw.items()}
        vehicles = {name: part.charging(solution) for name, part in self.fleets.items()}
        power_kw |= {name: part.terms.stays.per_step(vehicles[name].power_kw) for name, part in self.fleets.items()}
        if (dumped_kw := solution[self.dumped_kw]).max() > SOLVER_NOISE:
            power_kw[SURPLUS] = dumped_kw
        return Schedule(
            self.stage.problem.timeline,
            {"grid": _tidy(sum(power_kw.values(), np.zeros(self.stage.steps)))}
            | {name: _tidy(kw) for name, kw in power_kw.items()},
            {name: _tidy(solution[kwh]) for name, kwh in self.stored_kwh.items()},
            vehicles,
            self.stage.first_stage.values(solution),
        )


def add_day(
    first_stage: FirstStage, day: Day, errors: Mapping[str, Expr] | None = None, detail: Detail | None = None
) -> Dispatch:
    """Write one day under the first stage's commitments. Whatever they are, the day has a solution."""
    stage = SecondStage(first_stage, day, errors or {}, detail or Detail())
    site = first_stage.problem.site
    written = {asset.name: kind.add(asset, stage) for asset, kind in with_kinds(site, *_WRITING_ORDER)}
    parts = {asset.name: written[asset.name] for asset in site.assets}
    loads_kw = {asset.name: parts[asset.name].power_kw for asset, _ in with_kinds(site, Role.LOAD)} | _moved(stage)
    steered_kw = {name: part.power_kw for name, part in parts.items() if name not in loads_kw}
    connection, *inner_points = metered_points(stage.problem)
    import_kw, export_kw = add_connection(stage, connection)

    # A source takes its own error into its equations, since it can be curtailed.
    demands = [asset.name for asset in site.assets if not isinstance(asset, Renewable)]
    demand_errors_kw = [stage.errors[name] for name in demands if name in stage.errors]
    unserved_kw = stage.power(upper=_sheddable_kw(stage, list(loads_kw.values()), demand_errors_kw))
    dumped_kw = stage.power(upper=np.inf if stage.detail.dump else 0.0)
    stage.penalise(UNSERVED, stage.hours * unserved_kw)
    stage.penalise(DUMPED, stage.hours * dumped_kw, excess=True)
    drawn_kw = sum([*loads_kw.values(), *steered_kw.values(), *demand_errors_kw], dumped_kw - unserved_kw)
    balance = stage.program.equal(import_kw - export_kw, drawn_kw)
    tie_direction(stage, import_kw, drawn_kw)

    for point in inner_points:
        through_kw = sum(
            (point.weight(name) * kw for name, kw in steered_kw.items() if point.weight(name)), Expr.of(0.0)
        )
        if len(through_kw.column):  # a schedule that is given has kept to its limit already
            stage.program.between(point.lowest_kw, through_kw, point.highest_kw)
    for asset, kind in with_kinds(site):
        kind.tie(asset, stage, parts)
    return Dispatch(stage, balance, parts, loads_kw, steered_kw, unserved_kw, dumped_kw)


def _sheddable_kw(stage: SecondStage, loads_kw: list[Expr], demand_errors_kw: list[Expr]) -> Floats | float:
    """The most load that may be shed in each step.

    A day of the adversary's has no such limit, so that his choices enter only the balance of power; the penalty
    alone keeps shedding within the load. Only a charger's minimum could make it pay to shed more than there is, so
    with such chargers a day whose errors are known has the limit too.
    """
    most_kw = [kw.at(stage.program.upper) for kw in loads_kw]
    zero_kw = np.zeros(stage.steps)
    if not (stage.errors or stage.detail.given):
        return sum((np.maximum(kw, 0) for kw in most_kw), zero_kw)
    is_known = not any(len(kw.column) for kw in stage.errors.values())
    if is_known and not stage.detail.given and any(fleet.min_charge_kw for fleet in stage.problem.site.of(Fleet)):
        return np.maximum(sum([*most_kw, *(kw.constant for kw in demand_errors_kw)], zero_kw), 0)
    return np.inf


def _moved(stage: SecondStage) -> dict[str, Expr]:
    """By row of the schedule: the load that a portfolio moves here, or away as far as there is any."""
    first_stage = stage.first_stage
    rows = {}
    for asset, kind in with_kinds(stage.problem.site):
        if (name := moved(asset.name)) in first_stage.fixed:
            there_kw = kind.movable_kw(asset, stage.problem, stage.day)[0]
            rows[name] = Expr.of(np.maximum(first_stage.decide(name, -np.inf, np.inf).constant, -there_kw))
        elif name in first_stage.decisions:
            rows[name] = first_stage.decisions[name]
    return rows


def _tidy(values: Floats) -> Floats:
    """Without the solver's noise, and without negative zeros."""
    return np.round(values, _SCHEDULE_DECIMALS) + 0.0
