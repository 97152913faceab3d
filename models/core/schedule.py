"""What every asset and vehicle does in every step: the one thing that is audited, billed and published."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Protocol

import numpy as np

from .arrays import Floats, Ints, sum_by
from .sessions import Sessions
from .timeline import Timeline

SURPLUS = "surplus"
"""The row for power that nothing can take. It appears only if a running generator or a ramp leaves no choice."""


class Efficiencies(Protocol):
    @property
    def charge_efficiency(self) -> float: ...

    @property
    def discharge_efficiency(self) -> float: ...


@dataclass(frozen=True, eq=False)
class Charging:
    """A fleet's power by vehicle and step, with an entry for each step in which a vehicle is there."""

    sessions: Sessions
    vehicle: Ints
    step: Ints
    power_kw: Floats

    def gained_kwh(self, timeline: Timeline, fleet: Efficiencies) -> Floats:
        """Per entry: the change of the energy in the vehicle's battery."""
        rate = np.where(self.power_kw > 0, fleet.charge_efficiency, 1 / fleet.discharge_efficiency)
        return self.power_kw * rate * timeline.hours[self.step]

    def per_vehicle(self, values: Floats) -> Floats:
        return sum_by(self.vehicle, values, len(self.sessions))


@dataclass(frozen=True, eq=False)
class Schedule:
    timeline: Timeline
    power_kw: Mapping[str, Floats]
    """By asset. Consumption is positive; `grid` is import, and the sum of the others."""
    stored_kwh: Mapping[str, Floats]
    """By asset that stores energy, at each step's end."""
    vehicles: Mapping[str, Charging]
    commitments: Mapping[str, Floats] = field(default_factory=dict)
    """What was decided the evening before, such as `grid.position_kw`. NaN in steps that were left open."""

    def head(self, steps: int) -> Schedule:
        """Its first steps."""

        def cut(by_name: Mapping[str, Floats]) -> dict[str, Floats]:
            return {name: series[:steps] for name, series in by_name.items()}

        vehicles = {}
        for name, charging in self.vehicles.items():
            kept = charging.step < steps
            vehicles[name] = Charging(
                charging.sessions, charging.vehicle[kept], charging.step[kept], charging.power_kw[kept]
            )
        timeline = self.timeline.with_edges(self.timeline.edges[: steps + 1])
        return Schedule(timeline, cut(self.power_kw), cut(self.stored_kwh), vehicles, cut(self.commitments))

    def first_step(self) -> Schedule:
        """The first step, with only the sessions that are plugged in during it."""
        head = self.head(1)
        vehicles = {
            name: replace(
                charging, sessions=charging.sessions[charging.vehicle], vehicle=np.arange(len(charging.vehicle))
            )
            for name, charging in head.vehicles.items()
        }
        return replace(head, vehicles=vehicles)

    def with_first_step(self, first: Schedule) -> Schedule:
        """With other powers in its first step. `first` has the same rows and vehicles as `first_step` gives."""

        def changed(old: Mapping[str, Floats], new: Mapping[str, Floats]) -> dict[str, Floats]:
            return {name: np.append(new[name], values[1:]) for name, values in old.items()}

        vehicles = {name: replace(old, power_kw=old.power_kw.copy()) for name, old in self.vehicles.items()}
        for name, charging in vehicles.items():
            charging.power_kw[charging.step == 0] = first.vehicles[name].power_kw
        power_kw, stored_kwh = changed(self.power_kw, first.power_kw), changed(self.stored_kwh, first.stored_kwh)
        return replace(self, power_kw=power_kw, stored_kwh=stored_kwh, vehicles=vehicles)

    def of_sessions(self, sessions: Mapping[str, Sessions]) -> Schedule:
        """The same schedule, for another description of the same sessions."""
        return replace(
            self,
            vehicles={name: replace(charging, sessions=sessions[name]) for name, charging in self.vehicles.items()},
        )
