"""What every rule of the audit is written with. Like the rules, it shares no code with the optimiser."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from .arrays import Flags, Floats
from .commitments import inward_key
from .days import Day
from .problem import Problem
from .schedule import Schedule
from .tolerances import AUDIT_TOLERANCE


@dataclass(frozen=True)
class Audit:
    """A schedule under examination. Each method yields a sentence for a rule that is broken."""

    problem: Problem
    day: Day
    schedule: Schedule
    whole: bool
    """False if the schedule is only a few steps of a day that goes on."""

    def where(self, name: str, fault: str, broken: Flags) -> Iterator[str]:
        """Name the first step in which a rule is `broken`, if there is one."""
        if broken.any():
            timeline = self.schedule.timeline
            yield f"{name}: {fault} at {timeline.label(timeline.edges[np.argmax(broken)])}"

    def within(self, name: str, what: str, low: Floats | float, value: Floats, high: Floats | float) -> Iterator[str]:
        """The rule that `value` lies between `low` and `high` in every step."""
        inside = (low - AUDIT_TOLERANCE <= value) & (value <= high + AUDIT_TOLERANCE)
        yield from self.where(name, f"{what} is out of bounds", ~inside)

    def direction(self, name: str) -> Iterator[str]:
        """The rule that a battery or the connection keeps to the direction that the plan has locked."""
        if (inward := self.schedule.commitments.get(inward_key(name))) is not None:
            against = (1 - 2 * inward) * self.schedule.power_kw[name] > AUDIT_TOLERANCE
            yield from self.where(name, "it runs against its locked mode", against)

    @property
    def ramp_hours(self) -> Floats:
        """Per step: the time that a ramp limit allows for. A part of a site's step counts as the whole of it."""
        return np.maximum(self.schedule.timeline.hours, self.problem.site.step_minutes / 60)

    @property
    def has_room(self) -> Flags:
        """Steps in which the connection could surely have supplied more."""
        is_unramped = self.problem.site.grid.import_ramp_kw_per_hour is None and self.whole
        locked_to_export = self.schedule.commitments.get(inward_key("grid"), np.ones(1)) == 0
        below_limit = self.schedule.power_kw["grid"] < self.problem.known.grid.import_limit_kw - AUDIT_TOLERANCE
        return np.asarray(below_limit & ~locked_to_export & is_unramped)
