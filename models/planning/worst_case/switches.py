"""Where relaxing a switch could make a day of the budgeted set look cheaper than it is at the real site.

A relaxed battery or vehicle may charge and discharge at once, which burns energy. Netting the two keeps what is stored,
and leaves the site with the power that was burnt. So the relaxation is exact if that can be got rid of at no loss:

- in the same step, because the connection or curtailing always has room, at a price that the saved wear outweighs;
- or in any step, because importing, producing or discharging less never costs anything. Energy that is not discharged
  stays stored, and less is charged at another time, where the same holds.

This file finds out which of these holds at a site. Each kind of asset then says what follows for its own switches.
"""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from ...assets.fleet.bounds import vehicle_switches_that_may_bind
from ...assets.fleet.connectors import wired_fleets
from ...assets.fleet.equations import fleet_terms, has_large_fleet
from ...assets.fleet.keys import Fleet
from ...assets.fleet.vehicles import one_way_switch
from ...assets.questions import SpareRoom
from ...assets.registry import with_kinds
from ...core.arrays import Flags, Floats
from ...core.commitments import inward_key
from ...core.problem import Problem
from ...core.schema.site import Site
from ...core.tolerances import ROUNDING
from ...network.connection import both_ways_could_pay
from ...network.points import behind_shared_points
from ...program.highs import Deadline
from .adversary import Adversary
from .budgets import BudgetSet
from .site_bounds import SiteBounds, has_ties, is_flow_network


def switches_that_may_bind(problem: Problem, commitments: Mapping[str, Floats], *, priced: bool) -> dict[str, Flags]:
    """By switch: the steps in which its relaxation is not provably exact. Unless `priced`, only penalties count.

    Where commitments are missing, the answer holds whatever they will be.
    """
    grid = problem.known.grid
    is_ramped = problem.site.grid.import_ramp_kw_per_hour is not None
    two_way = (grid.import_limit_kw > 0) & (grid.export_limit_kw > 0)
    steps = {"grid": (both_ways_could_pay(problem) if priced else is_ramped) & two_way & ~problem.is_locked("grid")}

    # There is no room to export in steps that are locked to import, or that a commitment or a proof may yet lock so.
    is_outward = problem.commitment(inward_key("grid"), commitments, 1.0) < 0.5
    export_room_kw = grid.export_limit_kw * (is_outward | ~(problem.is_locked("grid") | steps["grid"]))
    site = SiteBounds(problem, commitments, priced)
    room_at_once_kw = site.total_kw(lambda asset: asset.firm_kw - asset.discharge_kw) + export_room_kw
    room = SpareRoom(
        priced,
        is_free=not is_ramped and _surplus_is_free(site, export_room_kw),
        at_once=(room_at_once_kw >= -ROUNDING) & (not is_ramped),
        lowest_price=site.lowest_price,
    )
    if has_ties(problem) or _circuits_hold_more_than_charging(problem.site):
        room = replace(room, is_free=False, at_once=room.at_once & False)
    # Behind an inverter at its limit, the connection's room is of no use, and spare power has to be curtailed there.
    enclosed = behind_shared_points(problem)
    curtailing_costs = priced and any(
        source.curtail_cost_per_kwh for source in problem.site.renewables if source.name in enclosed
    )
    enclosed_room = replace(room, is_free=room.is_free and not curtailing_costs, at_once=room.at_once & False)
    for asset, kind in with_kinds(problem.site):
        steps |= kind.switches_that_may_bind(asset, problem, enclosed_room if asset.name in enclosed else room)
    return {name: flags for name, flags in steps.items() if flags.any()}


def steps_with_output_to_curtail(
    days: BudgetSet, commitments: Mapping[str, Floats], *, priced: bool
) -> dict[str, Flags]:
    """By fleet: the steps in which netting its vehicles costs nothing, provided that PV or wind can then be curtailed.

    Steps in which those may have less output than the fleets could burn are left out.
    """
    problem, site = days.problem, days.problem.site
    if not site.renewables or has_ties(problem) or site.has_circuits or behind_shared_points(problem):
        return {}
    fleets, lowest_errors_kw = fleet_terms(problem, problem.forecast), days.errors_at(days.corners[1])
    output_kw = sum(
        problem.forecast.power_kw[one.name] + lowest_errors_kw.get(one.name, 0.0) for one in site.renewables
    )
    burnt_kw = sum(
        (1 / (terms.stays.fleet.charge_efficiency * terms.stays.fleet.discharge_efficiency) - 1)
        * terms.stays.per_step(terms.discharge_max_kw)
        for terms in fleets.values()
    )
    has_room = np.asarray(output_kw > burnt_kw)
    lowest_price = SiteBounds(problem, commitments, priced).lowest_price
    room = SpareRoom(priced, is_free=False, at_once=has_room, lowest_price=lowest_price)
    return {
        name: has_room & ~vehicle_switches_that_may_bind(terms, room)[one_way_switch(terms.stays.fleet)]
        for name, terms in fleets.items()
    }


def never_burns_energy(adversary: Adversary) -> bool:
    """Whether the day of the lowest net load shows that no day of the set gains by a relaxed switch.

    In a flow network, every other day follows from that one by adding load along the cheapest routes. Marginal costs
    only rise on the way. So if burning does not pay at that day's, discharging less is always as good as charging more,
    and a dispatch that runs no store both ways never comes to do so.
    """
    problem, site = adversary.problem, adversary.problem.site
    is_plain = is_flow_network(problem) and not (
        has_ties(problem) or site.has_circuits or behind_shared_points(problem)
    )
    if not is_plain or has_large_fleet(problem, problem.forecast):
        return False
    priced, lightest = adversary.aim == "cost", adversary.days.corners[0]
    if "grid" in switches_that_may_bind(problem, adversary.commitments, priced=priced):
        return False
    price = adversary.with_marginal_cost(lightest, Deadline())[1] / problem.timeline.hours
    everywhere = np.ones(len(price), dtype=bool)
    room = SpareRoom(True, is_free=False, at_once=everywhere, lowest_price=np.minimum(price, 0))
    if not priced and price.min() < -ROUNDING:  # with only penalties, burning costs nothing
        return False
    may_bind = (kind.switches_that_may_bind(asset, problem, room) for asset, kind in with_kinds(site))
    return not any(steps.any() for of_asset in may_bind for steps in of_asset.values()) and adversary.needs_no_switch(
        lightest
    )


def _circuits_hold_more_than_charging(site: Site) -> bool:
    """Then it may be a circuit that has no room for the power that was burnt, whatever room the connection has."""
    return site.has_circuits and any(
        asset.name in wired_fleets(site) and asset.discharge_kw > 0
        if isinstance(asset, Fleet)
        else asset.circuit or site.grid.limit_amps is not None
        for asset in site.assets
    )


def _surplus_is_free(site: SiteBounds, export_room_kw: Floats) -> bool:
    if not all(asset.can_keep_energy for asset in site.of_assets):
        return False
    if site.priced:
        grid, imbalance = site.problem.known.grid, site.problem.site.grid.imbalance
        discount = (imbalance.long_discount if imbalance else 0) * np.abs(grid.import_price)
        if np.any((grid.import_price < discount - ROUNDING) & (grid.import_limit_kw > 0)):
            return False
        export_room_kw = export_room_kw * (grid.export_price >= discount - ROUNDING)
    return bool(np.all(site.total_kw(lambda asset: asset.firm_kw + asset.free_kw) + export_room_kw >= -ROUNDING))
