"""Vehicles for which nothing is promised: each may leave, or be full, at any time.

A *course* charges at full power for a while, waits until some step, and then charges until the vehicle is full or
gone. One more course never charges. Over the vehicle's outcomes, each has an expected power in every step and an
expected energy. The program mixes each vehicle's courses:

    power(t) = Σ share(course) × expected power(course, t),      Σ share(course) = 1
    cost     = shortfall price × Σ share(course) × (expected energy at once − expected energy(course))

A course is fixed before the outcome is known, so it cannot count on knowing who leaves early. In the first step the
power is what the vehicle is offered. No course feeds in, since that could leave a vehicle with less than it came with.
"""

import numpy as np

from ...core.arrays import Floats
from ...core.outcomes import Outcomes
from ...core.timeline import HOUR
from ...program.expression import Expr
from ..stage import SecondStage
from .terms import VehicleTerms
from .vehicles import add_minimum

_LEAD_HOURS = (1.0, 2.5)
"""Beside no time at all and the first step: how long a course may charge before it waits. More make it slower."""
_GRID_HOURS = 0.25
"""The expected energy is tabulated at charging times this far apart, and interpolated between them."""
_LEAST_KW = 1e-3
"""Less expected power than this is left out of the program."""


def add_open_stays(stage: SecondStage, terms: VehicleTerms, outcomes: Outcomes) -> Expr:
    """Returns the power in each slot."""
    stays, fleet, hours = terms.stays, terms.stays.fleet, stage.hours
    steps = int(stays.step.max()) + 1
    charges = _courses(hours[:steps]) * (1.0 if (window := terms.series.charge_window) is None else window[:steps])
    edges_hours = (stays.timeline.edges[: steps + 1] - stays.timeline.start) / HOUR
    drawn_kw = _expected_share(charges, edges_hours, outcomes) * stays.rating_kw[:, None, None]
    drawn_kwh = drawn_kw @ hours[:steps]

    vehicles, courses = drawn_kwh.shape
    share = stage.program.variables(vehicles * courses)
    never = stage.program.variables(vehicles)
    stage.program.equal(share.sum_by(np.repeat(np.arange(vehicles), courses), vehicles) + never, 1.0)
    filling_kw = np.where(stays.sessions.open_energy, np.inf, terms.request_kwh / fleet.charge_efficiency / hours[0])
    offered_kw = np.minimum(terms.charge_max_kw[stays.is_first], filling_kw)[:, None] * charges[:, 0]
    # What is offered but not drawn is not bought either.
    unused_kwh = (offered_kw - drawn_kw[:, :, 0]) * hours[0]
    value_per_kwh = 0.0 if fleet.may_decline else stage.problem.shortfall_price * fleet.charge_efficiency
    worth = value_per_kwh * drawn_kwh + stage.problem.known.grid.import_price[0] * unused_kwh
    best = worth.max(axis=1)
    stage.costs += [(best[:, None] - worth).ravel() * share, best * never]

    drawn_kw[:, :, 0] = offered_kw
    by_slot_kw = drawn_kw[stays.vehicle, :, stays.step]
    slot, course = np.nonzero(by_slot_kw > _LEAST_KW)
    column = share.column[stays.vehicle[slot] * courses + course]
    slot_kw = Expr(np.zeros(len(stays.step)), slot, column, by_slot_kw[slot, course])
    add_minimum(stage, terms, slot_kw, f"{fleet.name}.open minimum")
    return slot_kw


def _courses(hours: Floats) -> Floats:
    """By course and step: 1 where it charges."""
    steps = len(hours)
    leads = np.unique(np.append([0, 1], np.searchsorted(np.cumsum(hours), _LEAD_HOURS) + 1))
    lead, resumes = np.array([(0, 0), *((lead, step) for lead in leads for step in range(lead + 1, steps))]).T
    return np.asarray(1.0 * ((np.arange(steps) < lead[:, None]) | (np.arange(steps) >= resumes[:, None])))


def _expected_share(charges: Floats, edges_hours: Floats, outcomes: Outcomes) -> Floats:
    """By vehicle, course and step: the share of the step in which it is expected to draw."""
    hours = np.diff(edges_hours)
    is_there = np.clip((outcomes.stay_hours[:, None, :] - edges_hours[:-1, None]) / hours[:, None], 0, 1)
    grid_hours = np.arange(0, min(outcomes.charge_hours.max(), edges_hours[-1]) + 2 * _GRID_HOURS, _GRID_HOURS)
    # By vehicle, step and time offered so far: the time for which it has drawn, where it is still there in that step.
    drawn_hours = (is_there * outcomes.chance[:, None, :]) @ np.minimum(outcomes.charge_hours[:, :, None], grid_hours)

    def after(offered_hours: Floats) -> Floats:
        position = np.minimum(offered_hours / _GRID_HOURS, len(grid_hours) - 1)
        lower, step = np.minimum(position.astype(np.intp), len(grid_hours) - 2), np.arange(len(hours))
        part = position - lower
        return np.asarray((1 - part) * drawn_hours[:, step, lower] + part * drawn_hours[:, step, lower + 1])

    offered_hours = np.cumsum(charges * hours, axis=1)
    return (after(offered_hours) - after(np.maximum(offered_hours - charges * hours, 0))) / hours
