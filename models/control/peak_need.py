"""How high import has to go on each possible day, worked out for all of them at once and without a solver.

Between any two instants, the connection has to bring what the loads take and what vehicles cannot put off, less what
batteries and generators can give. The need is the highest such mean. It leaves out whatever else might bind, so the
true need is no lower.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from ..assets.fleet.keys import Fleet
from ..core.arrays import Flags, Floats, Ints, runs
from ..core.billing_periods import is_measured, periods_of
from ..core.days import Day, Scenarios
from ..core.problem import Problem
from ..core.schema.demand_charges import DemandCharge
from ..core.schema.site import Site
from ..core.sessions import Sessions
from ..core.timeline import HOUR, Timeline
from ..core.tolerances import ROUNDING
from .busiest_span import FILLING_HOURS, SAME_KW, Arrivals, Spans
from .energy_demand import due_kwh
from .situation import Situation, net_load_kw

_AHEAD_HOURS = 18.0
"""Deadlines count this far ahead. From the evening that reaches the next morning's departures; more is slower."""
_CAUTION = -0.4
"""In standard deviations of the days' needs: how far from their mean import may go now.

It aims low, since a peak is never taken back and each step tells more. A lower one leaves deficits to be made up in
too little time. It was chosen on replayed months.
"""
_BLUR = 0.4
"""In standard deviations of the days' needs. More gives weight to days that were not drawn, and overstates the risk."""
_LEAST_BLUR_SHARE = 0.005
"""Of the paid peak. It keeps the risk from jumping between 0 and 1 where all days need the same."""


@dataclass(frozen=True, eq=False)
class DueFromNow:
    """What the connection has to bring from now until the end of each step, once the batteries are empty."""

    hours: Floats
    kwh: Floats
    """By day and step."""


@dataclass(frozen=True, eq=False)
class PeakNeed:
    by_day_kw: Floats
    """By day, if the batteries are full when a later span begins."""
    unfilled_kw: Floats
    """By day, if the batteries get no fuller than they are."""
    level_kw: float
    """What import may rise to now."""
    from_now: DueFromNow | None = None
    """None if the charge is not measured now."""


def chance_above(need_kw: Floats, weights: Floats, limit_kw: float) -> Floats:
    """The days lie along the last axis but one.

    Each is blurred by a logistic curve, since a few dozen days do not show what happens once in fifty.
    """
    deviation_kw = np.sqrt(weights @ (need_kw - (weights @ need_kw)[..., None, :]) ** 2)
    width_kw = _BLUR * deviation_kw[..., None, :] + _LEAST_BLUR_SHARE * limit_kw + ROUNDING
    return np.asarray(weights @ (1 + np.tanh((need_kw - limit_kw) / width_kw / 2)) / 2)


def lowest_peak_kw(site: Site, timeline: Timeline, day: Day, measured: Flags) -> float:
    """The need of a known day in its `measured` steps. Each run of those begins with full batteries.

    A span may end after midnight, but not begin then.
    """
    edges = timeline.edges
    net_kwh = _running_net_kwh(site, np.atleast_2d(net_load_kw(site, day.power_kw)), edges)
    arrivals, needs_kw = _arrivals(site, [day], edges), [0.0]
    for first, stop in runs(measured):
        if (beginnings := min(stop, timeline.day_steps) - first) > 0:
            hours = (edges[first : stop + 1] - edges[0]) / HOUR
            spans = Spans(hours, net_kwh[:, first : stop + 1], arrivals.during(first, stop), site.storages, beginnings)
            needs_kw.append(float(spans.highest_by_day_kw()[0]))
    return max(needs_kw)


def peak_need(
    situation: Situation, scenarios: Scenarios, net_kw: Floats, weights: Floats, charge: DemandCharge
) -> PeakNeed | None:
    """In the running or else the next run of steps in which the charge is measured. None if there is none ahead.

    `net_kw` is the loads less the sources, by scenario and step.
    """
    site, timeline = situation.day.site, situation.day.timeline
    current = timeline.step_at(situation.now)
    period, measured = _periods_and_times(situation.day, charge)
    ahead = runs(situation.within(_AHEAD_HOURS) & (period == period[current]) & measured)
    if not ahead:
        return None
    first, stop = ahead[0]
    if first == current:
        return _need_from_now(situation, scenarios, net_kw, weights, stop)
    edges = timeline.edges[first : stop + 1]
    arrivals = _all_arrivals(situation.day, scenarios, max(timeline.day_end, situation.now)).during(first, stop)
    net_kwh = _running_net_kwh(site, net_kw[:, first:stop], edges)
    spans = Spans((edges - edges[0]) / HOUR, net_kwh, arrivals, site.storages, stop - first)
    unfilled = replace(spans, unfilled_kwh=_to_fill_kwh(situation))
    return PeakNeed(spans.highest_by_day_kw(), unfilled.highest_by_day_kw(), 0.0)


@lru_cache(maxsize=16)  # a replay asks in every step of a day
def _periods_and_times(day: Problem, charge: DemandCharge) -> tuple[Ints, Flags]:
    """By step: its billing period, and whether the charge is measured in it."""
    period = periods_of(day.timeline, day.site.grid.billing_day, charge.period)[1]
    return period, is_measured(charge, day.timeline, day.site.holidays)


def _need_from_now(situation: Situation, scenarios: Scenarios, net_kw: Floats, weights: Floats, stop: int) -> PeakNeed:
    site, timeline, now = situation.day.site, situation.day.timeline, situation.now
    current = timeline.step_at(now)
    ends = timeline.edges[current + 1 : stop + 1]
    hours = (ends - now) / HOUR
    net_kwh = _running_net_kwh(site, net_kw[:, current:stop], np.append(now, ends))[:, 1:]
    arrivals = _all_arrivals(situation.day, scenarios, max(timeline.day_end, now))

    # The spans that begin now, by scenario and by the step in which they end.
    # Of this step's arrivals, those before now are among the vehicles that are there.
    share_gone = (now - timeline.edges[current]) / HOUR / timeline.hours[current]
    with_this_step, after_it = (
        arrivals.due_kwh[arrivals.row[:, step], current:stop] for step in (current, current + 1)
    )
    demand_kwh = net_kwh + with_this_step - share_gone * (with_this_step - after_it)
    for fleet in site.of(Fleet):
        present = situation.start.vehicles.get(fleet.name, Sessions.of())
        demand_kwh += _due_by_deadline_kwh(fleet, present, now, ends)[0].sum(axis=0)
    from_batteries_kwh = sum(
        np.minimum(battery.usable_kwh(situation.start.stored_kwh[battery.name]), battery.discharge_kw * hours)
        for battery in site.storages
    )
    need_kw = (demand_kwh - from_batteries_kwh) / hours

    mean_kw = weights @ need_kw
    deviation_kw = np.sqrt(weights @ (need_kw - mean_kw) ** 2)
    level_kw = float(np.max(mean_kw + _CAUTION * deviation_kw))

    # A later span counts on full batteries. Early in a month, the peak so far may be too low to fill them.
    later_spans = Spans(hours, net_kwh, arrivals.during(current + 1, stop), site.storages, len(hours) - 1)
    by_day_kw = unfilled_kw = np.maximum(need_kw.max(axis=1), later_spans.highest_by_day_kw())
    if to_fill_kwh := _to_fill_kwh(situation):
        unfilled_kw = np.maximum(by_day_kw, replace(later_spans, unfilled_kwh=to_fill_kwh).highest_by_day_kw())
    hardest_kw, hardest_step = later_spans.hardest(weights)
    if hardest_kw > np.max(weights @ need_kw.clip(0)) + SAME_KW:
        demand_kw = weights @ demand_kwh[:, hardest_step] / hours[hardest_step]
        filling_kw = demand_kw + to_fill_kwh / max(hours[hardest_step], FILLING_HOURS)
        level_kw = max(level_kw, min(filling_kw, weights @ by_day_kw))
    held_kwh = sum(battery.usable_kwh(situation.start.stored_kwh[battery.name]) for battery in site.storages)
    return PeakNeed(by_day_kw, unfilled_kw, float(level_kw), DueFromNow(hours, demand_kwh - held_kwh))


def _running_net_kwh(site: Site, net_kw: Floats, edges: Floats) -> Floats:
    """By day and edge: the energy since the first edge, less what generators can give."""
    net_kwh = (net_kw - site.firm_supply_kw) * np.diff(edges) / HOUR
    return np.column_stack([np.zeros(len(net_kwh)), np.cumsum(net_kwh, axis=1)])


def _to_fill_kwh(situation: Situation) -> float:
    stored_kwh = situation.start.stored_kwh
    return sum(
        max(battery.ceiling_kwh - stored_kwh[battery.name], 0) / battery.charge_efficiency
        for battery in situation.day.site.storages
    )


@lru_cache(maxsize=2)  # a replay asks in every step of a day
def _all_arrivals(problem: Problem, scenarios: Scenarios, latest_now: float) -> Arrivals:
    edges = problem.timeline.edges
    edges = edges[: np.searchsorted(edges, latest_now + _AHEAD_HOURS * HOUR) + 1]  # stays can last weeks
    return _arrivals(problem.site, scenarios.days, edges)


def _arrivals(site: Site, days: Sequence[Day], edges: Floats) -> Arrivals:
    rows, tables = [], []
    rows_so_far = 0
    for day in days:
        coming = [
            (fleet, sessions[(sessions.arrival > edges[0]) & (sessions.arrival < edges[-1])])
            for fleet in site.of(Fleet)
            for sessions in [day.sessions[fleet.name]]
        ]
        steps = [np.searchsorted(edges, sessions.arrival) - 1 for _, sessions in coming]
        # A row for each step with an arrival, and an empty one for the time after the last.
        arrival_steps = np.unique(np.concatenate([[len(edges)], *steps]))
        table = np.zeros((2, len(arrival_steps), len(edges) - 1))
        for (fleet, sessions), step in zip(coming, steps, strict=True):
            for total, kwh in zip(table, _due_by_deadline_kwh(fleet, sessions, edges[0], edges[1:]), strict=True):
                np.add.at(total, np.searchsorted(arrival_steps, step), kwh)
        tables.append(np.cumsum(table[:, ::-1], axis=1)[:, ::-1])
        rows.append(rows_so_far + np.searchsorted(arrival_steps, np.arange(len(edges))))
        rows_so_far += len(arrival_steps)
    must_draw_kwh, could_feed_kwh = np.concatenate(tables, axis=1)
    return Arrivals(np.array(rows), must_draw_kwh, could_feed_kwh)


def _due_by_deadline_kwh(fleet: Fleet, sessions: Sessions, now: float, ends: Floats) -> tuple[Floats, Floats]:
    """By vehicle: the least that it must have drawn by each of `ends`, and the most that it could have fed in.

    This is a lower bound on the need, so feeding in counts, and charging that may be declined does not.
    """
    rating_kw = np.fmin(sessions.max_kw, fleet.charger_kw)[:, None]
    since, departure = np.maximum(sessions.arrival, now)[:, None], sessions.departure[:, None]
    hours_before = np.maximum(np.minimum(ends, departure) - since, 0) / HOUR
    hours_after = np.maximum(departure - ends, 0) / HOUR
    spare_kwh = np.nan_to_num((sessions.soc_arrival - fleet.discharge_above_soc) * sessions.capacity_kwh).clip(0)
    could_feed_kwh = np.minimum((spare_kwh * (sessions.mode == "v2g"))[:, None], fleet.discharge_kw * hours_before)
    must_draw_kwh = due_kwh(
        sessions.energy_kwh[:, None] / fleet.charge_efficiency,
        rating_kw * hours_after,
        is_rated=(sessions.mode == "rated")[:, None],
        least_kwh=-could_feed_kwh,
        most_kwh=rating_kw * hours_before,
    )
    is_owed = not fleet.may_decline
    return must_draw_kwh * is_owed, could_feed_kwh * is_owed
