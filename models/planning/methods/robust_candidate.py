"""A plan that `robust` is considering, with what is known of its worst days."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from ...core.arrays import Floats
from ...core.schedule import Schedule
from ...program.solution import gap_base
from ..worst_case.physical import PhysicalAdversary


@dataclass
class Candidate:
    """Commitments that the master has proposed, with the adversaries who search against them. Lists are by site."""

    commitments: list[Mapping[str, Floats]]
    shifting: float
    """The cost of moving load between the sites."""
    adversaries: list[PhysicalAdversary]
    promised: Sequence[float] = ()
    """What the master took each site's worst day to cost."""
    upper: float = np.inf
    """Proved: no day of the sets has a higher total."""
    schedules: dict[int, Schedule] = field(default_factory=dict)
    """The forecast day's dispatch at the sites with large fleets, where the proof starts from it."""

    @property
    def total(self) -> float:
        """The money and the penalties of the worst days found."""
        return self.shifting + sum(adversary.worst.solution.total for adversary in self.adversaries)

    @property
    def lower(self) -> float:
        """What those days are proved to cost."""
        return self.shifting + sum(adversary.lower_bound for adversary in self.adversaries)

    @property
    def penalty(self) -> float:
        return self.total - self.money

    @property
    def rank(self) -> float:
        """The penalty counts twice, so that of two nearly equal plans the one that keeps its promises wins."""
        return self.total + self.penalty

    @property
    def money(self) -> float:
        return self.shifting + sum(adversary.worst.solution.money for adversary in self.adversaries)

    def is_within(self, gap: float, lower: float) -> bool:
        """Whether its worst day is proved to be within this share of a lower bound on any plan's."""
        return self.upper <= lower + gap * gap_base(self.money)
