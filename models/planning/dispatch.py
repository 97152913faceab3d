"""A whole site on one day: every asset, tied together by the balance of power."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..assets.answers import Role
from ..assets.fleet.equations import FleetPart
from ..assets.registry import with_kinds
from ..assets.stage import Detail, FirstStage, Part, SecondStage
from ..core.arrays import Floats, Ints
from ..core.commitments import moved
from ..core.days import Day
from ..core.schedule import SURPLUS, Schedule
from ..core.schema.asset import Renewable
from ..core.tolerances import SOLVER_NOISE
from ..network.connection import add_connection, tie_direction
from ..network.equations import WrittenCircuits, add_circuits
from ..network.points import asset_points, connection_point
from ..program.expression import Expr
from ..program.solution import Goal, Solution
from .capacity_cuts import add_capacity_cuts
from .relief import Relief, add_reliefs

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
    reliefs: Sequence[Relief]
    """Where those two arise."""
    circuits: WrittenCircuits
    grid_kw: Expr
    """Import less export."""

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
        power_kw: dict[str, Floats] = {name: solution[kw] for name, kw in self.fixed_kw.items()}
        for relief in self.reliefs:
            wanted_kw = {name: np.maximum(power_kw[name], 0) for name in relief.loads}
            shed_share = solution[relief.unserved_kw] / sum(wanted_kw.values(), _LEAST_LOAD_KW)
            power_kw |= {name: power_kw[name] - shed_share * kw for name, kw in wanted_kw.items()}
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
    import_kw, export_kw = add_connection(stage, connection_point(stage.problem.known))

    # A source takes its own error into its equations, since it can be curtailed.
    demands = [asset.name for asset in site.assets if not isinstance(asset, Renewable)]
    demand_errors_kw = [stage.errors[name] for name in demands if name in stage.errors]
    at_connection, *on_circuits = reliefs = add_reliefs(stage, loads_kw)
    unserved_kw = sum((relief.unserved_kw for relief in on_circuits), at_connection.unserved_kw)
    dumped_kw = sum((relief.dumped_kw for relief in on_circuits), at_connection.dumped_kw)
    drawn_kw = sum([*loads_kw.values(), *steered_kw.values(), *demand_errors_kw], dumped_kw - unserved_kw)
    grid_kw = import_kw - export_kw
    balance = stage.program.equal(grid_kw, drawn_kw)
    tie_direction(stage, import_kw, drawn_kw)
    if stage.detail.merged and any(isinstance(part, FleetPart) and part.bulk for part in parts.values()):
        add_capacity_cuts(stage, parts, grid_kw - drawn_kw)

    circuits = _add_circuits(stage, parts, loads_kw, reliefs) if site.has_circuits else WrittenCircuits()
    for point in asset_points(site, stage.problem.known):
        through_kw = sum(
            (point.weight(name) * kw for name, kw in steered_kw.items() if point.weight(name)), Expr.of(0.0)
        )
        if len(through_kw.column):  # a schedule that is given has kept to its limit already
            stage.program.between(point.lowest_kw, through_kw, point.highest_kw)
    for asset, kind in with_kinds(site):
        kind.tie(asset, stage, parts)
    return Dispatch(stage, balance, parts, loads_kw, steered_kw, unserved_kw, dumped_kw, reliefs, circuits, grid_kw)


def _add_circuits(
    stage: SecondStage, parts: Mapping[str, Part], loads_kw: Mapping[str, Expr], reliefs: Sequence[Relief]
) -> WrittenCircuits:
    """A fleet's error belongs to no charger, so it counts only at the connection."""
    site, zero_kw = stage.problem.site, Expr.of(np.zeros(stage.steps))
    fleets = {name: part for name, part in parts.items() if isinstance(part, FleetPart)}
    assets_kw = {name: part.power_kw for name, part in parts.items() if name not in fleets}
    for load in site.fixed_loads:
        assets_kw[load.name] += stage.errors.get(load.name, zero_kw) + loads_kw.get(moved(load.name), zero_kw)
    relief_kw = {relief.beside: relief.dumped_kw - relief.unserved_kw for relief in reliefs}
    relief_kw[""] = sum((stage.errors.get(name, zero_kw) for name in fleets), relief_kw[""])
    return add_circuits(stage, assets_kw, fleets, relief_kw)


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
