"""What really happened in a step, or in the part of it that is over, as a schedule."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from ...assets.fleet.keys import FleetSeries
from ...assets.fleet.terms import VehicleTerms
from ...assets.registry import with_kinds
from ...control.energy_demand import due_kwh
from ...core.arrays import Flags, Floats
from ...core.commitments import moved
from ...core.problem import Problem
from ...core.timeline import HOUR
from ...core.tolerances import SOLVER_NOISE
from ...network.balance import StepPowers


def as_powers(
    step: Problem,
    terms: Mapping[str, VehicleTerms],
    assets_kw: Mapping[str, float],
    vehicles_kw: Mapping[str, Floats],
    is_due: Mapping[str, Flags],
    on: Mapping[str, bool],
) -> StepPowers:
    """Mean powers, as far as the model allows them for a whole step.

    A vehicle's mean below its minimum power is rounded to that or to nothing, and up if it `is_due`.
    """
    taken_kw = {}
    for name, fleet_terms in terms.items():
        stays, kw, least_kw = fleet_terms.stays, vehicles_kw[name], fleet_terms.charge_min_kw
        kw = np.where((kw > 0) & (kw < least_kw), least_kw * ((kw >= least_kw / 2) | is_due[name]), kw)
        most_kwh = np.where(
            stays.sessions.departure <= stays.timeline.end, fleet_terms.request_kwh, fleet_terms.ceiling_kwh
        )
        most_kw = np.minimum(fleet_terms.charge_max_kw, most_kwh / (stays.hours * stays.fleet.charge_efficiency))
        taken_kw[name] = np.clip(kw, -fleet_terms.discharge_max_kw, most_kw)
    power_kw = {**assets_kw, **{name: float(kw.sum()) for name, kw in taken_kw.items()}}
    allowed_kw = {
        asset.name: kind.as_it_allows_kw(asset, step, power_kw)
        for asset, kind in with_kinds(step.site)
        if asset.name in assets_kw
    }
    for asset, kind in with_kinds(step.site):
        if (row := moved(asset.name)) in assets_kw:  # a portfolio moves no more away than there is
            allowed_kw[row] = max(assets_kw[row], -float(kind.movable_kw(asset, step, step.forecast)[0][0]))
    return StepPowers(step, {**assets_kw, **allowed_kw}, terms, taken_kw, on)


def due_in_step_kw(terms: VehicleTerms, rest: Problem) -> Floats:
    """What each vehicle cannot put off until after the step, as a mean over it, and at least its minimum."""
    stays, fleet = terms.stays, terms.stays.fleet
    open_hours = _open_hours(rest, fleet.name, stays.timeline.end, stays.sessions.departure)
    gain_kwh = due_kwh(stays.sessions.energy_kwh, stays.rating_kw * fleet.charge_efficiency * open_hours)
    kw = gain_kwh / (stays.hours * fleet.charge_efficiency)
    return np.where(kw > SOLVER_NOISE, np.maximum(kw, terms.charge_min_kw), 0.0)


def _open_hours(rest: Problem, fleet: str, begin: float, ends: Floats) -> Floats:
    """How long a fleet may charge from `begin` to each of `ends`."""
    edges, ends = rest.timeline.edges, np.maximum(ends, begin)
    window = rest.known.of(fleet, FleetSeries).charge_window
    if window is None:
        return np.asarray((ends - begin) / HOUR)
    closed_hours = np.append(0, np.cumsum(rest.timeline.hours * (1 - window)))
    return np.asarray(
        (ends - begin) / HOUR - np.interp(ends, edges, closed_hours) + np.interp(begin, edges, closed_hours)
    )
