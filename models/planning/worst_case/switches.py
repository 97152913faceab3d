"""Where relaxing a switch could make a day of the budgeted set look cheaper than it is at the real site.

A relaxed battery or vehicle may charge and discharge at once, which burns energy. Netting the two keeps what is stored,
and leaves the site with the power that was burnt. So the relaxation is exact if that can be got rid of at no loss:

- in the same step, because the connection or curtailing always has room, at a price that the saved wear outweighs;
- or in any step, because importing, producing or discharging less never costs anything. Energy that is not discharged
  stays stored, and less is charged at another time, where the same holds.

No such argument covers a charger's minimum, or a vehicle that arrives below its threshold for feeding in.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...assets.fleet.terms import VehicleTerms
from ...assets.fleet.vehicles import minimum_switch, one_way_switch, threshold_switch
from ...core.arrays import Flags, Floats
from ...core.problem import Problem
from ...core.schedule import moved
from ...core.schema.asset import Battery
from ...tariff.equations import both_ways_could_pay
from .marginal_cost import has_ramps, lowest_price

_ROUNDING = 1e-9
"""In kW and in money per kWh."""


def switches_that_may_bind(problem: Problem, commitments: Mapping[str, Floats], *, priced: bool) -> dict[str, Flags]:
    """By switch: the steps in which its relaxation is not provably exact. Unless `priced`, only penalties count.

    Where commitments are missing, the answer holds whatever they will be.
    """
    site = _Site(problem, commitments, priced)
    steps = {"grid": site.grid_may_bind}
    steps |= {battery.name: site.battery_may_bind(battery) for battery in problem.site.batteries}
    for terms in site.fleets:
        fleet, low = terms.stays.fleet, (terms.threshold_kwh > 0)[terms.stays.vehicle]
        steps[one_way_switch(fleet)] = site.vehicles_may_bind(terms)
        steps[minimum_switch(fleet)] = terms.stays.per_step(terms.charge_min_kw) > 0
        steps[threshold_switch(fleet)] = terms.stays.per_step(terms.discharge_max_kw * low) > 0
    return {name: flags for name, flags in steps.items() if flags.any()}


@dataclass(frozen=True, eq=False)
class _Site:
    problem: Problem
    commitments: Mapping[str, Floats]
    priced: bool

    @cached_property
    def fleets(self) -> list[VehicleTerms]:
        problem = self.problem
        return [VehicleTerms.of(problem, fleet, problem.forecast.sessions[fleet.name]) for fleet in problem.site.fleets]

    @cached_property
    def grid_may_bind(self) -> Flags:
        known = self.problem.known
        two_way = (known["grid.import_limit_kw"] > 0) & (known["grid.export_limit_kw"] > 0)
        pays = both_ways_could_pay(self.problem) if self.priced else self._import_is_ramped
        return np.asarray(pays & two_way & ~self._locked("grid"))

    def battery_may_bind(self, battery: Battery) -> Flags:
        burnt_kwh = 1 / battery.charge_efficiency - battery.discharge_efficiency  # for each kWh through the cells
        unlocked = ~self._locked(battery.name) & (burnt_kwh > 0)
        if not unlocked.any() or self._surplus_is_free:
            return np.zeros(len(unlocked), dtype=bool)
        pays = self.priced & (-lowest_price(self.problem) * burnt_kwh > 2 * battery.wear_per_kwh + _ROUNDING)
        return np.asarray(unlocked & (pays | ~self._has_room_at_once))

    def vehicles_may_bind(self, terms: VehicleTerms) -> Flags:
        fleet, stays = terms.stays.fleet, terms.stays
        two_way = stays.per_step(terms.discharge_max_kw * terms.charge_max_kw) > 0
        if fleet.min_charge_kw or not two_way.any():  # netting could leave a charge below the minimum
            return two_way
        burnt_kwh = 1 / fleet.charge_efficiency - fleet.discharge_efficiency
        if burnt_kwh <= 0 or self._surplus_is_free:
            return np.zeros(len(two_way), dtype=bool)
        earned = self._fleet_stake_per_kwh(terms) - lowest_price(self.problem)
        fee = self._series(f"{fleet.name}.discharge_fee_per_kwh", 0.0) * fleet.discharge_efficiency
        pays = self.priced & (earned * burnt_kwh > fee + _ROUNDING)
        limited = stays.per_step(terms.discharge_max_kw) > self._series(f"{fleet.name}.limit_kw", np.inf)
        return np.asarray(two_way & (pays | limited | ~self._has_room_at_once))

    @cached_property
    def _has_room_at_once(self) -> Flags:
        """Steps in which exporting or curtailing takes one more kW on every day, even with all stores discharging."""
        discharge_kw = sum(battery.discharge_kw for battery in self.problem.site.batteries) + sum(
            terms.stays.per_step(terms.discharge_max_kw) for terms in self.fleets
        )
        room_kw = self._least_net_load_kw - discharge_kw + self._export_room_kw
        return np.asarray((room_kw >= -_ROUNDING) & (not self._import_is_ramped))

    @cached_property
    def _surplus_is_free(self) -> bool:
        """Whether spare power can be got rid of at no cost in every step of every day."""
        problem, site, known = self.problem, self.problem.site, self.problem.known
        overfull = any(problem.start.stored_kwh[one.name] > one.soc_max * one.capacity_kwh for one in site.batteries)
        if self._import_is_ramped or overfull or not all(map(self._feeds_in_less_for_free, self.fleets)):
            return False
        net_load_kw, export_room_kw = self._least_net_load_kw + self._rated_kw, self._export_room_kw
        if self.priced:
            discount = (site.grid.imbalance.long_discount if site.grid.imbalance else 0) * abs(
                known["grid.import_price"]
            )
            if np.any((known["grid.import_price"] < discount - _ROUNDING) & (known["grid.import_limit_kw"] > 0)):
                return False
            export_room_kw = export_room_kw * (known["grid.export_price"] >= discount - _ROUNDING)
            for source in site.renewables:
                if source.curtail_cost_per_kwh:
                    net_load_kw = net_load_kw - problem.forecast.power_kw[source.name] - self._band_kw(source.name)[1]
        return bool(np.all(net_load_kw + export_room_kw >= -_ROUNDING))

    def _feeds_in_less_for_free(self, terms: VehicleTerms) -> bool:
        """Whether a vehicle can always feed in a little less, and charge that much less at another time."""
        if not terms.discharge_max_kw.any():
            return True
        owes_energy = np.any(terms.stays.sessions.energy_kwh < 0)
        has_a_stake = self.priced and self._fleet_stake_per_kwh(terms).any()
        return not (terms.stays.fleet.min_charge_kw or owes_energy or has_a_stake)

    def _fleet_stake_per_kwh(self, terms: VehicleTerms) -> Floats:
        """The most that a kWh more or less of a fleet's power changes its income and its shift fee."""
        name = terms.stays.fleet.name
        sold, shifted = (self._series(f"{name}.{key}", 0.0) for key in ("sell_price_per_kwh", "shift_fee_per_kwh"))
        return np.abs(sold) + shifted / 2

    @cached_property
    def _least_net_load_kw(self) -> Floats:
        """On any day: the loads, less the generators' output that cannot be turned down for free."""
        problem, site = self.problem, self.problem.site
        net_load_kw = np.zeros(len(problem.timeline))
        for asset in (*site.loads, *site.fleets):
            net_load_kw += problem.forecast.power_kw.get(asset.name, 0.0) - self._band_kw(asset.name)[0]
            net_load_kw += self._committed(moved(asset.name), 0.0)
        for unit in site.generators:
            ramped = has_ramps(problem) and (unit.ramp_up_kw_per_hour or unit.ramp_down_kw_per_hour)
            paid_to_stay = self.priced and (unit.cost_per_kwh < 0 or (unit.regulation and unit.regulation[1] > 0))
            net_load_kw -= self._committed(f"{unit.name}.on", 1.0) * (
                unit.max_kw if ramped or paid_to_stay else unit.min_kw
            )
        return net_load_kw

    @cached_property
    def _rated_kw(self) -> Floats:
        """What rated sessions are sure to take if there is power to spare."""
        rated_kw = np.zeros(len(self.problem.timeline))
        for terms in self.fleets:
            fleet, stays = terms.stays.fleet, terms.stays
            if not (fleet.may_decline or fleet.min_charge_kw or fleet.limit_kw is not None):
                rated_kw += stays.per_step(stays.at_once_kw * terms.rated[stays.vehicle])
        return rated_kw

    @cached_property
    def _export_room_kw(self) -> Floats:
        """None in steps that are locked to import, or that a commitment or a proof may yet lock so."""
        outward = self._committed("grid.inward", 1.0) < 0.5
        free = ~self._locked("grid") & ~self.grid_may_bind
        return np.asarray(self.problem.known["grid.export_limit_kw"] * (free | outward))

    @property
    def _import_is_ramped(self) -> bool:
        return self.problem.site.grid.import_ramp_kw_per_hour is not None

    def _band_kw(self, name: str) -> tuple[Floats | float, Floats | float]:
        """How far an asset can be below and above its forecast."""
        band = self.problem.bands.get(name)
        return (band.down_kw, band.up_kw) if band else (0.0, 0.0)

    def _locked(self, name: str) -> Flags:
        return self.problem.locked.get(name, np.zeros(len(self.problem.timeline), dtype=bool))

    def _committed(self, name: str, if_open: float) -> Floats:
        values = {**self.problem.committed, **self.commitments}.get(name, np.full(len(self.problem.timeline), np.nan))
        return np.where(np.isnan(values), if_open, values)

    def _series(self, key: str, default: float) -> Floats:
        return self.problem.known.get(key, np.full(len(self.problem.timeline), default))
