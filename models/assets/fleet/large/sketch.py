"""A large fleet sketched as a few batteries, each with its vehicles' bounds summed (Wang 2022, eq. 7).

Summed bounds promise more than the vehicles can do, so only a split over real vehicles is ever published. A sketch is
small enough to branch on, it bounds the true cost from below, and it tells a pool what to aim for.
"""

import numpy as np

from ....core.arrays import Floats, Ints, sum_by
from ....program.expression import Expr
from ....program.solve import Solution
from ...stage import RESERVE, SHORTFALL, SecondStage
from ..terms import VehicleTerms
from .split import aimed_at


class Sketch:
    def __init__(self, stage: SecondStage, terms: VehicleTerms) -> None:
        self._terms = terms
        rated = terms.only(terms.rated).stays
        at_once_kw = rated.per_step(rated.at_once_kw)
        held_back = stage.power(upper=at_once_kw)
        stage.penalise(
            RESERVE / 6, stage.hours * held_back
        )  # the least that `VehicleTerms.lateness` charges for any delay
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
    step, count = cells % (stage.steps + 1), len(cells)
    dt = stage.hours[step]

    def summed(values: Floats) -> Floats:
        return sum_by(cell, values, count)

    lowest, highest = terms.envelope()
    leaving = summed(np.where(stays.is_last, np.maximum(terms.need_kwh, 0)[stays.vehicle], 0.0))
    charge = program.variables(count, upper=summed(terms.charge_max_kw))
    discharge = program.variables(count, upper=summed(terms.discharge_max_kw))
    short = program.variables(count)
    gained = program.variables(count, summed(np.minimum(lowest, highest)), summed(highest))
    before = (gained - leaving).previous(0.0) * (np.diff(cells, prepend=-2) == 1)
    change = dt * (fleet.charge_efficiency * charge - discharge / fleet.discharge_efficiency)
    program.equal(gained, before + change + short)
    if not fleet.may_decline:
        stage.penalise(SHORTFALL, short)
    stage.costs.append(terms.series.discharge_fee_per_kwh[step] * dt * discharge)

    if fleet.compensation_price is not None:
        # Summed by parts, the pay is a price on each step's lag behind charging at once. A cell takes its lowest.
        less = terms.compensation[1]
        price = np.where(stays.is_last, 0.0, less - np.roll(less, -1))
        whole = ~stays.is_last & (stays.share == 1) & (np.roll(stays.share, -1) == 1)
        least = np.full(count, np.inf)
        np.minimum.at(least, cell[whole], price[whole])
        least[np.isinf(least)] = 0
        overcharged = np.maximum(least[cell] - price, 0) @ np.maximum(highest - lowest, 0)
        stage.costs += [least * (summed(highest) - gained), Expr.of(-overcharged)]
    return charge.sum_by(step, stage.steps), discharge.sum_by(step, stage.steps)


def _groups(terms: VehicleTerms, count: int) -> Ints:
    """Per vehicle. Those that are paid alike for waiting go together, or else those that leave together."""
    stays = terms.stays
    likeness = stays.sessions.departure
    if stays.fleet.compensation_price is not None:
        likeness = stays.per_vehicle(terms.compensation[1] * stays.is_first) / (likeness - stays.sessions.arrival)
    return np.argsort(np.argsort(likeness, kind="stable")) * count // max(len(likeness), 1)
