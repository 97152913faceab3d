"""What really happens in a step, given the set-points that held in it."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from ..assets.fleet.keys import FleetSeries
from ..assets.fleet.terms import VehicleTerms
from ..control.energy_demand import due_kwh
from ..core.arrays import Floats
from ..core.commitments import on_key
from ..core.problem import Problem
from ..core.schedule import SURPLUS, Schedule
from ..core.sessions import Sessions
from ..core.timeline import HOUR
from ..core.tolerances import SOLVER_NOISE
from ..network.balance import StepPowers
from ..planning.rules import vehicle_terms


def under_setpoints(rest: Problem, setpoints: Schedule, believed: Mapping[str, Sessions]) -> Schedule:
    """The first step of the true `rest` of the day. `believed` is its sessions as the chargers know them."""
    terms = vehicle_terms(rest.first_step)
    begin, end = setpoints.timeline.edges
    drawn_kw = {}
    for name, fleet_terms in terms.items():
        stays, offered = fleet_terms.stays, setpoints.vehicles[name]
        has_setpoint = stays.sessions.arrival <= begin
        kw = np.zeros(len(stays.sessions))
        if not has_setpoint.all():
            due_kw = _due_in_step_kw(fleet_terms, rest, believed[name])
            urgent_kw = np.where(due_kw > SOLVER_NOISE, np.maximum(due_kw, fleet_terms.charge_min_kw), 0)
            kw = np.where(fleet_terms.rated, stays.at_once_kw, urgent_kw)
        # A set-point is a mean over the step, for a vehicle that leaves when the controller thought it would.
        offered_share = (np.minimum(offered.sessions.departure, end) - begin) / (end - begin)
        kw[has_setpoint] = offered.power_kw / offered_share * stays.share[has_setpoint]
        drawn_kw[name] = kw
    return _balanced(rest, setpoints, terms, drawn_kw)


def as_one_step(rest: Problem, parts: Schedule, believed: Mapping[str, Sessions]) -> Schedule:
    """The mean of a step's parts, as far as the model allows it for a whole step.

    A generator that ran in any part runs throughout. A vehicle's mean below its minimum power is rounded to that or
    to nothing.
    """
    terms = vehicle_terms(rest.first_step)
    weights = parts.timeline.hours / parts.timeline.hours.sum()
    drawn_kw = {}
    for name, fleet_terms in terms.items():
        charging, least_kw = parts.vehicles[name], fleet_terms.charge_min_kw
        kw = charging.per_vehicle(charging.power_kw * weights[charging.step])
        rounds_up = (kw >= least_kw / 2) | (_due_in_step_kw(fleet_terms, rest, believed[name]) > SOLVER_NOISE)
        drawn_kw[name] = np.where((kw > 0) & (kw < least_kw), least_kw * rounds_up, kw)
    return _balanced(rest, parts, terms, drawn_kw)


def _balanced(
    rest: Problem, asked: Schedule, terms: Mapping[str, VehicleTerms], drawn_kw: Mapping[str, Floats]
) -> Schedule:
    site, hours = rest.site, asked.timeline.hours
    power_kw = {
        name: float(np.average(kw, weights=hours))
        for name, kw in asked.power_kw.items()
        if name not in ("grid", SURPLUS, *terms)
    }
    power_kw |= {load.name: float(rest.forecast.power_kw[load.name][0]) for load in site.fixed_loads}
    on = {name: bool(asked.commitments[on_key(name)].max() > 0.5) for name in rest.start.running}
    taken_kw = {name: _taken_kw(terms[name], kw) for name, kw in drawn_kw.items()}
    return StepPowers(rest.first_step, power_kw, terms, taken_kw, on).balanced()


def _taken_kw(terms: VehicleTerms, kw: Floats) -> Floats:
    """No more than each vehicle takes."""
    stays = terms.stays
    most_kwh = np.where(stays.sessions.departure <= stays.timeline.end, terms.request_kwh, terms.ceiling_kwh)
    most_kw = np.minimum(terms.charge_max_kw, most_kwh / (stays.hours * stays.fleet.charge_efficiency))
    return np.asarray(np.clip(kw, -terms.discharge_max_kw, most_kw))


def _due_in_step_kw(terms: VehicleTerms, rest: Problem, believed: Sessions) -> Floats:
    """What each vehicle cannot put off until after the step. Unlike control's estimates, it heeds charge windows."""
    stays, fleet = terms.stays, terms.stays.fleet
    open_hours = _open_hours(rest, fleet.name, stays.timeline.end, believed.departure)
    gain_kwh = due_kwh(believed.energy_kwh, stays.rating_kw * fleet.charge_efficiency * open_hours)
    return np.asarray(gain_kwh / (stays.hours * fleet.charge_efficiency))


def _open_hours(rest: Problem, fleet: str, begin: float, ends: Floats) -> Floats:
    """How long a fleet may charge from `begin` to each of `ends`."""
    edges, ends = rest.timeline.edges, np.maximum(ends, begin)
    window = rest.known.of(fleet, FleetSeries).charge_window
    closed_hours = np.append(0, np.cumsum(rest.timeline.hours * (0.0 if window is None else 1 - window)))
    return np.asarray(
        (ends - begin) / HOUR - np.interp(ends, edges, closed_hours) + np.interp(begin, edges, closed_hours)
    )
