"""A large fleet, coordinated by price. The program sees only mixes of whole schedules, each valid for every vehicle.

Vehicles that arrive below their discharge threshold only charge here. What that gives up counts in the proved gap.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from ....core.arrays import Floats, Ints, sum_by
from ....program.expression import Expr
from ....program.solve import Solution
from ...stage import RESERVE, SHORTFALL, SecondStage
from ..terms import VehicleTerms
from .price_response import VehicleBatch, batches

_FEWEST_SLOTS = 6000
"""Below this, writing every vehicle out is as fast."""
_GROUPS = 16
"""Each group of vehicles mixes its schedules apart, which takes far fewer offers than one mix for all."""
_JITTER = 1e-6
"""Share by which each vehicle's prices are shaken, so that on a flat tariff they do not all pick the same step."""


def is_large(terms: VehicleTerms) -> bool:
    """A mix of schedules would not keep to a charger's minimum."""
    return len(terms.stays.step) >= _FEWEST_SLOTS and not terms.stays.fleet.min_charge_kw


class VehiclePool:
    def __init__(self, stage: SecondStage, terms: VehicleTerms, starts: Sequence[Floats]) -> None:
        program, stays, fleet = stage.program, terms.stays, terms.stays.fleet
        self._program, self._terms, self._steps = program, terms, stage.steps
        self._eta_in, self._eta_out = fleet.charge_efficiency, fleet.discharge_efficiency
        self._need = np.maximum(terms.need_kwh, 0)
        self._short_weight = 0.0 if fleet.may_decline else SHORTFALL
        self._fee = terms.by_slot(terms.series.discharge_fee_per_kwh)
        self._offers: list[tuple[Ints, NDArray[np.float32]]] = []
        self._rng = np.random.default_rng(0)

        loss_max = terms.discharge_max_kw * stays.hours / self._eta_out
        low = (terms.threshold_kwh > 0) & (stays.per_vehicle(loss_max) > 0)
        limits = np.minimum(terms.threshold_kwh, 0), terms.ceiling_kwh
        self._batches = batches(stays.vehicle, terms.gain_max_kwh, loss_max * ~low[stays.vehicle], *limits, low | ~low)
        self._low = [
            batches(stays.vehicle, terms.gain_max_kwh, loss, *limits, low) for loss in (0 * loss_max, loss_max)
        ]
        slack = terms.need_kwh / terms.reachable_kwh
        self._group = np.argsort(np.lexsort((slack, stays.per_vehicle(loss_max) > 0))) * _GROUPS // len(slack)
        self._slot_group = self._group[stays.vehicle]

        # The totals are the power in each step, the money and the penalty. Each offer adds its own to these rows,
        # and its share of its group. Until there is one, a variable held at zero keeps the rows open.
        totals = program.variables(stage.steps + 2, -np.inf)
        self.power_kw = totals[: stage.steps]
        stage.costs.append(totals[-2])
        stage.penalise(1.0, totals[-1])
        self._rows = program.equal(program.variables(1, 0, 0), Expr.stack([totals, np.ones(_GROUPS)]))
        program.pools.append(self)

        evenly = terms.gain_max_kwh * (self._need / terms.reachable_kwh)[stays.vehicle]
        for change in (0 * evenly, evenly, *starts):
            self._add(change)

    def offer(self, duals: Floats) -> float:
        change, cost = self._respond(self._batches, duals)
        self._add(change)
        return cost

    def taken(self, duals: Floats) -> float:
        return float(duals[self._rows[-_GROUPS:]].sum())

    def withheld(self, duals: Floats) -> float:
        only_charging, relaxed = self._low
        return self._respond(only_charging, duals)[1] - self._respond(relaxed, duals)[1] if relaxed else 0.0

    def settle(self, values: Floats) -> bool:
        """Where schedules of opposite direction mix, offer their net. Returns whether that was needed."""
        change = self.gained_kwh(values)
        netted_kw = self._terms.stays.per_step(self._terms.power_kw(change))
        if unsettled := bool(np.abs(netted_kw - self.power_kw.at(values)).max() > 2e-3):
            self._add(change)
        return unsettled

    def gained_kwh(self, values: Floats) -> Floats:
        """By slot."""
        change = np.zeros(len(self._slot_group))
        for columns, offered in self._offers:
            if columns[-1] < len(values) and (weights := values[columns]).any():
                change += weights[self._slot_group] * offered
        return change

    def split(self, solution: Solution) -> Floats:
        """The power in each slot. Where schedules of opposite direction mix, it is a little below the program's."""
        return self._terms.power_kw(self.gained_kwh(solution.values))

    def _respond(self, arranged: list[VehicleBatch], duals: Floats) -> tuple[Floats, float]:
        """The best schedules at these duals, and a lower bound on their cost."""
        terms, stays = self._terms, self._terms.stays
        prices = -duals[self._rows[:-_GROUPS]]
        price, (money, penalty) = prices[stays.step] / stays.hours, prices[-2:]
        most_pay, less_pay = terms.compensation
        late = penalty * RESERVE * terms.lateness
        charge_cost = (price + late) / self._eta_in - money * less_pay
        discharge_value = (price - money * self._fee) * self._eta_out - money * less_pay
        worth = penalty * self._short_weight * (terms.need_kwh > 0)
        constant = money * most_pay + worth * self._need - stays.per_vehicle(late * stays.at_once_kw * stays.hours)

        change, cost = np.zeros(len(price)), 0.0
        for batch in arranged:
            own, buy, sell = batch.vehicles, charge_cost[batch.slot], discharge_value[batch.slot]
            shake = _JITTER * np.abs(buy) * self._rng.random(buy.shape)
            buy, sell = buy - shake, sell - shake
            gained = batch.respond(buy, sell, worth[own], np.minimum(terms.need_kwh, 0)[own], self._need[own])
            change[batch.slot[batch.there]] = gained[batch.there]
            lost = np.where(sell > buy, np.minimum(batch.loss_max, batch.gain_max - gained), np.maximum(-gained, 0))
            cost += np.sum(buy * (gained + lost) - sell * lost) - np.sum(shake * batch.loss_max)
            cost += constant[own].sum() - worth[own] @ gained.sum(axis=0)
        return change, float(cost)

    def _add(self, change_kwh: Floats) -> None:
        terms, stays, steps = self._terms, self._terms.stays, self._steps
        power_kw, (money, penalty) = terms.power_kw(change_kwh), terms.cost_of(change_kwh)
        coefficients = np.column_stack(
            [
                sum_by(self._slot_group * steps + stays.step, power_kw, _GROUPS * steps).reshape(_GROUPS, steps),
                sum_by(self._group, money, _GROUPS),
                sum_by(self._group, penalty, _GROUPS),
                np.eye(_GROUPS),
            ]
        )
        columns = self._program.extend(self._rows, np.where(np.abs(coefficients) < 1e-7, 0.0, coefficients))
        self._offers.append((columns, change_kwh.astype(np.float32)))
