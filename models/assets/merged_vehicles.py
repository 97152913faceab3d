"""A large fleet sketched as a few batteries, each with its vehicles' bounds summed (Wang 2022, eq. 7).

Summed bounds promise more than the vehicles can do, so only a split over real vehicles is ever published. A sketch is
small enough to branch on, it bounds the true cost from below, and it tells a pool what to aim for.
"""

import numpy as np

from ..arrays import Floats, Ints, sum_by
from ..program.expression import Expr
from ..program.solve import Solution
from ..timeline import HOUR
from .stage import RESERVE, SHORTFALL, Stage
from .vehicle_terms import Terms


class Sketch:
    def __init__(self, stage: Stage, terms: Terms) -> None:
        self._terms = terms
        rated = terms.only(terms.rated).stays
        at_once_kw = rated.per_step(rated.at_once_kw)
        held_back = stage.power(upper=at_once_kw)
        stage.penalise(RESERVE / 6, stage.hours * held_back)  # the least that `Terms.lateness` charges for any delay
        charge, discharge = _add_batteries(stage, terms.only(~terms.rated))
        self.power_kw = at_once_kw - held_back + charge - discharge
        self.throughput_kw = at_once_kw - held_back + charge + discharge

    def split(self, solution: Solution) -> Floats:
        """The power in each slot of a real schedule. Over one step it adds up to the sketch's; over more, nearly."""
        return self._terms.power_kw(aimed_at(self._terms, solution[self.power_kw]))


def _add_batteries(stage: Stage, terms: Terms) -> tuple[Expr, Expr]:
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
    leaving = summed(stays.is_last * np.maximum(terms.need_kwh, 0)[stays.vehicle])
    charge = program.variables(count, upper=summed(terms.charge_max_kw))
    discharge = program.variables(count, upper=summed(terms.discharge_max_kw))
    short = program.variables(count)
    gained = program.variables(count, summed(np.minimum(lowest, highest)), summed(highest))
    before = (gained - leaving).previous(0.0) * (np.diff(cells, prepend=-2) == 1)
    change = dt * (fleet.charge_efficiency * charge - discharge / fleet.discharge_efficiency)
    program.equal(gained, before + change + short)
    if not fleet.may_decline:
        stage.penalise(SHORTFALL, short)
    stage.costs.append(stage.known(fleet.name, "discharge_fee_per_kwh")[step] * dt * discharge)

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


def _groups(terms: Terms, count: int) -> Ints:
    """Per vehicle. Those that are paid alike for waiting go together, or else those that leave together."""
    stays = terms.stays
    likeness = stays.sessions.departure
    if stays.fleet.compensation_price is not None:
        likeness = stays.per_vehicle(terms.compensation[1] * stays.is_first) / (likeness - stays.sessions.arrival)
    return np.argsort(np.argsort(likeness, kind="stable")) * count // max(len(likeness), 1)


def aimed_at(terms: Terms, power_kw: Floats) -> Floats:
    """A schedule that is valid for every vehicle and as near to this fleet power as a greedy split gets.

    Returns the energy gained in each slot. Whoever has the least time to spare, or is dearest to keep waiting,
    is served first.
    """
    stays, fleet = terms.stays, terms.stays.fleet
    eta_in, eta_out = fleet.charge_efficiency, fleet.discharge_efficiency
    lowest, highest = terms.envelope()
    loss_max = terms.discharge_max_kw * stays.hours / eta_out * (terms.threshold_kwh <= 0)[stays.vehicle]
    highest = np.where(
        (terms.threshold_kwh > 0)[stays.vehicle], np.minimum(highest, terms.request_kwh[stays.vehicle]), highest
    )
    rate = stays.rating_kw * eta_in
    usable = terms.gain_max_kwh * (power_kw[stays.step] > 1e-6)
    spare = stays.per_vehicle(usable)[stays.vehicle] - stays.running_sum(usable)
    beyond = (stays.sessions.departure - stays.timeline.end).clip(0) / HOUR * rate
    pay = terms.compensation[1] - np.roll(terms.compensation[1], -1)

    by_step = np.argsort(stays.step, kind="stable")
    change, gained = np.zeros(len(by_step)), np.zeros(len(stays.sessions))
    for step, slots in enumerate(np.split(by_step, np.cumsum(np.bincount(stays.step))[:-1])):
        own = stays.vehicle[slots]
        most = np.clip(highest[slots] - gained[own], -loss_max[slots], terms.gain_max_kwh[slots])
        least = np.clip(lowest[slots] - gained[own], -loss_max[slots], most)
        idle = np.clip(0.0, least, most)
        wanted = power_kw[step] * stays.timeline.hours[step] - idle @ np.where(idle > 0, 1 / eta_in, eta_out)
        laxity = (spare[slots] + beyond[own] - terms.request_kwh[own] + gained[own]) / rate[own]
        order = np.argsort(laxity if fleet.compensation_price is None else -pay[slots], kind="stable")
        # Nobody goes past their request while another is short of theirs. Past it, those who stay longest go first.
        full, staying = terms.request_kwh[own] - gained[own], np.argsort(-stays.sessions.departure[own], kind="stable")
        if wanted >= 0:
            tiers, wanted = ((np.clip(full, idle, most), order), (most, staying)), wanted * eta_in
        else:
            tiers, wanted = ((np.clip(full, least, idle), staying[::-1]), (least, order[::-1])), wanted / eta_out
        for limit, turn in tiers:
            moved = np.sign(wanted) * _take(np.abs(limit - idle)[turn], abs(wanted))
            idle[turn] += moved
            wanted -= moved.sum()
        change[slots] = idle
        gained[own] += idle
    return change


def _take(room: Floats, total: float) -> Floats:
    return np.diff(np.minimum(np.cumsum(room), total), prepend=0)
