"""Control without a solver: the fallback rule for when one fails, and the site as it would run uncontrolled."""

import numpy as np

from ..assets.answers import Role
from ..assets.fleet.keys import Fleet
from ..assets.fleet.terms import VehicleTerms
from ..assets.registry import with_kinds
from ..core.problem import Problem
from ..core.schedule import Schedule
from ..core.tolerances import SOLVER_NOISE
from ..network.balance import StepPowers
from ..network.points import held_back
from ..tariff.paid_level import paid_level_kw


def safe_rule(rest: Problem) -> Schedule:
    """The first step: charge at once, least slack first within the limits, and keep batteries at their reserve."""
    powers = unsteered(rest, use_storage=True)
    step = powers.problem
    # Where no demand charge says how fast batteries may fill, they still set no new peak.
    paid_kw = float(paid_level_kw(step)[0]) if step.site.grid.charges else step.start.peak_kw
    for asset, kind in with_kinds(step.site):
        if (kw := powers.power_kw.get(asset.name)) is not None:
            powers.power_kw[asset.name] = kind.safe_kw(asset, step, kw, paid_kw - powers.total_kw)
    return powers.balanced()


def uncontrolled(rest: Problem) -> Schedule:
    """The first step: charge at once, with idle batteries and the connection shared evenly when it binds."""
    return unsteered(rest, use_storage=False).balanced(use_storage=False, evenly=True)


def vehicle_terms(step: Problem) -> dict[str, VehicleTerms]:
    """By fleet."""
    return {
        fleet.name: VehicleTerms.of(step, fleet, step.forecast.sessions[fleet.name]) for fleet in step.site.of(Fleet)
    }


def unsteered(rest: Problem, *, use_storage: bool) -> StepPowers:
    """What every asset would take in the first step if nobody controlled it, before any limit."""
    step = rest.first_step
    terms = vehicle_terms(step)
    vehicles_kw = {name: np.minimum(fleet.stays.at_once_kw, fleet.charge_max_kw) for name, fleet in terms.items()}
    others_kw = {
        asset.name: kind.unsteered_kw(asset, rest) for asset, kind in with_kinds(step.site) if asset.name not in terms
    }
    powers = StepPowers(step, others_kw, terms, vehicles_kw, {})
    powers.on = switched_on(powers, use_storage)
    return powers


def switched_on(powers: StepPowers, use_storage: bool) -> dict[str, bool]:
    """Start generators, cheapest first, while the connection falls short and their minimum has a taker."""
    step, connection = powers.problem, powers.limits[0]
    if not (generators := list(with_kinds(step.site, Role.GENERATION))):
        return {}
    curtailable_kw = -sum(least_kw for least_kw, _ in powers.ranges_kw(Role.RENEWABLE).values())
    storable_kw = sum(most_kw for _, most_kw in powers.ranges_kw(Role.STORAGE).values()) if use_storage else 0.0
    # What inner limits hold back of the sources does not reach the loads.
    held_back_kw = held_back({limit.point: powers.through_kw(limit.point) for limit in powers.limits[1:]}, steps=1)[0]
    lacking_kw = powers.total_kw + held_back_kw - connection.highest_kw
    takers_kw = powers.total_kw + curtailable_kw + storable_kw - connection.lowest_kw

    held = {asset.name: kind.held_on(asset, step) for asset, kind in generators}
    on = {}
    for asset, kind in sorted(
        generators, key=lambda pair: (held[pair[0].name] is None, pair[0].data_sheet.supply_price)
    ):
        most_output_kw, least_output_kw = (-kw for kw in kind.range_kw(asset, step, True))
        is_needed = lacking_kw > SOLVER_NOISE and least_output_kw <= takers_kw
        on[asset.name] = bool(is_needed if held[asset.name] is None else held[asset.name])
        if on[asset.name]:
            lacking_kw -= most_output_kw
            takers_kw -= least_output_kw
    return on
