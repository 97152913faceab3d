"""Vehicles that control cannot count on: it plans without what they do not draw, and then offers them what is spare.

A vehicle that has stopped needs an offer, or it could never start again. That offer comes last, so it takes nothing
from the others.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from ..assets.fleet.terms import VehicleTerms
from ..core.problem import Problem, Start
from ..core.schedule import Schedule
from ..core.schema.site import Site
from ..core.sessions import Sessions, VehicleKey
from ..network.balance import battery_range_kw, generator_range_kw, grid_range_kw

_WAKING_KW = 4.14
"""6 A on three phases, below which a car does not start."""


def counted_on(site: Site, start: Start, most_kw: Mapping[VehicleKey, float]) -> Start:
    """The start in which each of these vehicles draws at most so much. One at 0 needs nothing."""
    vehicles = dict(start.vehicles)
    for fleet in site.fleets:
        if most_kw and (sessions := vehicles.get(fleet.name)):
            cap_kw = np.array([most_kw.get((fleet.name, session), np.nan) for session in sessions.session])
            stopped = cap_kw == 0
            vehicles[fleet.name] = replace(
                sessions,
                energy_kwh=np.where(stopped, 0.0, sessions.energy_kwh),
                mode=np.where(stopped, "adjustable", sessions.mode),
                max_kw=np.fmin(sessions.max_kw, np.where(stopped, np.nan, np.maximum(cap_kw, fleet.min_charge_kw))),
            )
    return replace(start, vehicles=vehicles)


def as_they_are(schedule: Schedule, start: Start) -> Schedule:
    """A schedule that was made for `counted_on`, with the vehicles of the true `start`."""
    sessions = {}
    for name, charging in schedule.vehicles.items():
        every = Sessions.join([charging.sessions, start.vehicles.get(name, Sessions.of())])
        last_row = {identity: row for row, identity in enumerate(every.identities)}
        sessions[name] = every[np.array([last_row[one] for one in charging.sessions.identities], dtype=np.intp)]
    return schedule.of_sessions(sessions)


def with_offers(step: Problem, ahead: Schedule, stopped: list[VehicleKey]) -> Schedule:
    """`ahead`, with an offer to each stopped vehicle in its first step, which is the problem `step`.

    Each gets enough to start on while the connection has room, and then more while that sets no new peak.
    """
    spare = _Spare(step, ahead)
    for fully in (False, True):
        for fleet in step.site.fleets:
            charging = spare.vehicles[fleet.name]
            slots = np.flatnonzero(charging.step == 0)
            terms = VehicleTerms.of(step, fleet, charging.sessions[charging.vehicle[slots]])
            sessions = terms.stays.sessions
            most_kw = np.minimum(terms.charge_max_kw, terms.request_kwh / terms.stays.hours / fleet.charge_efficiency)
            waking_kw = np.minimum(most_kw, max(fleet.min_charge_kw, _WAKING_KW) * terms.stays.share)
            for row in np.argsort(sessions.departure, kind="stable"):
                if (fleet.name, sessions.session[row]) in stopped:
                    wanted_kw = (most_kw if fully else waking_kw)[row]
                    spare.offer(fleet.name, int(slots[row]), wanted_kw, waking_kw[row], within_peak=fully)
    return spare.schedule()


class _Spare:
    """The first step of a schedule, while its spare power is handed out."""

    def __init__(self, step: Problem, ahead: Schedule) -> None:
        site = step.site
        self.step, self.ahead = step, ahead
        self.power_kw = {name: kw.copy() for name, kw in ahead.power_kw.items()}
        self.vehicles = {name: replace(own, power_kw=own.power_kw.copy()) for name, own in ahead.vehicles.items()}
        self.highest_kw = grid_range_kw(step)[1]
        paid_kw = max(step.start.peak_kw, ahead.power_kw["grid"][0]) if site.grid.peak_price_per_kw else np.inf
        self.paid_kw = min(paid_kw, self.highest_kw)
        self.lowest_kw = {source.name: -step.forecast.power_kw[source.name][0] for source in site.renewables}
        # Elsewhere, stores and generators would feed the grid with what the vehicle leaves.
        if not step.known["grid.import_limit_kw"][0]:
            self.lowest_kw |= {battery.name: battery_range_kw(step, battery)[0] for battery in site.batteries}
            for generator in site.generators:
                on = bool(ahead.commitments[f"{generator.name}.on"][0] > 0.5)
                self.lowest_kw[generator.name] = generator_range_kw(step, generator, on)[0]

    def offer(self, fleet: str, slot: int, wanted_kw: float, least_kw: float, *, within_peak: bool) -> None:
        rooms_kw = {name: max(self.power_kw[name][0] - lowest, 0.0) for name, lowest in self.lowest_kw.items()}
        grid_room_kw = max((self.paid_kw if within_peak else self.highest_kw) - self.power_kw["grid"][0], 0.0)
        fleet_room_kw = self.step.known.get(f"{fleet}.limit_kw", [np.inf])[0] - self.power_kw[fleet][0]
        slot_kw = self.vehicles[fleet].power_kw
        more_kw = min(wanted_kw - slot_kw[slot], sum(rooms_kw.values()) + grid_room_kw, fleet_room_kw)
        if more_kw <= 0 or slot_kw[slot] + more_kw < least_kw - 1e-9:
            return
        slot_kw[slot] += more_kw
        self.power_kw[fleet][0] += more_kw
        for name, room_kw in rooms_kw.items():
            self.power_kw[name][0] -= min(more_kw, room_kw)
            more_kw -= min(more_kw, room_kw)
        self.power_kw["grid"][0] += more_kw

    def schedule(self) -> Schedule:
        stored_kwh = dict(self.ahead.stored_kwh)
        for battery in self.step.site.batteries:
            kw = self.power_kw[battery.name][0]
            gain_kwh = kw * (battery.charge_efficiency if kw > 0 else 1 / battery.discharge_efficiency)
            first_kwh = self.step.start.stored_kwh[battery.name] + gain_kwh * self.step.timeline.hours[0]
            stored_kwh[battery.name] = np.append(first_kwh, stored_kwh[battery.name][1:])
        return replace(self.ahead, power_kw=self.power_kw, vehicles=self.vehicles, stored_kwh=stored_kwh)
