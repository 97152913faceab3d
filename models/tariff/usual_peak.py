"""The peak that a billing period will have in any case, as one day's forecast shows it."""

import datetime as dt
from dataclasses import replace

import numpy as np

from ..core.arrays import Floats, runs
from ..core.billing_periods import is_measured
from ..core.problem import Problem
from ..core.schema.demand_charges import DemandCharge

_FINEST_MINUTES = 15
"""Finer windows would add little, and cost with their square."""


def with_usual_peaks(problem: Problem) -> Problem:
    """By charge: the lowest peak that the day's loads allow within the charge's hours, with full batteries.

    Vehicles are left out, since one day's visits need not come again. So the figure errs low.
    """
    if not problem.site.grid.charges:
        return problem
    net_kw = np.full(len(problem.timeline), -float(problem.site.firm_supply_kw))
    for asset in problem.site.forecast_assets:
        net_kw += problem.forecast.power_kw[asset.name] * (1 if asset.is_load else -1)
    usual_kw = {charge.name: _lowest_peak_kw(problem, charge, net_kw) for charge in problem.site.grid.charges}
    return replace(problem, usual_peak_kw=usual_kw)


def _lowest_peak_kw(problem: Problem, charge: DemandCharge, net_kw: Floats) -> float:
    """The highest mean that the connection has to bring over any span of measured windows."""
    site, minutes = problem.site, charge.window(problem.site.step_minutes)
    windows = problem.timeline.until(0.0).in_clock_steps(max(minutes, _FINEST_MINUTES))
    net_kwh = np.append(0.0, np.cumsum(problem.timeline.resample(net_kw, windows) * windows.hours))
    edge_hours, peak_kw = np.append(0.0, np.cumsum(windows.hours)), 0.0
    tomorrow = problem.timeline.day + dt.timedelta(1)
    for first, stop in runs(is_measured(charge, windows, site.holidays, month=tomorrow.month, any_day=True)):
        begin, end = np.array(np.triu_indices(stop - first + 1, 1)) + first
        hours = edge_hours[end] - edge_hours[begin]
        from_batteries_kwh = sum(
            np.minimum(battery.usable_kwh(battery.ceiling_kwh), battery.discharge_kw * hours)
            for battery in site.storages
        )
        peak_kw = max(peak_kw, float(np.max((net_kwh[end] - net_kwh[begin] - from_batteries_kwh) / hours)))
    return peak_kw
