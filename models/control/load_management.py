"""The baseline `rule`: the load management that an operator can already buy. It has no forecast and no solver.

Vehicles charge at once and share a cap on import, those with least time to spare first where that is promised. The
batteries supply what would go above the cap, store any surplus, and use what they hold above a reserve. Cap and
reserve are those that would have cost least on the last weeks' days. A generator starts when nothing else is left.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..assets.answers import Role
from ..assets.fleet.keys import Fleet
from ..core.commitments import POSITION
from ..core.days import Day
from ..core.problem import Problem
from ..core.schema.asset import Storage
from ..core.timeline import Timeline, local, utc_offset_seconds
from ..network.balance import StepPowers
from ..network.wiring import Plug, Wired, plugs_of
from ..planning.rules import switched_on, unsteered
from ..tariff.paid_level import charge_level_kw, held_kw
from .decide import Control, as_counted_on, with_currents
from .guard.metering import limits_now
from .guard.orders import BATTERIES_FIRST, Level, Order, Orders
from .guard.promises import due_kw
from .guard.tick import guard
from .guard.view import Devices, View
from .level_trials import cheapest, level_trials
from .offers import as_they_are
from .ordering import urgency
from .situation import Situation

_RESERVE_SHARES = (0.0, 0.5, 1.0)
"""Of the batteries' room above their `soc_final`: what may be kept for peaks."""


@dataclass(frozen=True)
class LoadManagement:
    cap_kw: Mapping[str, float]
    """By demand charge."""
    reserve_share: float

    @classmethod
    def chosen(cls, day: Problem, past: Sequence[tuple[Timeline, Day]], *, promised: bool) -> LoadManagement:
        """The reserve is the largest that any demand charge asks for. With no past there is no cap."""
        site, date = day.site, day.timeline.day
        shares = _RESERVE_SHARES if site.storages else (1.0,)
        best = {
            charge.name: cheapest(trials, day, charge, held_kw(day, charge))
            for charge in site.grid.charges
            if (trials := level_trials(site, past, charge, date, shares, promised=promised))
        }
        reserve_share = max((trial.reserve_share for trial in best.values()), default=0.0)
        return cls({name: trial.level_kw for name, trial in best.items()}, reserve_share)

    def __call__(self, situation: Situation) -> Control:
        counted = as_counted_on(situation)
        rest = counted.problem(counted.edges)
        present = {name: sessions[sessions.arrival <= counted.now] for name, sessions in rest.forecast.sessions.items()}
        rest = replace(rest, forecast=Day(rest.forecast.power_kw, present))
        powers = unsteered(rest, use_storage=True)
        orders = self._orders(counted, powers)
        if powers.on:
            self._start_generators(powers)
        _share_out(powers, orders, counted)
        setpoints = as_they_are(powers.balanced(), situation.start)
        for_guard = orders if situation.settings.guard else None
        return with_currents(situation, Control("rule", setpoints, setpoints, situation.first_step, (), for_guard))

    def _orders(self, situation: Situation, powers: StepPowers) -> Orders:
        step, site = powers.problem, powers.problem.site
        margin_kw = 0.0 if step.margin_kw is None else 2 * float(step.margin_kw[0])
        # A peak that is paid for anyway is used too, with the margin that the default keeps under it.
        levels = tuple(
            Level(
                kw=max(self.cap_kw[charge.name], held_kw(step, charge) - margin_kw),
                window_minutes=charge.window(site.step_minutes),
            )
            for charge in site.grid.charges
            if charge.name in self.cap_kw and np.isfinite(charge_level_kw(step, charge)[0])
        )
        position_kw = float(np.nan_to_num(situation.commitments(step.timeline).get(POSITION, [0.0])[0]))
        lacking_kwh = (powers.total_kw - position_kw) * float(step.timeline.hours[0])
        spare_kwh = {
            battery.name: step.start.stored_kwh[battery.name] - self._reserve_kwh(battery) for battery in site.storages
        }
        may_supply = sum(max(spare_kwh[each.name], 0) * each.discharge_efficiency for each in site.storages) > max(
            lacking_kwh, 0
        )
        devices = list(_vehicle_orders(situation, powers))
        for battery in site.storages:
            kwh = spare_kwh[battery.name]
            kw = (
                -kwh
                * (battery.discharge_efficiency if kwh > 0 else 1 / battery.charge_efficiency)
                / step.timeline.hours[0]
            )
            kw = 0.0 if may_supply else float(kw)
            devices.append(
                Order(asset=battery.name, kw=kw, kept_kw=-battery.discharge_kw, spare_kw=kw, rank=BATTERIES_FIRST)
            )
        return Orders(
            until=local(step.timeline.end, site.timezone),
            devices=tuple(devices),
            levels=levels,
            lowest_import_kw=position_kw,
            highest_import_kw=position_kw if may_supply else None,
        )

    def _start_generators(self, powers: StepPowers) -> None:
        """For what the connection cannot bring, once the batteries have given what they hold above their reserve."""
        step, wanted_kw = powers.problem, dict(powers.power_kw)
        for battery in step.site.storages:
            spare_kwh = max(step.start.stored_kwh[battery.name] - self._reserve_kwh(battery), 0.0)
            spare_kw = min(
                spare_kwh * battery.discharge_efficiency / float(step.timeline.hours[0]), battery.discharge_kw
            )
            powers.power_kw[battery.name] = -min(spare_kw, max(powers.total_kw - powers.limits[0].highest_kw, 0.0))
        powers.on = switched_on(powers, use_storage=True)
        balanced = replace(powers, power_kw=dict(powers.power_kw), vehicles_kw=dict(powers.vehicles_kw)).balanced()
        powers.power_kw = wanted_kw | {name: float(balanced.power_kw[name][0]) for name in powers.on}

    def _reserve_kwh(self, battery: Storage) -> float:
        return battery.reserve_kwh + self.reserve_share * (battery.ceiling_kwh - battery.reserve_kwh)


def _vehicle_orders(situation: Situation, powers: StepPowers) -> Iterator[Order]:
    for name, terms in powers.terms.items():
        sessions, rating_kw = terms.stays.sessions, terms.stays.fleet.charger_kw
        rank = np.where(sessions.open_departure, 0.0, urgency(situation, terms))
        for session, kw, is_rated, own_rank in zip(
            sessions.session, terms.charge_max_kw, terms.rated, rank, strict=True
        ):
            kw = rating_kw * (kw > 0)
            yield Order(asset=name, session=session, kw=kw, kept_kw=kw * is_rated, spare_kw=kw, rank=float(own_rank))
        kw = rating_kw * (1.0 if terms.series.charge_window is None else float(terms.series.charge_window[0]))
        yield Order(asset=name, kw=kw, kept_kw=0.0, spare_kw=kw)


def _share_out(powers: StepPowers, orders: Orders, situation: Situation) -> None:
    """Set the batteries' and vehicles' powers for the whole step, as one tick of the guard would."""
    step, now = powers.problem, situation.now
    site, ranges_kw = step.site, powers.ranges_kw(Role.STORAGE)
    keys, plugs = [(name, "") for name in ranges_kw], [Plug(name) for name in ranges_kw]
    columns = [np.array([(least, most, 0.0, -np.inf) for least, most in ranges_kw.values()]).reshape(-1, 4).T]
    for fleet in site.of(Fleet):
        terms = powers.terms[fleet.name]
        sessions, wanted_kw = terms.stays.sessions, powers.vehicles_kw[fleet.name]
        keys += [(fleet.name, session) for session in sessions.session]
        plugs += plugs_of(fleet.name, sessions)
        needed_kwh = np.where(sessions.is_open, np.nan, terms.request_kwh / fleet.charge_efficiency)
        due = due_kw(terms.stays.rating_kw, needed_kwh, sessions.departure - now, terms.rated, step.timeline.end - now)
        columns.append(np.array([np.zeros(len(sessions)), wanted_kw, terms.charge_min_kw, due]))
    least_kw, most_kw, minimum_kw, due = np.hstack(columns)
    idle_kw = np.zeros(len(keys))
    others_kw = {Plug(name): kw for name, kw in powers.power_kw.items() if name not in ranges_kw}
    grid_kw = sum(others_kw.values())
    limits = limits_now(Wired.of(site, step.known, plugs), 0, idle_kw, others_kw, grid_kw)
    window_kwh: dict[int, float] = {} if step.start.step_kwh is None else {site.step_minutes: step.start.step_kwh}
    devices = Devices(tuple(keys), idle_kw, least_kw, most_kw, minimum_kw, due)
    kw = guard(orders, View(now, devices, limits, grid_kw, window_kwh, utc_offset_seconds(now, site.timezone))).kw
    kw = np.minimum(kw, most_kw)  # a listed charger offers its minimum even to a vehicle that takes less
    batteries_kw, *fleets_kw = np.split(kw, np.cumsum([part.shape[1] for part in columns])[:-1])
    powers.power_kw |= dict(zip(ranges_kw, batteries_kw.tolist(), strict=True))
    powers.vehicles_kw |= dict(zip(powers.terms, fleets_kw, strict=True))
