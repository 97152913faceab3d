"""What a method is given, and what it answers."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from ...core.arrays import Floats
from ...core.problem import Problem
from ...core.schedule import Schedule
from ...core.schema.settings import PlanSettings
from ...core.schema.site import Shift
from ...core.tolerances import SOLVER_NOISE
from ...program.highs import Deadline
from ...program.solution import gap_base


@dataclass(frozen=True, eq=False)
class PlanRequest:
    """Sites that have to be planned together. Without shifts there is only one."""

    problems: tuple[Problem, ...]
    shifts: tuple[Shift, ...]
    settings: PlanSettings
    deadline: Deadline
    sharing: int = 1
    """How many requests of a portfolio share the gap. A method may exceed its own part, if it marks that as `rough`."""

    @property
    def problem(self) -> Problem:
        (only,) = self.problems
        return only


@dataclass(frozen=True, eq=False)
class Decision:
    """A method's answer for one site."""

    problem: Problem
    commitments: Mapping[str, Floats]
    schedule: Schedule | None = None
    """The forecast day's dispatch, if the method came by it anyway."""
    reference_kw: Mapping[str, Floats] = field(default_factory=dict)
    """By asset: what control should follow, where that is not the forecast day's dispatch."""
    worst_errors_kw: Mapping[str, Floats] = field(default_factory=dict)
    """By asset: how the worst day differs from the forecast."""
    scenario_schedules: tuple[Schedule, ...] = ()
    hints: Mapping[str, Sequence[Floats]] = field(default_factory=dict)
    """By large fleet: what its vehicles gained, for later solves to start from as `Detail.hints`."""


@dataclass(frozen=True, eq=False)
class Outcome:
    decisions: tuple[Decision, ...]
    objective: float
    """The method's own criterion, in money."""
    slack: float
    """By how much a better plan could at most beat it; infinite if nothing was proved."""
    rounds: tuple[tuple[float, float], ...] = ()
    """For methods that iterate: the lower and the upper estimate after each round."""
    details: Mapping[str, float] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()
    shifting_cost: float = 0.0
    """Of moving load between sites, which is on no single site's bill."""
    complete: bool = True
    """Whether all that the method promises besides its gap was proved."""
    rough: bool = False
    """Whether it stopped short of its own gap, in the hope that other sites leave room."""
    penalty: float = 0.0
    """On the promises that are broken on the days that the method weighs. `objective` leaves it out."""

    def is_within(self, gap: float) -> bool:
        """Whether everything is proved, and the objective to this gap."""
        return self.complete and self.slack <= gap * gap_base(self.objective) + SOLVER_NOISE
