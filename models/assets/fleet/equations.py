"""A fleet: its vehicles, and what is earned and paid on the fleet's power as a whole."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...core.arrays import Flags, Floats, Ints
from ...core.commitments import planned_key
from ...core.days import Day
from ...core.outcomes import Outcomes
from ...core.problem import Problem
from ...core.schedule import Charging
from ...core.tolerances import TINY_DIVISOR
from ...program.expression import Expr
from ...program.solution import Solution
from ..stage import SHORTFALL, Part, SecondStage
from .keys import Fleet
from .large.minimum import Minimum
from .large.moves import Moves, add_moves
from .large.pool import VehiclePool, is_large
from .large.sketch import Sketch
from .large.split import aimed_at
from .large.written import NO_VARIABLE, WrittenVehicles
from .open_stays import add_open_stays
from .terms import VehicleTerms
from .vehicles import add_vehicles


@dataclass(frozen=True, eq=False)
class WrittenOut:
    """The vehicles that have variables of their own."""

    slots: Flags
    """Theirs among the fleet's."""
    charge_kw: Expr
    discharge_kw: Expr

    @cached_property
    def columns(self) -> tuple[Ints, Ints]:
        """By slot of the fleet: the variable of its charge and that of its discharge, or `NO_VARIABLE`."""
        charge, discharge = np.full((2, len(self.slots)), NO_VARIABLE)
        for by_slot, kw in ((charge, self.charge_kw), (discharge, self.discharge_kw)):
            by_slot[np.flatnonzero(self.slots)[kw.entry]] = kw.column
        return charge, discharge

    def of_vehicles(self, terms: VehicleTerms, vehicles: Flags) -> WrittenVehicles:
        """`terms` is the whole fleet's, with the chargers' minimum."""
        return WrittenVehicles(Minimum(terms), *self.columns).only(vehicles)


@dataclass(frozen=True, eq=False)
class FleetPart(Part):
    terms: VehicleTerms
    slot_kw: Expr
    """By vehicle and step, for the vehicles that are written out."""
    throughput_kw: Expr
    """Charge plus discharge of all that are not pooled."""
    bulk: tuple[Flags, VehiclePool | Sketch] | None = None
    """In a large fleet: the slots of the vehicles that are not written out, and the pool or sketch for them."""
    moves: Moves | None = None
    """Under `Detail.moves`: the part of `power_kw` that the moves make up."""
    written: WrittenOut | None = None

    def charging(self, solution: Solution) -> Charging:
        stays, slot_kw = self.terms.stays, solution[self.slot_kw]
        if self.bulk:
            slots, stand_in = self.bulk
            slot_kw[slots] = stand_in.split(solution)
        return Charging(stays.sessions, stays.vehicle, stays.step, slot_kw)


def add_fleet(stage: SecondStage, fleet: Fleet) -> FleetPart:
    terms = VehicleTerms.of(stage.problem, fleet, stage.day.sessions[fleet.name])
    if not stage.detail.minimum:
        terms = terms.without_minimum()
    if given := stage.detail.given.get(fleet.name):
        part = _add_given(stage, terms, given.power_kw)
    elif outcomes := stage.detail.outcomes.get(fleet.name):
        part = _add_open_and_promised(stage, terms, outcomes)
    else:
        part = _add_all(stage, terms)
    if (sell_price := terms.series.sell_price_per_kwh) is not None:
        stage.pay(-sell_price, part.power_kw + stage.errors.get(fleet.name, 0.0))
    shift_fee = terms.series.shift_fee_per_kwh
    key = planned_key(fleet.name)
    if shift_fee is not None and not stage.first_stage.follows(key, part.power_kw):
        # Wang 2022's β. Half is paid where a kWh leaves the plan and half where it lands.
        stage.pay(shift_fee / 2, _off_plan_kw(stage, part, stage.first_stage.decide(key, -np.inf, np.inf)))
    return part


def has_large_fleet(problem: Problem, day: Day) -> bool:
    """Whether the day would be written with a pool."""
    return any(is_pooled(terms) for terms in fleet_terms(problem, day).values())


def is_pooled(terms: VehicleTerms) -> bool:
    return is_large(terms) and not terms.is_wired and is_large(terms.only(~terms.rigid))


def fleet_terms(problem: Problem, day: Day) -> dict[str, VehicleTerms]:
    return {fleet.name: VehicleTerms.of(problem, fleet, day.sessions[fleet.name]) for fleet in problem.site.of(Fleet)}


def _off_plan_kw(stage: SecondStage, part: FleetPart, planned_kw: Expr) -> Expr:
    """How far the fleet's power is from its plan, either way.

    A move counts in full even where it undoes another, so that it can answer a forecast error with no other variable.
    """
    if part.moves is None:
        above, below = stage.distance(part.power_kw, planned_kw)
        return above + below
    more_kw, less_kw = part.moves.more_kw, part.moves.less_kw
    before_moves_kw = stage.program.variables(stage.steps)
    for sign in (1.0, -1.0):
        stage.program.at_least(before_moves_kw, sign * (part.power_kw - more_kw + less_kw - planned_kw))
    return before_moves_kw + more_kw + less_kw


def _add_given(stage: SecondStage, terms: VehicleTerms, given_kw: Floats) -> FleetPart:
    """A schedule that is settled, except for the vehicles whose power is NaN."""
    stays, is_free, held_kw = terms.stays, np.isnan(given_kw), np.nan_to_num(given_kw)
    net_kw, gross_kw = (Expr.of(stays.per_step(kw)) for kw in (held_kw, np.abs(held_kw)))
    held = FleetPart(net_kw, terms, Expr.of(held_kw), gross_kw)
    if not is_free.any():
        return held
    return _with_written_out(stage, held, terms.only(stays.per_vehicle(1.0 * is_free) > 0), is_free)


def _with_written_out(stage: SecondStage, others: FleetPart, terms: VehicleTerms, slots: Flags) -> FleetPart:
    """`others` and the vehicles of `terms`, which have these `slots` of the fleet."""
    charge, discharge = add_vehicles(stage, terms)
    net_kw, gross_kw = (kw.sum_by(terms.stays.step, stage.steps) for kw in (charge - discharge, charge + discharge))
    slot_kw = others.slot_kw + (charge - discharge).sum_by(np.flatnonzero(slots), len(slots))
    written = WrittenOut(slots, charge, discharge)
    return FleetPart(others.power_kw + net_kw, others.terms, slot_kw, others.throughput_kw + gross_kw, written=written)


def _add_open_and_promised(stage: SecondStage, terms: VehicleTerms, outcomes: Outcomes) -> FleetPart:
    stays = terms.stays
    is_open = np.isin(np.arange(len(stays.sessions)), outcomes.row)
    promised = _add_all(stage, terms.only(~is_open))
    open_kw = add_open_stays(stage, terms.only(is_open), outcomes)
    open_slots, slots = is_open[stays.vehicle], len(stays.step)
    slot_kw = promised.slot_kw.sum_by(np.flatnonzero(~open_slots), slots) + open_kw.sum_by(
        np.flatnonzero(open_slots), slots
    )
    by_step_kw = open_kw.sum_by(stays.step[open_slots], stage.steps)
    return FleetPart(promised.power_kw + by_step_kw, terms, slot_kw, promised.throughput_kw + by_step_kw)


def _add_all(stage: SecondStage, terms: VehicleTerms) -> FleetPart:
    """Write the vehicles that have no time to spare as one load, and the others as finely as `stage.detail` asks."""
    stays, fleet = terms.stays, terms.stays.fleet
    firm = (
        terms.rigid
        & (not fleet.min_charge_kw)
        & (not stage.detail.fair or fleet.may_decline)
        & (not stage.detail.catching_up)
        & (not terms.is_wired)
    )
    firm_slots = firm[stays.vehicle]
    slots = len(stays.step)
    power_kw, slot_kw = Expr.of(np.zeros(stage.steps)), Expr.of(np.zeros(slots))
    if firm.any():
        power_kw, firm_kw = _add_firm(stage, terms.only(firm))
        slot_kw = firm_kw.sum_by(np.flatnonzero(firm_slots), slots)
    if firm.all():
        return FleetPart(power_kw, terms, slot_kw, power_kw)
    flexible = terms.only(~firm)
    if stage.detail.pooled and is_large(flexible, early=stage.detail.merged_early) and not terms.is_wired:
        if stage.detail.merged:
            sketch = Sketch(stage, flexible)
            return FleetPart(
                power_kw + sketch.power_kw, terms, slot_kw, power_kw + sketch.throughput_kw, (~firm_slots, sketch)
            )
        if stage.detail.moves:
            held_kw, moves = add_moves(stage, flexible, stage.detail.hints[fleet.name][0])
            return FleetPart(power_kw + held_kw + moves.more_kw - moves.less_kw, terms, slot_kw, power_kw, moves=moves)
        aimed = [aimed_at(flexible, kw - power_kw.constant) for kw in stage.detail.aims.get(fleet.name, ())]
        pool = VehiclePool(stage, flexible, [*stage.detail.hints.get(fleet.name, ()), *aimed])
        return FleetPart(power_kw + pool.power_kw, terms, slot_kw, power_kw, (~firm_slots, pool))
    return _with_written_out(stage, FleetPart(power_kw, terms, slot_kw, power_kw), flexible, ~firm_slots)


def _add_firm(stage: SecondStage, terms: VehicleTerms) -> tuple[Expr, Expr]:
    """Vehicles with no time to spare are one load, and share any cut in proportion. Returns it by step and by slot."""
    stays, fleet = terms.stays, terms.stays.fleet
    wanted_kw = stays.per_step(terms.charge_max_kw)
    cut_kw = stage.power(upper=wanted_kw)
    if not fleet.may_decline:
        stage.penalise(SHORTFALL, fleet.charge_efficiency * stage.hours * cut_kw)
    stage.avoid(stage.hours * cut_kw)
    slot_share: Floats = terms.charge_max_kw / np.maximum(wanted_kw, TINY_DIVISOR)[stays.step]
    slot_kw = terms.charge_max_kw - slot_share * cut_kw[stays.step]
    if fleet.compensation_price is not None:
        pay = terms.compensation
        stage.costs += [
            Expr.of(pay.if_never_charged),
            -pay.saved_per_kwh * fleet.charge_efficiency * stays.hours * slot_kw,
        ]
    return wanted_kw - cut_kw, slot_kw
