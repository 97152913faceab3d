"""What each vehicle may do and what that costs, in one form for every way of solving a fleet."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...core.arrays import Flags, Floats
from ...core.problem import Problem
from ...core.sessions import Sessions
from ...core.timeline import HOUR
from ..stage import RESERVE, SHORTFALL
from .keys import Fleet, FleetSeries
from .stays import Stays


@dataclass(frozen=True, eq=False)
class VehicleTerms:
    """Energy is counted from what a vehicle held on arrival. Arrays are per slot unless they say per vehicle."""

    problem: Problem
    stays: Stays

    @classmethod
    def of(cls, problem: Problem, fleet: Fleet, sessions: Sessions) -> VehicleTerms:
        return cls(problem, Stays.of(fleet, sessions, problem.timeline))

    def only(self, vehicles: Flags) -> VehicleTerms:
        return (
            self if vehicles.all() else VehicleTerms.of(self.problem, self.stays.fleet, self.stays.sessions[vehicles])
        )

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
        stays = self.stays
        own = stays.vehicle
        plugged_kw = stays.rating_kw[own] * stays.share
        most_kw = plugged_kw * self.by_slot(self.series.charge_window, 1.0)
        if self._awkward.any():
            # Its last, small charge needs a whole step, so it gives up the part of a step in which it leaves.
            without = np.where(stays.is_last & (stays.share < 1), 0.0, most_kw)
            enough = stays.per_vehicle(without * stays.hours * stays.fleet.charge_efficiency) >= self.request_kwh
            most_kw = np.where((self._awkward & enough)[own], without, most_kw)
        if not self.rated.any():
            return most_kw
        # A tapering or declined session cannot make up later for what it did not get.
        no_catching_up = (stays.sessions.taper_kwh > 0) | stays.fleet.may_decline
        return np.where(self.rated[own], np.where(no_catching_up[own], stays.at_once_kw, plugged_kw), most_kw)

    @cached_property
    def _awkward(self) -> Flags:
        """Per vehicle: whether its request is too large for n steps at full power and too small for n + 1."""
        stays = self.stays
        if not stays.fleet.min_charge_kw:
            return np.zeros(len(stays.sessions), dtype=bool)
        whole_step = self.problem.site.step_minutes / 60 * stays.fleet.charge_efficiency
        steps = np.ceil(self.request_kwh / (stays.rating_kw * whole_step) - 1e-9)
        too_small = (
            steps * np.minimum(stays.fleet.min_charge_kw, stays.rating_kw) * whole_step > self.request_kwh + 1e-9
        )
        return np.asarray(too_small & (steps > 1) & (stays.sessions.departure <= self.problem.timeline.end))

    @cached_property
    def gain_max_kwh(self) -> Floats:
        return self.charge_max_kw * self.stays.hours * self.stays.fleet.charge_efficiency

    @cached_property
    def reachable_kwh(self) -> Floats:
        """Per vehicle: what it could gain with the connection to itself."""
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
        return self.need_kwh >= self.reachable_kwh - 1e-4

    @cached_property
    def threshold_kwh(self) -> Floats:
        """Per vehicle: the level down to which it may feed in. Positive if it arrives below that."""
        sessions = self.stays.sessions
        return np.nan_to_num((self.stays.fleet.discharge_above_soc - sessions.soc_arrival) * sessions.capacity_kwh)

    @cached_property
    def ceiling_kwh(self) -> Floats:
        """Per vehicle. Drivers who are paid for waiting are not charged past their target, or they would owe money."""
        sessions, target = self.stays.sessions, self.request_kwh
        if self.stays.fleet.compensation_price is not None:
            return target
        # One whose target is below its threshold could never feed in down to that target again.
        gives_back = (sessions.mode == "v2g") & (target >= self.threshold_kwh - 1e-9)
        return np.where(gives_back, np.fmax((1 - sessions.soc_arrival) * sessions.capacity_kwh, target), target)

    @cached_property
    def discharge_max_kw(self) -> Floats:
        stays, sessions = self.stays, self.stays.sessions
        own = stays.vehicle
        if not stays.fleet.discharge_kw:
            return np.zeros(len(own))
        willing = (sessions.mode == "v2g") & np.isfinite(sessions.soc_arrival * sessions.capacity_kwh)
        highest = np.minimum(stays.running_sum(self.gain_max_kwh) - self.gain_max_kwh, self.ceiling_kwh[own])
        able = willing[own] & (highest > self.threshold_kwh[own])
        rating = np.fmin(sessions.max_kw, stays.fleet.discharge_kw)
        return np.asarray(able * rating[own] * stays.share * self.by_slot(self.series.discharge_window, 1.0))

    @cached_property
    def charge_min_kw(self) -> Floats:
        """What a vehicle draws at least, if anything. In the step in which it fills up, it stops by itself."""
        stays, own = self.stays, self.stays.vehicle
        if not stays.fleet.min_charge_kw:
            return np.zeros(len(own))
        minimum = np.minimum(
            np.minimum(stays.fleet.min_charge_kw, stays.rating_kw)[own] * stays.share, self.charge_max_kw
        )
        to_kwh = stays.hours * stays.fleet.charge_efficiency
        last_chance = stays.running_sum(self.gain_max_kwh) >= self.reachable_kwh[own] - 1e-6
        minimum = np.where(self._awkward[own] & last_chance, 0.0, minimum)
        minimum = np.where(self.rated[own] & (stays.at_once_kw > 0), np.minimum(minimum, stays.at_once_kw), minimum)
        return np.minimum(minimum, self.request_kwh[own] / to_kwh)

    @cached_property
    def lateness(self) -> Floats:
        """For rated sessions, from 0 to 1: how far a slot lies beyond those that charging at once would fill."""
        stays = self.stays
        if not self.rated.any():
            return np.zeros(len(stays.step))
        later = stays.running_sum(1.0 * (stays.at_once_kw < self.charge_max_kw - 1e-9))
        return self.rated[stays.vehicle] * later / (later + 2)

    @cached_property
    def compensation(self) -> tuple[Floats, Floats]:
        """Drivers' pay for waiting: the most per vehicle, and how much less per kWh gained in each slot.

        Wang 2022, eq. 13, with the benefit read as the area under the curve of energy gained.
        """
        stays = self.stays
        if stays.fleet.compensation_price is None:
            return np.zeros(len(stays.sessions)), np.zeros(len(stays.step))
        at_once_kwh = stays.at_once_kw * stays.hours * ~self.rated[stays.vehicle]
        most = stays.per_vehicle(self.by_slot(self.series.compensation_price) * at_once_kwh)
        kept_hours = (stays.sessions.departure[stays.vehicle] - (stays.plugged[0] + stays.plugged[1]) / 2) / HOUR
        best_area = stays.per_vehicle(stays.fleet.charge_efficiency * at_once_kwh * kept_hours)
        return most, (most / np.maximum(best_area, 1e-12))[stays.vehicle] * kept_hours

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
        stays, power_kw, (most_pay, less_pay) = self.stays, self.power_kw(gained_kwh), self.compensation
        fees = self.by_slot(self.series.discharge_fee_per_kwh) * stays.hours * np.maximum(-power_kw, 0)
        late = RESERVE * self.lateness * stays.hours * (power_kw - stays.at_once_kw)
        short = np.maximum(self.need_kwh, 0) - np.maximum(stays.per_vehicle(gained_kwh), 0)
        penalty = (0.0 if stays.fleet.may_decline else SHORTFALL) * short + stays.per_vehicle(late)
        penalty[penalty < 1e-3] = 0  # rounding, which the weight of a penalty would blow up
        return most_pay + stays.per_vehicle(fees - less_pay * gained_kwh), penalty

    def envelope(self) -> tuple[Floats, Floats]:
        """Per slot: the least and the most energy that a vehicle can have gained by the step's end."""
        stays, own = self.stays, self.stays.vehicle
        gained = stays.running_sum(self.gain_max_kwh)
        loss = self.discharge_max_kw * stays.hours / stays.fleet.discharge_efficiency
        lost = stays.running_sum(loss)
        target = self.request_kwh[own]
        highest = np.minimum(np.minimum(gained, self.ceiling_kwh[own]), target + stays.per_vehicle(loss)[own] - lost)
        lowest = np.maximum(-lost, np.minimum(self.threshold_kwh, 0)[own])
        lowest = np.maximum(lowest, self.need_kwh[own] - (self.reachable_kwh[own] - gained))
        return np.where(self.rated[own], highest, lowest), highest
