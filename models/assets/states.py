"""The assets' states, each kind asked in turn: when a site begins, after a schedule, and after its file has changed."""

import datetime as dt
from dataclasses import replace

import numpy as np

from ..core.arrays import Floats
from ..core.billing_periods import BillingPeriod
from ..core.demand_meter import DemandMeter
from ..core.problem import Problem
from ..core.schedule import Schedule
from ..core.schema.demand_charges import DemandCharge, Peaks
from ..core.schema.site import Site
from ..core.start import Start
from ..core.timeline import Timeline, local, midnight
from .questions import Followed
from .registry import with_kinds


def initial_start(site: Site) -> Start:
    """As the site file gives it."""
    states = {asset.name: kind.initial_state(asset) for asset, kind in with_kinds(site)}
    return _with_every_charge(site, Start(_known(states), site.grid.peak_so_far_kw or 0.0))


def backtest_start(site: Site, day: dt.date) -> Start:
    """With the site file's peaks so far, except those of a billing period that only begins on `day`."""
    states = {asset.name: kind.backtest_state(asset) for asset, kind in with_kinds(site)}

    def is_running(charge: DemandCharge) -> bool:
        return DemandMeter(site, charge).period_of(day).first < day

    given = initial_start(site)
    demand_peaks = {
        charge.name: given.peaks_of(charge) if is_running(charge) else given.peaks_of(charge).at(charge, 0.0)
        for charge in site.grid.demand_charges
    }
    peak_kw = given.peak_kw if is_running(site.grid.peak_register) else 0.0
    return Start(_known(states), peak_kw, demand_peaks=demand_peaks)


def fitted_to(site: Site, start: Start) -> Start:
    """A start that was stored for an earlier version of the site file, with the assets that the site has now."""
    states = {}
    for asset, kind in with_kinds(site):
        state = start.assets.get(asset.name)
        is_of_this_kind = kind.state_type and isinstance(state, kind.state_type)
        states[asset.name] = kind.fitted_state(asset, state) if is_of_this_kind else kind.initial_state(asset)
    return _with_every_charge(site, replace(start, assets=_known(states)))


def state_at(problem: Problem, schedule: Schedule, instant: float) -> Start:
    """The state at an instant of the schedule, if it is followed from the problem's start."""
    followed = Followed(problem, schedule, instant)
    timeline = schedule.timeline
    if not followed.steps:
        return problem.start
    states = {asset.name: kind.state_at(asset, followed) for asset, kind in with_kinds(problem.site)}
    site, grid_kw = problem.site, schedule.power_kw["grid"][: followed.steps]
    begun = timeline if followed.steps == len(timeline) else timeline.with_edges(timeline.edges[: followed.steps + 1])
    demand_peaks = {
        charge.name: DemandMeter(site, charge).peaks_at(problem.start.peaks_of(charge), begun, grid_kw, instant)
        for charge in site.grid.demand_charges
    }
    peak_kw = _highest_step_kw(problem, begun, grid_kw, instant)
    return Start(_known(states), peak_kw, float(grid_kw[-1]), demand_peaks=demand_peaks)


def _highest_step_kw(problem: Problem, begun: Timeline, grid_kw: Floats, instant: float) -> float:
    """In the billing month of `instant`."""
    zone = begun.timezone
    month = BillingPeriod.of(local(instant, zone).date(), problem.site.grid.billing_day)
    begins = midnight(month.first, zone)
    before_kw = problem.start.peak_kw if begins <= begun.start else 0.0
    return float(np.max(grid_kw[begun.edges[:-1] >= begins], initial=before_kw))


def _with_every_charge(site: Site, start: Start) -> Start:
    """A demand charge of which the start knows nothing begins as the site file says, or at the month's highest step."""
    demand_peaks = {}
    for charge in site.grid.demand_charges:
        given = Peaks.given(charge)
        if charge.so_far_kw is None and charge.is_highest_step(site.step_minutes):
            given = given.at(charge, max(start.peak_kw, 0.0))
        demand_peaks[charge.name] = start.demand_peaks.get(charge.name, given)
    return replace(start, demand_peaks=demand_peaks)


def _known(states: dict[str, object]) -> dict[str, object]:
    return {name: state for name, state in states.items() if state is not None}
