"""One step of a simulated site, while it runs.

Batteries and vehicles obey a tick late. Generators, flexible loads and caps on PV and wind keep to their set-points
from the moment that those are made, and a generator that runs in any part of a step runs throughout.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from ...assets.fleet.connectors import connectors_of, fleets_with_chargers
from ...control.caps import curtailed_kw
from ...control.decide import Control
from ...control.ordering import offers_kw
from ...core.arrays import Flags, Floats
from ...core.commitments import is_moved, on_key
from ...core.days import Day
from ...core.problem import Problem
from ...core.timeline import HOUR
from ...core.tolerances import AUDIT_TOLERANCE
from ...network.balance import StepPowers
from ...planning.rules import vehicle_terms
from ...planning.site_plan import SitePlan
from .equipment import Equipment
from .outcome import as_powers, due_in_step_kw


class RunningStep:
    def __init__(
        self,
        rest: Problem,
        ticks_kw: Mapping[str, Floats],
        is_promised: Mapping[str, Flags],
        before: RunningStep | None,
    ) -> None:
        """`ticks_kw` is what each load wants and each source could give. `is_promised` is by fleet and vehicle."""
        self.rest, self.truth, self.ticks_kw, self.is_promised = rest, rest.first_step, ticks_kw, is_promised
        self.begin, self.end = self.truth.timeline.start, self.truth.timeline.end
        self.now = self.begin
        self.terms = vehicle_terms(self.truth)
        due_kw = {name: due_in_step_kw(terms, rest) for name, terms in self.terms.items()}
        self._is_due = {name: (kw > 0) & is_promised[name] for name, kw in due_kw.items()}
        # Until its first command, a vehicle draws what it cannot put off. With no promise, that is all it can get.
        unsteered_kw = {
            name: np.where(terms.rated | ~is_promised[name], terms.stays.rating_kw, due_kw[name] / terms.stays.share)
            for name, terms in self.terms.items()
        }
        for name in fleets_with_chargers(rest.site):  # a listed charger is held at zero until it is told otherwise
            unsteered_kw[name] *= ~connectors_of(rest.site, name, self.terms[name].stays.sessions).is_listed
        self.equipment: Equipment = Equipment(
            self.truth, self.terms, unsteered_kw, before.equipment if before else None
        )
        self.read_kw: dict[str, float] = before.read_kw if before else {}
        """By asset that is not equipment: its power in the last tick. Consumption is positive."""
        self._last_means_kw: dict[str, float] = before.means_kw if before else {}
        self.net_kwh = 0.0
        """Through the connection since the step began."""
        site = rest.site
        self._sources, self._loads = (
            {source.name for source in site.renewables},
            {load.name for load in site.fixed_loads},
        )
        steered = {*self.terms, *(battery.name for battery in site.storages)}
        self._told_kw = {asset.name: 0.0 for asset in site.assets if asset.name not in steered}
        self._kwh, self._available_kwh = dict.fromkeys(self._told_kw, 0.0), dict.fromkeys(ticks_kw, 0.0)
        self._on = dict.fromkeys(rest.start.running, False)

    def follow(self, control: Control, delay_seconds: float, *, guarded: bool) -> None:
        """Take up new set-points. Where a guard runs, it alone commands the batteries and vehicles."""
        setpoints = control.setpoints
        caps = curtailed_kw(SitePlan(control.foreseen, setpoints))
        # Load that a portfolio moves has a row of its own.
        for name in filter(is_moved, setpoints.power_kw):
            self._told_kw[name], self._kwh[name] = 0.0, self._kwh.get(name, 0.0)
        for name in self._told_kw:
            is_free = name in self._sources and name not in caps
            self._told_kw[name] = -np.inf if is_free else float(setpoints.power_kw[name][0])
        self._on = {name: on or bool(setpoints.commitments[on_key(name)][0] > 0.5) for name, on in self._on.items()}
        if guarded:
            return
        told_kw = {(battery.name, ""): setpoints.power_kw[battery.name][0] for battery in self.rest.site.storages}
        for name, charging in setpoints.vehicles.items():
            keys = ((name, session) for session in charging.sessions.session)
            kw = offers_kw(charging, self.now, self.end, delay_seconds)
            if told_amps := {one.session: one.amps for one in control.connectors if one.fleet == name}:
                amps = np.array([told_amps.get(session, np.nan) for session in charging.sessions.session])
                kw = np.where(np.isnan(amps), kw, connectors_of(self.rest.site, name, charging.sessions).kw(amps))
            told_kw |= zip(keys, kw, strict=True)
        equipment = self.equipment
        rows = np.array([row for row, key in enumerate(equipment.keys) if key in told_kw], dtype=np.intp)
        kw = np.array([told_kw[equipment.keys[row]] for row in rows], dtype=float)
        equipment.tell(rows, np.where(kw > AUDIT_TOLERANCE, np.maximum(kw, equipment.sheet.minimum_kw[rows]), kw))

    def run_until(self, instant: float) -> None:
        """Under the commands that have arrived. Loads and sources must have a whole number of ticks until then."""
        hours = (instant - self.now) / HOUR
        self.read_kw = dict(self._told_kw)
        mean_kw = dict(self._told_kw)
        for name, ticks_kw in self.ticks_kw.items():
            first, stop = (
                round((each - self.begin) / (self.end - self.begin) * len(ticks_kw)) for each in (self.now, instant)
            )
            kw = ticks_kw[first:stop] if stop > first else ticks_kw[:1]
            self._available_kwh[name] += hours * float(kw.sum()) / len(kw)
            kw = np.maximum(-kw, self._told_kw[name]) if name in self._sources else kw
            mean_kw[name], self.read_kw[name] = float(kw.sum()) / len(kw), float(kw[-1])
        for name, kw_of_asset in mean_kw.items():
            self._kwh[name] += hours * kw_of_asset
        self.net_kwh += hours * (sum(mean_kw.values()) + self.equipment.run(self.now, instant))
        self.now = instant

    @property
    def means_kw(self) -> dict[str, float]:
        """By load and source: its metered mean since the step began. At the very start, that of the step before."""
        if self.now == self.begin:
            return self._last_means_kw
        return {name: abs(self._kwh[name]) * HOUR / (self.now - self.begin) for name in self.ticks_kw}

    def so_far(self) -> StepPowers:
        """The means since the step began, before any limit has cut them."""
        equipment, step, terms, hours = self.equipment, self.truth, self.terms, (self.now - self.begin) / HOUR
        there = {name: np.flatnonzero(each.stays.sessions.arrival < self.now) for name, each in terms.items()}
        if self.now < self.end:
            available_kw = {name: np.array([kwh / hours]) for name, kwh in self._available_kwh.items()}
            step = step.on(step.timeline.with_edges(np.array([self.begin, self.now])))
            arrived = {name: step.forecast.sessions[name][rows] for name, rows in there.items()}
            step = replace(step, forecast=Day(available_kw, arrived))
            terms = vehicle_terms(step)
        kw = (equipment.taken_kwh - equipment.given_kwh) / hours
        assets_kw = {name: kwh / hours for name, kwh in self._kwh.items()}
        assets_kw |= {battery.name: float(kw[row]) for row, battery in enumerate(step.site.storages)}
        vehicles_kw = {name: kw[equipment.rows_of[name]][rows] for name, rows in there.items()}
        is_due = {name: self._is_due[name][rows] for name, rows in there.items()}
        return as_powers(step, terms, assets_kw, vehicles_kw, is_due, self._on)

    @property
    def reversal_cost(self) -> float:
        """The wear and the losses of batteries that turned round within the step, which its mean does not show."""
        price = abs(float(self.truth.known.grid.import_price[0]))
        return sum(
            float(min(self.equipment.taken_kwh[row], self.equipment.given_kwh[row]))
            * (2 * battery.wear_per_kwh + price * (1 / battery.charge_efficiency / battery.discharge_efficiency - 1))
            for row, battery in enumerate(self.rest.site.storages)
        )
