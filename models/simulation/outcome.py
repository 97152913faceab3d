"""What really happens in a step, given the set-points that held in it."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from ..assets.fleet.keys import FleetSeries
from ..assets.fleet.terms import VehicleTerms
from ..core.arrays import Floats
from ..core.commitments import on_key
from ..core.problem import Problem
from ..core.schedule import SURPLUS, Schedule
from ..core.sessions import Sessions
from ..core.timeline import HOUR
from ..network.balance import StepPowers
from ..planning.rules import vehicle_terms


def under_setpoints(rest: Problem, setpoints: Schedule, believed: Mapping[str, Sessions]) -> Schedule:
    """The first step of the true `rest` of the day. `believed` is its sessions as the chargers know them."""
    terms, drawn = vehicle_terms(rest.first_step), {}
    for name, own in terms.items():
        stays, offered, (begin, end) = own.stays, setpoints.vehicles[name], setpoints.timeline.edges
        known, kw = stays.sessions.arrival <= begin, np.zeros(len(stays.sessions))
        if not known.all():
            due = _due_kw(own, rest, believed[name])
            kw = np.where(own.rated, stays.at_once_kw, np.where(due > 1e-6, np.maximum(due, own.charge_min_kw), 0))
        offered_share = (np.minimum(offered.sessions.departure, end) - begin) / (end - begin)
        kw[known] = offered.power_kw / offered_share * stays.share[known]
        drawn[name] = kw
    return _balanced(rest, setpoints, terms, drawn)


def as_one_step(rest: Problem, parts: Schedule, believed: Mapping[str, Sessions]) -> Schedule:
    """The mean of a step's parts, as far as the model allows it for a whole step.

    A generator that ran in any part runs throughout. A vehicle's mean below its minimum power is rounded to that or
    to nothing.
    """
    terms, drawn, weights = vehicle_terms(rest.first_step), {}, parts.timeline.hours / parts.timeline.hours.sum()
    for name, own in terms.items():
        charging, least = parts.vehicles[name], own.charge_min_kw
        kw = charging.per_vehicle(charging.power_kw * weights[charging.step])
        wanted = (kw >= least / 2) | (_due_kw(own, rest, believed[name]) > 1e-6)
        drawn[name] = np.where((kw > 0) & (kw < least), least * wanted, kw)
    return _balanced(rest, parts, terms, drawn)


def _balanced(
    rest: Problem, asked: Schedule, terms: Mapping[str, VehicleTerms], drawn: Mapping[str, Floats]
) -> Schedule:
    site, hours = rest.site, asked.timeline.hours
    power = {
        name: float(np.average(kw, weights=hours))
        for name, kw in asked.power_kw.items()
        if name not in ("grid", SURPLUS, *terms)
    }
    power |= {load.name: float(rest.forecast.power_kw[load.name][0]) for load in site.fixed_loads}
    on = {name: bool(asked.commitments[on_key(name)].max() > 0.5) for name in rest.start.running}
    taken = {name: _taken_kw(terms[name], kw) for name, kw in drawn.items()}
    return StepPowers(rest.first_step, power, terms, taken, on).balanced()


def _taken_kw(terms: VehicleTerms, kw: Floats) -> Floats:
    """No more than each vehicle takes."""
    stays = terms.stays
    most_kwh = np.where(stays.sessions.departure <= stays.timeline.end, terms.request_kwh, terms.ceiling_kwh)
    most_kw = np.minimum(terms.charge_max_kw, most_kwh / (stays.hours * stays.fleet.charge_efficiency))
    return np.asarray(np.clip(kw, -terms.discharge_max_kw, most_kw))


def _due_kw(terms: VehicleTerms, rest: Problem, believed: Sessions) -> Floats:
    """What each vehicle cannot put off until after the step."""
    stays, fleet = terms.stays, terms.stays.fleet
    open_hours = _open_hours(rest, fleet.name, stays.timeline.end, believed.departure)
    can_wait = stays.rating_kw * fleet.charge_efficiency * open_hours
    return np.asarray(np.maximum(believed.energy_kwh - can_wait, 0) / (stays.hours * fleet.charge_efficiency))


def _open_hours(rest: Problem, fleet: str, begin: float, ends: Floats) -> Floats:
    """How long a fleet may charge from `begin` to each of `ends`."""
    edges, ends = rest.timeline.edges, np.maximum(ends, begin)
    window = rest.known.of(fleet, FleetSeries).charge_window
    closed = np.append(0, np.cumsum(rest.timeline.hours * (0.0 if window is None else 1 - window)))
    return np.asarray((ends - begin) / HOUR - np.interp(ends, edges, closed) + np.interp(begin, edges, closed))
