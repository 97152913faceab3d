"""What it would have cost to hold import at each of some levels on the last weeks' days, without a solver.

Under each level, the batteries supply what would go above it, and the vehicles share what is then left. All levels
and days are played at once.
"""

from __future__ import annotations

import datetime as dt
from collections.abc import Sequence

import numpy as np

from ..assets.fleet import connectors
from ..assets.fleet.keys import Fleet
from ..core.arrays import Floats
from ..core.billing_periods import BillingPeriod, is_measured
from ..core.days import Day
from ..core.problem import Problem
from ..core.schema.base import Table
from ..core.schema.demand_charges import DemandCharge
from ..core.schema.site import Site
from ..core.timeline import HOUR, Timeline
from ..core.tolerances import TINY_DIVISOR

_LEVELS = 32
"""Spread evenly from nothing to the highest import without control."""


class LevelTrial(Table):
    """One level, over the days that are left of a billing period if they are like the last weeks'."""

    level_kw: float
    reserve_share: float
    """Of the batteries' room above their reserve: what is kept for peaks. The rest stores surplus for later use."""
    peak_kw: float
    short_kwh: float
    """What vehicles leave without, though their chargers could have given it."""
    imported_kwh: float
    exported_kwh: float


def level_trials(
    site: Site,
    days: Sequence[tuple[Timeline, Day]],
    charge: DemandCharge,
    day: dt.date,
    reserve_shares: Sequence[float] = (1.0,),
    *,
    promised: bool = False,
) -> tuple[LevelTrial, ...]:
    """With `promised`, departures are known, and a vehicle that cannot wait charges whatever the level."""
    if not days:
        return ()
    past = _PastDays(site, days, charge, day.month)
    highest_kw = past.played(np.array([np.inf]), np.ones(1), promised=False)[0].max()
    level_kw, reserve_share = (
        grid.ravel() for grid in np.meshgrid(np.linspace(0, highest_kw, _LEVELS), reserve_shares)
    )
    peak_kw, *totals_kwh = past.played(level_kw, reserve_share, promised=promised)
    days_left = (BillingPeriod.of(day, site.grid.billing_day, charge.period).last - day).days + 1
    columns = [level_kw, reserve_share, expected_highest(np.sort(peak_kw), days_left / charge.top_days)]
    columns += [days_left * kwh.mean(axis=1) for kwh in totals_kwh]
    return tuple(
        LevelTrial(**dict(zip(LevelTrial.model_fields, row, strict=True))) for row in np.transpose(columns).tolist()
    )


def cheapest(trials: Sequence[LevelTrial], day: Problem, charge: DemandCharge, paid_kw: float = 0.0) -> LevelTrial:
    """At the day's mean prices. Of equal ones, the highest level, which spares the batteries."""
    import_price, export_price = day.known.grid.import_price.mean(), day.known.grid.export_price.mean()
    period = BillingPeriod.of(day.timeline.day, day.site.grid.billing_day, charge.period)
    price_per_kw = max(price for _, price in period.prices(charge))

    def cost(trial: LevelTrial) -> tuple[float, float]:
        energy = import_price * trial.imported_kwh - export_price * trial.exported_kwh
        demand = price_per_kw * max(trial.peak_kw, paid_kw, charge.above_kw)
        return round(energy + demand + day.shortfall_price * trial.short_kwh, 2), -trial.level_kw

    return min(trials, key=cost)


def expected_highest(rising: Floats, draws: float) -> Floats:
    """The highest that is to be expected among so many draws from these values, which rise along the last axis."""
    # The highest of n draws is at most the k-th lowest of m with the chance (k / m) ** n.
    return np.asarray(rising @ np.diff(np.linspace(0, 1, rising.shape[-1] + 1) ** draws))


class _PastDays:
    """Series are by step and day, and run into the next morning. Vehicles are in the order of their days."""

    def __init__(self, site: Site, days: Sequence[tuple[Timeline, Day]], charge: DemandCharge, month: int) -> None:
        self.site, self.hours = site, float(days[0][0].hours[0])
        shape = max(len(timeline) for timeline, _ in days), len(days)
        self.net_kw = np.zeros(shape)
        self.is_measured, self.is_own = np.zeros(shape, dtype=bool), np.zeros(shape, dtype=bool)
        vehicles = [np.zeros((6, 0))]
        for number, (timeline, day) in enumerate(days):
            steps = len(timeline)
            for sign, assets in ((1, site.fixed_loads), (-1, site.renewables)):
                self.net_kw[:steps, number] += sign * sum(day.power_kw[asset.name] for asset in assets)
            self.is_measured[:steps, number] = is_measured(charge, timeline, site.holidays, month=month)
            self.is_own[: timeline.day_steps, number] = True
            for fleet in site.of(Fleet):
                sessions = day.sessions[fleet.name]
                sessions = sessions[(sessions.arrival >= timeline.start) & (sessions.arrival < timeline.day_end)]
                arrival, departure = (
                    (instant - timeline.start) / HOUR for instant in (sessions.arrival, sessions.departure)
                )
                rating_kw = connectors.rating_kw(site, fleet, sessions)
                kwh = np.clip(sessions.energy_kwh / fleet.charge_efficiency, 0, rating_kw * (departure - arrival))
                is_rated = sessions.mode == "rated"
                vehicles.append(np.array([np.full(len(kwh), number), arrival, departure, rating_kw, kwh, is_rated]))
        day_number, self.arrival, self.departure, self.rating_kw, self.kwh, self.is_rated = np.hstack(vehicles)
        self.day = day_number.astype(np.intp)

    def played(self, level_kw: Floats, reserve_share: Floats, *, promised: bool) -> tuple[Floats, ...]:
        """By trial and day: the peak, and the energy that was short, imported and exported."""
        batteries, hours, days = self.site.storages, self.hours, self.net_kw.shape[1]
        charge_kw, discharge_kw = (
            sum(each.charge_kw for each in batteries),
            sum(each.discharge_kw for each in batteries),
        )
        # Energy is counted as it can be given back, so all losses fall on charging.
        full_kwh = sum(battery.usable_kwh() for battery in batteries)
        least_kwh = sum(battery.usable_kwh(battery.reserve_kwh) for battery in batteries)
        round_trip = min((each.charge_efficiency * each.discharge_efficiency for each in batteries), default=1.0)
        reserve_kwh = (least_kwh + reserve_share * (full_kwh - least_kwh))[:, None]
        stored_kwh = reserve_kwh + np.zeros(days)
        left_kwh = np.tile(self.kwh, (len(level_kw), 1))
        peak_kw, imported_kwh, exported_kwh = np.zeros((3, len(level_kw), days))
        for step, net_kw in enumerate(self.net_kw):
            end = (step + 1) * hours
            there = np.flatnonzero((self.arrival < end) & (self.departure > end - hours))
            by_day, rating_kw, departure = np.eye(days)[self.day[there]], self.rating_kw[there], self.departure[there]
            plugged_hours = np.minimum(departure, end) - np.maximum(self.arrival[there], end - hours)
            wanted_kw = np.minimum(left_kwh[:, there], rating_kw * plugged_hours) / hours
            due_kw = wanted_kw * self.is_rated[there]
            if promised:
                due_kw = np.clip(
                    (left_kwh[:, there] - rating_kw * np.maximum(departure - end, 0)) / hours, due_kw, wanted_kw
                )
            firm_kw, flexible_kw = net_kw + due_kw @ by_day, (wanted_kw - due_kw) @ by_day

            cap_kw = np.where(self.is_measured[step], level_kw[:, None], np.inf)
            can_give_kw = np.minimum(stored_kwh / hours, discharge_kw)
            share = np.clip((cap_kw + can_give_kw - firm_kw) / np.maximum(flexible_kw, TINY_DIVISOR), 0, 1)
            left_kwh[:, there] -= hours * (due_kw + (wanted_kw - due_kw) * share[:, self.day[there]])
            drawn_kw = firm_kw + share * flexible_kw
            to_reserve_kw = (reserve_kwh - stored_kwh) / hours / np.where(stored_kwh < reserve_kwh, round_trip, 1)
            can_take_kw = np.minimum((full_kwh - stored_kwh) / hours / round_trip, charge_kw)
            battery_kw = np.clip(
                np.minimum(np.maximum(-drawn_kw, to_reserve_kw), cap_kw - drawn_kw), -can_give_kw, can_take_kw
            )
            stored_kwh = stored_kwh + hours * battery_kw * np.where(battery_kw > 0, round_trip, 1)

            grid_kw = drawn_kw + battery_kw
            peak_kw = np.maximum(peak_kw, grid_kw * self.is_measured[step])
            imported_kwh += hours * np.maximum(grid_kw, 0) * self.is_own[step]
            exported_kwh += hours * np.maximum(-grid_kw, 0) * self.is_own[step]
            if (day_ends := self.is_own[step] & ~self.is_own[min(step + 1, len(self.is_own) - 1)]).any():
                imported_kwh += day_ends * (reserve_kwh - stored_kwh) / round_trip
        has_left = self.departure <= len(self.net_kw) * hours
        return peak_kw, (left_kwh * has_left) @ np.eye(days)[self.day], imported_kwh, exported_kwh
