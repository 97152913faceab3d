"""A large fleet, coordinated by price. The program sees only mixes of whole schedules, each valid for every vehicle.

Vehicles that arrive below their discharge threshold only charge here. What that gives up counts in the proved gap.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from ....core.arrays import Floats, Ints, sum_by
from ....program.expression import Expr
from ....program.solution import Solution
from ...stage import RESERVE, SHORTFALL, SecondStage
from ..terms import VehicleTerms
from .price_response import VehicleBatch, batches

_FEWEST_SLOTS = 6000
"""Vehicle-steps from which a fleet is large. Below this, writing every vehicle out is as fast."""
_FEWEST_SLOTS_EARLY = 600
"""The same under `Detail.merged_early`. A sketch of 15-minute steps is itself about this large."""
_GROUPS = 16
"""Each group of vehicles mixes its schedules apart, which takes far fewer offers than one mix for all."""
_JITTER = 1e-6
"""Share by which each vehicle's prices are shaken, so that on a flat tariff they do not all pick the same step."""
_SETTLED_KW = 2e-3
"""A mix whose net power is this close to the program's counts as a schedule. It is within the audit's tolerance."""
_SMALLEST_COEFFICIENT = 1e-7
"""In kW, money or penalty. Smaller entries of an offer are rounding, and are left out of the matrix."""


def is_large(terms: VehicleTerms, *, early: bool = False) -> bool:
    """Whether the fleet is pooled. A mix would not keep to a charger's minimum, so that has to be left out first."""
    return (
        len(terms.stays.step) >= (_FEWEST_SLOTS_EARLY if early else _FEWEST_SLOTS)
        and not terms.stays.fleet.min_charge_kw
    )


class VehiclePool:
    """A `Pool` of a fleet's schedules. Each of `starts` is a first offer, as the energy gained in each slot."""

    def __init__(self, stage: SecondStage, terms: VehicleTerms, starts: Sequence[Floats]) -> None:
        program, stays, fleet = stage.program, terms.stays, terms.stays.fleet
        self._program, self._terms, self._steps = program, terms, stage.steps
        self._eta_in, self._eta_out = fleet.charge_efficiency, fleet.discharge_efficiency
        self._need_kwh = np.maximum(terms.need_kwh, 0)
        self._short_weight = 0.0 if fleet.may_decline else SHORTFALL
        self._fee = terms.by_slot(terms.series.discharge_fee_per_kwh)
        self._offers: list[tuple[Ints, NDArray[np.float32]]] = []
        self._rng = np.random.default_rng(0)

        loss_max_kwh = terms.discharge_max_kw * stays.hours / self._eta_out
        arrives_low = (terms.threshold_kwh > 0) & (stays.per_vehicle(loss_max_kwh) > 0)
        limits = np.minimum(terms.threshold_kwh, 0), terms.ceiling_kwh
        everyone = np.ones(len(arrives_low), dtype=bool)
        self._batches = batches(
            stays.vehicle, terms.gain_max_kwh, loss_max_kwh * ~arrives_low[stays.vehicle], *limits, everyone
        )
        self._batches_below_threshold = [
            batches(stays.vehicle, terms.gain_max_kwh, loss, *limits, arrives_low)
            for loss in (0 * loss_max_kwh, loss_max_kwh)
        ]
        # A vehicle that is there only outside the charge window can reach nothing.
        reachable_kwh = np.where(terms.reachable_kwh > 0, terms.reachable_kwh, np.inf)
        busy_share = terms.need_kwh / reachable_kwh
        can_feed_in = stays.per_vehicle(loss_max_kwh) > 0
        self._group = np.argsort(np.lexsort((busy_share, can_feed_in))) * _GROUPS // len(busy_share)
        self._slot_group = self._group[stays.vehicle]

        # The totals are the power in each step, the money and the penalty. Each offer adds its own to these rows,
        # and its share of its group. Until there is one, a variable held at zero keeps the rows open.
        totals = program.variables(stage.steps + 2, -np.inf)
        self.power_kw = totals[: stage.steps]
        stage.costs.append(totals[-2])
        stage.penalise(1.0, totals[-1])
        self._rows = program.equal(program.variables(1, 0, 0), Expr.stack([totals, np.ones(_GROUPS)]))
        self.power_rows = self._rows[: stage.steps]
        """Their duals are minus the price of the fleet's power."""
        program.pools.append(self)

        evenly_kwh = terms.gain_max_kwh * (self._need_kwh / reachable_kwh)[stays.vehicle]
        for change_kwh in (0 * evenly_kwh, evenly_kwh, *starts):
            self._add(change_kwh)

    def offer(self, duals: Floats) -> float:
        change, cost = self._respond(self._batches, duals)
        self._add(change)
        return cost

    def taken(self, duals: Floats) -> float:
        return float(duals[self._rows[-_GROUPS:]].sum())

    def withheld(self, duals: Floats) -> float:
        only_charging, relaxed = self._batches_below_threshold
        return self._respond(only_charging, duals)[1] - self._respond(relaxed, duals)[1] if relaxed else 0.0

    def settle(self, values: Floats) -> bool:
        """Where schedules of opposite direction mix, offer their net. Returns whether that was needed."""
        change = self.gained_kwh(values)
        netted_kw = self._terms.stays.per_step(self._terms.power_kw(change))
        if unsettled := bool(np.abs(netted_kw - self.power_kw.at(values)).max() > _SETTLED_KW):
            self._add(change)
        return unsettled

    def gained_kwh(self, values: Floats) -> Floats:
        """By slot: the energy gained under the mix of offers in a solution."""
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
        price = prices[stays.step] / stays.hours
        money_weight, penalty_weight = prices[-2:]
        pay = terms.compensation
        late_price = penalty_weight * RESERVE * terms.lateness
        charge_cost = (price + late_price) / self._eta_in - money_weight * pay.saved_per_kwh
        discharge_value = (price - money_weight * self._fee) * self._eta_out - money_weight * pay.saved_per_kwh
        terminal_value = penalty_weight * self._short_weight * (terms.need_kwh > 0)
        constant = (
            money_weight * pay.if_never_charged
            + terminal_value * self._need_kwh
            - stays.per_vehicle(late_price * stays.at_once_kw * stays.hours)
        )

        change_kwh, cost = np.zeros(len(price)), 0.0
        for batch in arranged:
            vehicles = batch.vehicles
            buy, sell = charge_cost[batch.slot], discharge_value[batch.slot]
            jitter = _JITTER * np.abs(buy) * self._rng.random(buy.shape)
            buy, sell = buy - jitter, sell - jitter
            gained_kwh = batch.respond(
                buy, sell, terminal_value[vehicles], np.minimum(terms.need_kwh, 0)[vehicles], self._need_kwh[vehicles]
            )
            change_kwh[batch.slot[batch.there]] = gained_kwh[batch.there]
            lost_kwh = np.where(
                sell > buy, np.minimum(batch.loss_max, batch.gain_max - gained_kwh), np.maximum(-gained_kwh, 0)
            )
            cost += np.sum(buy * (gained_kwh + lost_kwh) - sell * lost_kwh) - np.sum(jitter * batch.loss_max)
            cost += constant[vehicles].sum() - terminal_value[vehicles] @ gained_kwh.sum(axis=0)
        return change_kwh, float(cost)

    def _add(self, change_kwh: Floats) -> None:
        """Offer a schedule to the program, as one new variable for each group of vehicles."""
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
        columns = self._program.extend(
            self._rows, np.where(np.abs(coefficients) < _SMALLEST_COEFFICIENT, 0.0, coefficients)
        )
        self._offers.append((columns, change_kwh.astype(np.float32)))
