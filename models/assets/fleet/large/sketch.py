"""A large fleet sketched as a few batteries, each with its vehicles' bounds summed (Wang 2022, eq. 7).

Summed bounds promise more than the vehicles can do, so only a split over real vehicles is ever published. A sketch is
small enough to branch on, it bounds the true cost from below, and it tells a pool what to aim for.
"""

import numpy as np

from ....core.arrays import Floats, Ints, sum_by
from ....program.expression import Expr
from ....program.solution import Solution
from ...stage import RESERVE, SHORTFALL, SecondStage
from ..terms import VehicleTerms
from .split import aimed_at

_HELD_BACK_PENALTY = RESERVE / 6
"""Per kWh of a rated session that waits: the least that `VehicleTerms.lateness` charges for any delay."""


class Sketch:
    def __init__(self, stage: SecondStage, terms: VehicleTerms) -> None:
        self._terms = terms
        rated = terms.only(terms.rated).stays
        at_once_kw = rated.per_step(rated.at_once_kw)
        held_back = stage.power(upper=at_once_kw)
        stage.penalise(_HELD_BACK_PENALTY, stage.hours * held_back)
        charge, discharge = _add_batteries(stage, terms.only(~terms.rated))
        self.power_kw = at_once_kw - held_back + charge - discharge
        self.throughput_kw = at_once_kw - held_back + charge + discharge

    def split(self, solution: Solution) -> Floats:
        """The power in each slot of a real schedule. Over one step it adds up to the sketch's; over more, nearly."""
        return self._terms.power_kw(aimed_at(self._terms, solution[self.power_kw]))


def _add_batteries(stage: SecondStage, terms: VehicleTerms) -> tuple[Expr, Expr]:
    program, stays, fleet = stage.program, terms.stays, terms.stays.fleet
    # A cell is one group in one step. Its energy counts only the vehicles that are there.
    cells, cell = np.unique(
        _groups(terms, stage.detail.merged)[stays.vehicle] * (stage.steps + 1) + stays.step, return_inverse=True
    )
    step = cells % (stage.steps + 1)
    count = len(cells)
    dt = stage.hours[step]

    def summed(values: Floats) -> Floats:
        return sum_by(cell, values, count)

    lowest_kwh, highest_kwh = terms.envelope()
    leaving_kwh = summed(np.where(stays.is_last, np.maximum(terms.need_kwh, 0)[stays.vehicle], 0.0))
    charge = program.variables(count, upper=summed(terms.charge_max_kw))
    discharge = program.variables(count, upper=summed(terms.discharge_max_kw))
    short = program.variables(count)
    gained = program.variables(count, summed(np.minimum(lowest_kwh, highest_kwh)), summed(highest_kwh))
    before = (gained - leaving_kwh).previous(0.0) * (np.diff(cells, prepend=-2) == 1)
    change = dt * (fleet.charge_efficiency * charge - discharge / fleet.discharge_efficiency)
    program.equal(gained, before + change + short)
    if not fleet.may_decline:
        stage.penalise(SHORTFALL, short)
    stage.costs.append(terms.series.discharge_fee_per_kwh[step] * dt * discharge)

    if fleet.compensation_price is not None:
        # Summed by parts, the pay is a price on each step's lag behind charging at once. A cell takes its lowest.
        saved_per_kwh = terms.compensation.saved_per_kwh
        price = np.where(stays.is_last, 0.0, saved_per_kwh - np.roll(saved_per_kwh, -1))
        whole_steps = ~stays.is_last & (stays.share == 1) & (np.roll(stays.share, -1) == 1)
        lowest_price = np.full(count, np.inf)
        np.minimum.at(lowest_price, cell[whole_steps], price[whole_steps])
        lowest_price[np.isinf(lowest_price)] = 0
        overcharged = np.maximum(lowest_price[cell] - price, 0) @ np.maximum(highest_kwh - lowest_kwh, 0)
        stage.costs += [lowest_price * (summed(highest_kwh) - gained), Expr.of(-overcharged)]
    return charge.sum_by(step, stage.steps), discharge.sum_by(step, stage.steps)


def _groups(terms: VehicleTerms, count: int) -> Ints:
    """Each vehicle's group. Those that are paid alike for waiting go together, or else those that leave together."""
    stays = terms.stays
    likeness = stays.sessions.departure
    if stays.fleet.compensation_price is not None:
        likeness = stays.per_vehicle(terms.compensation.saved_per_kwh * stays.is_first) / (
            likeness - stays.sessions.arrival
        )
    return np.argsort(np.argsort(likeness, kind="stable")) * count // max(len(likeness), 1)
