"""How cheap and how dear a kWh can be at a site. This is the big-M of the worst-case search."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ...assets.fleet.terms import VehicleTerms
from ...assets.stage import DUMPED, UNSERVED
from ...core.arrays import Flags, Floats
from ...core.problem import Problem
from ...core.schedule import moved


@dataclass(frozen=True, eq=False)
class MarginalCost:
    """Bounds on what one more kW of load costs in each step."""

    low: Floats
    high: Floats
    high_without_peak: Floats
    """What is left of it after that step's part of the peak charge."""

    def between_corners(self, lightest: Floats, heaviest: Floats) -> MarginalCost:
        """Narrowed to the marginal costs on the days of the lowest and the highest net load, in a flow network.

        There the optimal duals form a lattice and rise with the load (Topkis 1978). So any day's optimal duals stay
        optimal when they are clipped to those of the two corners.
        """
        low, high = (np.maximum(np.minimum(bound, heaviest), lightest) for bound in (self.low, self.high))
        rounding = 1e-9 * (1 + np.abs(low) + np.abs(high))
        return MarginalCost(low - rounding, high + rounding, high + rounding)


def marginal_cost_range(
    problem: Problem, commitments: Mapping[str, Floats], *, short: bool, excess: bool, money: bool = True
) -> MarginalCost:
    """If power can be `short` or in `excess` on some day. Without `money`, only penalties count."""
    low, high = (money * bound for bound in _while_promises_hold(problem, commitments))
    if excess:
        low = np.full(len(low), -DUMPED * problem.penalty_per_kwh)
    if short:
        high = np.full(len(high), UNSERVED * problem.penalty_per_kwh)
    # Where the connection can always take or give one more kWh, its price is a bound whatever else goes on.
    least_kw, most_kw = _net_load_range_kw(problem, commitments, curtailed=False)
    known, (may_import, may_export) = problem.known, _directions(problem, commitments)
    if problem.site.grid.import_ramp_kw_per_hour is not None:
        least_kw, most_kw = least_kw - np.inf, most_kw + np.inf
    cheapest, dearest = (money * price for price in _grid_price_range(problem))
    low = np.where(least_kw > -known["grid.export_limit_kw"] * may_export, np.maximum(low, cheapest), low)
    hours = problem.timeline.hours
    capped = np.where(most_kw < known["grid.import_limit_kw"] * may_import, np.minimum(high, dearest), high)
    high = np.minimum(high, capped + money * problem.site.grid.peak_price_per_kw / hours)
    return MarginalCost(hours * low, hours * high, hours * capped)


def _while_promises_hold(problem: Problem, commitments: Mapping[str, Floats]) -> tuple[Floats, Floats]:
    """One more kWh is in the end bought, made or turned away somewhere.

    On its way it may pay every fee, pass twice through every store, and drag along the neighbouring steps that a ramp
    limit ties to it. One kWh less pays fees only if there is power that has to go somewhere.
    """
    site, known = problem.site, problem.known
    fees = 2 * sum(battery.wear_per_kwh for battery in site.batteries)
    fees += 2 * sum(load.shift_cost_per_kwh for load in site.shiftable_loads)
    for fleet in site.fleets:
        keys = ("discharge_fee_per_kwh", "shift_fee_per_kwh", "compensation_price")
        fees += 2 * sum(known[f"{fleet.name}.{key}"].max() for key in keys if f"{fleet.name}.{key}" in known)
    kept = np.prod([store.charge_efficiency * store.discharge_efficiency for store in site.batteries]) * np.prod(
        [fleet.charge_efficiency * fleet.discharge_efficiency for fleet in site.fleets if fleet.discharge_kw]
    )
    must_go = can_have_surplus(problem, commitments) or any(
        fleet.shift_fee_per_kwh is not None for fleet in site.fleets
    )
    peak = site.grid.peak_price_per_kw / problem.timeline.hours
    low = np.full(len(peak), (lowest_price(problem).min() - fees * must_go) / kept**2)
    high = (problem.price_scale + fees + peak) / kept**2
    dragged = 2 * _longest_ramp(problem) * (high - low)
    return low - dragged, high + dragged


def _net_load_range_kw(
    problem: Problem, commitments: Mapping[str, Floats], *, curtailed: bool
) -> tuple[Floats, Floats]:
    """The least and most that the site can draw on any day of its bands.

    With `curtailed`, the least counts only what cannot be turned down.
    """
    site, day, bands = problem.site, problem.forecast, problem.bands
    least, most, optional = (np.zeros(len(problem.timeline)) for _ in range(3))
    for asset in (*site.loads, *site.fleets):
        kw = day.power_kw.get(asset.name, 0.0)
        shifted = commitments.get(moved(asset.name), 0.0)
        least += kw + shifted - bands[asset.name].down_kw
        most += kw + shifted + bands[asset.name].up_kw
    for fleet in site.fleets:
        terms = VehicleTerms.of(problem, fleet, day.sessions[fleet.name])
        most += terms.stays.per_step(terms.charge_max_kw)
        optional += terms.stays.per_step(terms.discharge_max_kw)
        if curtailed and not fleet.may_decline:
            least += terms.stays.per_step(terms.stays.at_once_kw * terms.rated[terms.stays.vehicle])
    optional += sum(day.power_kw[source.name] + bands[source.name].up_kw for source in site.renewables)
    for battery in site.batteries:
        may_charge, may_discharge = _directions(problem, commitments, battery.name)
        optional += battery.discharge_kw * may_discharge
        most += battery.charge_kw * may_charge
    most += sum(problem.known[f"{load.name}.max_kw"] for load in site.shiftable_loads)
    return least - sum(unit.max_kw for unit in site.generators) - optional * (not curtailed), most


def _directions(problem: Problem, commitments: Mapping[str, Floats], name: str = "grid") -> tuple[Flags, Flags]:
    """The steps in which power may flow in, and those in which it may flow out."""
    inward = commitments.get(f"{name}.inward", np.full(len(problem.timeline), np.nan))
    return ~(inward < 0.5), ~(inward > 0.5)


def _grid_price_range(problem: Problem) -> tuple[Floats, Floats]:
    """The least and the most that one more kWh from the connection can cost, before the peak charge."""
    grid, known = problem.site.grid, problem.known
    buy = known["grid.import_price"]
    sell = np.where(known["grid.export_limit_kw"] > 0, known["grid.export_price"], buy)
    discount, premium = (grid.imbalance.long_discount, grid.imbalance.short_premium) if grid.imbalance else (0, 0)
    return np.minimum(buy, sell) - discount * np.abs(buy), np.maximum(buy, sell) + premium * np.abs(buy)


def can_have_surplus(problem: Problem, commitments: Mapping[str, Floats]) -> bool:
    """Whether on some day there could be power that neither curtailing nor exporting gets rid of."""
    room_kw = problem.known["grid.export_limit_kw"] * _directions(problem, commitments)[1]
    return has_ramps(problem) or bool(
        np.any(_net_load_range_kw(problem, commitments, curtailed=True)[0] < -room_kw - 1e-9)
    )


def is_flow_network(problem: Problem) -> bool:
    """Whether nothing but the flow of energy, with losses, ties one step's power to another's."""
    return not (has_ramps(problem) or problem.site.grid.peak_price_per_kw)


def has_ramps(problem: Problem) -> bool:
    return _longest_ramp(problem) > 0


def lowest_price(problem: Problem) -> Floats:
    """Per step: the least that taking one more kWh from the grid, a source or a generator can cost."""
    site, known = problem.site, problem.known
    connected = known["grid.import_limit_kw"] + known["grid.export_limit_kw"] > 0
    prices = [np.zeros(len(problem.timeline)), connected * _grid_price_range(problem)[0]]
    for source in site.renewables:
        most_kw = problem.forecast.power_kw[source.name] + problem.bands[source.name].up_kw
        prices.append(-source.curtail_cost_per_kwh * (most_kw > 0))
    prices += [prices[0] - unit.regulation[1] for unit in site.generators if unit.regulation]
    prices += [known[f"{fleet.name}.sell_price_per_kwh"] for fleet in site.fleets if fleet.may_decline]
    return np.asarray(np.min(prices, axis=0))


def _longest_ramp(problem: Problem) -> int:
    """The most steps that a ramp limit can tie together; 0 if none can bind."""
    site, hours = problem.site, problem.site.step_minutes / 60
    ramps = [(problem.known["grid.import_limit_kw"].max(), site.grid.import_ramp_kw_per_hour)]
    for unit in site.generators:
        ramps += [(unit.max_kw - unit.min_kw, rate) for rate in (unit.ramp_up_kw_per_hour, unit.ramp_down_kw_per_hour)]
    steps = [int(np.ceil(span / (rate * hours) - 1e-9)) - 1 for span, rate in ramps if rate]
    return min(max([0, *steps]), len(problem.timeline))
