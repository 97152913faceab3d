"""What each vehicle may do and what that costs, in one form for every way of solving a fleet."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ...core.arrays import Flags, Floats
from ...core.problem import Problem
from ...core.sessions import Sessions
from ...core.timeline import HOUR
from ...core.tolerances import NOTICEABLE_KWH, ROUNDING, SOLVER_NOISE
from ..stage import RESERVE, SHORTFALL
from .connectors import is_placed, listed_kw, wired_fleets
from .keys import Fleet, FleetSeries
from .stays import Stays

_LEAST_SPARE_KWH = 1e-4
"""A vehicle whose stay allows less than this beyond its need has no time to spare."""
_HALF_LATE_STEPS = 2
"""The delay at which `lateness` reaches a half. `_HELD_BACK_PENALTY` in `large/sketch.py` follows from it."""
_LEAST_AREA = 1e-12
"""In kWh × hours. It keeps a vehicle that asks for nothing from dividing its pay by zero."""


@dataclass(frozen=True, eq=False)
class Compensation:
    """Drivers' pay for waiting. The sooner a vehicle gains its energy, the less its driver is paid."""

    if_never_charged: Floats
    """Per vehicle: the most that is paid."""
    saved_per_kwh: Floats
    """Per slot: how much less is paid for each kWh that is gained in it."""


@dataclass(frozen=True, eq=False)
class VehicleTerms:
    """Energy is counted from what a vehicle held on arrival. Arrays are per slot unless they say per vehicle."""

    problem: Problem
    stays: Stays

    @classmethod
    def of(cls, problem: Problem, fleet: Fleet, sessions: Sessions) -> VehicleTerms:
        return cls(problem, Stays.of(fleet, sessions, problem.timeline, listed_kw(problem.site, fleet.name, sessions)))

    @property
    def is_wired(self) -> bool:
        """Whether it matters to some circuit which of the vehicles draws."""
        return self.problem.site.has_circuits and self.stays.fleet.name in wired_fleets(self.problem.site)

    def only(self, vehicles: Flags) -> VehicleTerms:
        return (
            self if vehicles.all() else VehicleTerms.of(self.problem, self.stays.fleet, self.stays.sessions[vehicles])
        )

    def without_minimum(self) -> VehicleTerms:
        """The same vehicles, at chargers that can give any power up to their rating."""
        if not self.stays.fleet.min_charge_kw:
            return self
        return VehicleTerms(self.problem, replace(self.stays, fleet=self.stays.fleet.without_minimum()))

    @cached_property
    def series(self) -> FleetSeries:
        return self.problem.known.of(self.stays.fleet.name, FleetSeries)

    def by_slot(self, per_step: Floats | None, if_unset: float = 0.0) -> Floats:
        return np.full(len(self.stays.step), if_unset) if per_step is None else per_step[self.stays.step]

    @cached_property
    def rated(self) -> Flags:
        """Per vehicle."""
        return np.asarray(self.stays.sessions.mode == "rated")

    @cached_property
    def charge_max_kw(self) -> Floats:
        """The most that a vehicle can draw, as a mean over the step."""
        stays = self.stays
        vehicle = stays.vehicle
        plugged_kw = stays.rating_kw[vehicle] * stays.share
        most_kw = plugged_kw * self.by_slot(self.series.charge_window, 1.0)
        if self.needs_small_last_charge.any():
            # Its last, small charge needs a whole step, so it gives up the part of a step in which it leaves.
            without_last_kw = np.where(stays.is_last & (stays.share < 1), 0.0, most_kw)
            enough = (
                stays.per_vehicle(without_last_kw * stays.hours * stays.fleet.charge_efficiency) >= self.request_kwh
            )
            most_kw = np.where((self.needs_small_last_charge & enough)[vehicle], without_last_kw, most_kw)
        if not self.rated.any():
            return most_kw
        # A tapering or declined session cannot make up later for what it did not get.
        no_catching_up = (stays.sessions.taper_kwh > 0) | stays.fleet.may_decline
        return np.where(self.rated[vehicle], np.where(no_catching_up[vehicle], stays.at_once_kw, plugged_kw), most_kw)

    @cached_property
    def needs_small_last_charge(self) -> Flags:
        """Per vehicle: whether its request is above n steps at full power, and below n + 1 steps at the minimum."""
        stays = self.stays
        if not stays.fleet.min_charge_kw:
            return np.zeros(len(stays.sessions), dtype=bool)
        step_kwh_per_kw = self.problem.site.step_minutes / 60 * stays.fleet.charge_efficiency
        steps = np.ceil(self.request_kwh / (stays.rating_kw * step_kwh_per_kw) - ROUNDING)
        minimum_kw = np.minimum(stays.fleet.min_charge_kw, stays.rating_kw)
        too_small = steps * minimum_kw * step_kwh_per_kw > self.request_kwh + ROUNDING
        return np.asarray(too_small & (steps > 1) & (stays.sessions.departure <= self.problem.timeline.end))

    @cached_property
    def gain_max_kwh(self) -> Floats:
        return self.charge_max_kw * self.stays.hours * self.stays.fleet.charge_efficiency

    @cached_property
    def reachable_kwh(self) -> Floats:
        """Per vehicle: what it could gain in its stay if nothing else shared the connection."""
        return self.stays.per_vehicle(self.gain_max_kwh)

    @cached_property
    def need_kwh(self) -> Floats:
        """Per vehicle: what is due within the horizon, as far as its stay allows. Negative if it has some to spare."""
        sessions = self.stays.sessions
        return np.minimum(sessions.energy_kwh - np.nan_to_num(sessions.later_kwh), self.reachable_kwh)

    @cached_property
    def request_kwh(self) -> Floats:
        """Per vehicle: no more than this is delivered."""
        return np.maximum(self.stays.sessions.energy_kwh, 0)

    @cached_property
    def rigid(self) -> Flags:
        """Per vehicle: whether it has to charge flat out for its whole stay."""
        return self.need_kwh >= self.reachable_kwh - _LEAST_SPARE_KWH

    @cached_property
    def threshold_kwh(self) -> Floats:
        """Per vehicle: the level down to which it may feed in. Positive if it arrives below that."""
        sessions = self.stays.sessions
        return np.nan_to_num((self.stays.fleet.discharge_above_soc - sessions.soc_arrival) * sessions.capacity_kwh)

    @cached_property
    def ceiling_kwh(self) -> Floats:
        """Per vehicle: the most that it may have gained at any time.

        Drivers who are paid for waiting are not charged past their target, or they would owe money.
        """
        sessions, target_kwh = self.stays.sessions, self.request_kwh
        if self.stays.fleet.compensation_price is not None:
            return target_kwh
        # One whose target is below its threshold could never feed in down to that target again.
        gives_back = (sessions.mode == "v2g") & (target_kwh >= self.threshold_kwh - ROUNDING)
        return np.where(gives_back, np.fmax((1 - sessions.soc_arrival) * sessions.capacity_kwh, target_kwh), target_kwh)

    @cached_property
    def discharge_max_kw(self) -> Floats:
        """The most that a vehicle can feed in, as a mean over the step."""
        stays, sessions = self.stays, self.stays.sessions
        vehicle = stays.vehicle
        if not stays.fleet.discharge_kw:
            return np.zeros(len(vehicle))
        willing = (
            (sessions.mode == "v2g") & ~sessions.is_open & np.isfinite(sessions.soc_arrival * sessions.capacity_kwh)
        )
        if self.is_wired:  # what it fed in might relieve another circuit or phase than was thought
            willing &= is_placed(self.problem.site, stays.fleet.name, sessions)
        highest_kwh = np.minimum(stays.running_sum(self.gain_max_kwh) - self.gain_max_kwh, self.ceiling_kwh[vehicle])
        able = willing[vehicle] & (highest_kwh > self.threshold_kwh[vehicle])
        rating_kw = np.fmin(sessions.max_kw, np.minimum(stays.listed_kw, stays.fleet.discharge_kw))
        return np.asarray(able * rating_kw[vehicle] * stays.share * self.by_slot(self.series.discharge_window, 1.0))

    @cached_property
    def charge_min_kw(self) -> Floats:
        """What a vehicle draws at least, if anything. In the step in which it fills up, it stops by itself."""
        stays, vehicle = self.stays, self.stays.vehicle
        if not stays.fleet.min_charge_kw:
            return np.zeros(len(vehicle))
        last_chance = stays.running_sum(self.gain_max_kwh) >= self.reachable_kwh[vehicle] - SOLVER_NOISE
        return np.where(self.needs_small_last_charge[vehicle] & last_chance, 0.0, self.least_of(self.charge_max_kw))

    def least_of(self, most_kw: Floats) -> Floats:
        """The charger's minimum as a mean over each slot, for a vehicle that can draw `most_kw` in it."""
        stays, vehicle = self.stays, self.stays.vehicle
        minimum_kw = np.minimum(np.minimum(stays.fleet.min_charge_kw, stays.rating_kw)[vehicle] * stays.share, most_kw)
        to_kwh = stays.hours * stays.fleet.charge_efficiency
        minimum_kw = np.where(
            self.rated[vehicle] & (stays.at_once_kw > 0), np.minimum(minimum_kw, stays.at_once_kw), minimum_kw
        )
        return np.minimum(minimum_kw, self.request_kwh[vehicle] / to_kwh)

    @cached_property
    def lateness(self) -> Floats:
        """For rated sessions, from 0 to 1: how far a slot lies beyond those that charging at once would fill."""
        stays = self.stays
        if not self.rated.any():
            return np.zeros(len(stays.step))
        steps_late = stays.running_sum(1.0 * (stays.at_once_kw < self.charge_max_kw - ROUNDING))
        return self.rated[stays.vehicle] * steps_late / (steps_late + _HALF_LATE_STEPS)

    @cached_property
    def compensation(self) -> Compensation:
        """Wang 2022, eq. 13, with the driver's benefit read as the area under the curve of energy gained."""
        stays = self.stays
        if stays.fleet.compensation_price is None:
            return Compensation(np.zeros(len(stays.sessions)), np.zeros(len(stays.step)))
        at_once_kwh = stays.at_once_kw * stays.hours * ~self.rated[stays.vehicle]
        most_pay = stays.per_vehicle(self.by_slot(self.series.compensation_price) * at_once_kwh)
        kept_hours = (stays.sessions.departure[stays.vehicle] - (stays.plugged[0] + stays.plugged[1]) / 2) / HOUR
        best_area = stays.per_vehicle(stays.fleet.charge_efficiency * at_once_kwh * kept_hours)
        return Compensation(most_pay, (most_pay / np.maximum(best_area, _LEAST_AREA))[stays.vehicle] * kept_hours)

    def power_kw(self, gained_kwh: Floats) -> Floats:
        """The power that changes a vehicle's energy by this much."""
        fleet = self.stays.fleet
        return (
            gained_kwh
            * np.where(gained_kwh > 0, 1 / fleet.charge_efficiency, fleet.discharge_efficiency)
            / self.stays.hours
        )

    def cost_of(self, gained_kwh: Floats) -> tuple[Floats, Floats]:
        """Per vehicle: what a schedule costs in fees and pay, and its penalty in units of `penalty_per_kwh`."""
        stays = self.stays
        money = np.zeros(len(stays.sessions))
        if (fee_per_kwh := self.series.discharge_fee_per_kwh).any():
            fed_in_kwh = np.maximum(-gained_kwh, 0) * stays.fleet.discharge_efficiency
            money += stays.per_vehicle(self.by_slot(fee_per_kwh) * fed_in_kwh)
        if stays.fleet.compensation_price is not None:
            pay = self.compensation
            money += pay.if_never_charged - stays.per_vehicle(pay.saved_per_kwh * gained_kwh)
        short_kwh = np.maximum(self.need_kwh, 0) - np.maximum(stays.per_vehicle(gained_kwh), 0)
        penalty = (0.0 if stays.fleet.may_decline else SHORTFALL) * short_kwh
        if self.rated.any():
            beyond_at_once_kwh = stays.hours * (self.power_kw(gained_kwh) - stays.at_once_kw)
            penalty += stays.per_vehicle(RESERVE * self.lateness * beyond_at_once_kwh)
        penalty[penalty < NOTICEABLE_KWH] = 0  # rounding, which the weight of a penalty would blow up
        return money, penalty

    def envelope(self) -> tuple[Floats, Floats]:
        """Per slot: the least and the most energy that a vehicle can have gained by the step's end."""
        stays, vehicle = self.stays, self.stays.vehicle
        gained_kwh = stays.running_sum(self.gain_max_kwh)
        loss_kwh = self.discharge_max_kw * stays.hours / stays.fleet.discharge_efficiency
        lost_kwh = stays.running_sum(loss_kwh)
        target_kwh = self.request_kwh[vehicle]
        highest_kwh = np.minimum(
            np.minimum(gained_kwh, self.ceiling_kwh[vehicle]),
            target_kwh + stays.per_vehicle(loss_kwh)[vehicle] - lost_kwh,
        )
        lowest_kwh = np.maximum(-lost_kwh, np.minimum(self.threshold_kwh, 0)[vehicle])
        lowest_kwh = np.maximum(lowest_kwh, self.need_kwh[vehicle] - (self.reachable_kwh[vehicle] - gained_kwh))
        return np.where(self.rated[vehicle], highest_kwh, lowest_kwh), highest_kwh
