"""The days of the lowest and of the highest net load, which enclose all days of a budgeted set."""

from dataclasses import dataclass
from typing import Self

from ...core.arrays import Floats
from ...core.tolerances import NOTICEABLE_KWH
from ...program.highs import Deadline
from .adversary import Adversary


@dataclass(frozen=True, eq=False)
class Corners:
    """What those two days tell about a site without ramps.

    Such a site is a flow network, which can serve every day of a box if it can serve both corners.
    """

    lacks_power: bool
    """Whether any day could lack power."""
    has_excess: bool
    """Whether any day could have too much power."""
    lightest_marginal_cost: Floats
    heaviest_marginal_cost: Floats

    @classmethod
    def of(cls, adversary: Adversary, deadline: Deadline) -> Self:
        lightest_z, heaviest_z = adversary.days.corners
        lightest, lightest_cost = adversary.with_marginal_cost(lightest_z, deadline)
        heaviest, heaviest_cost = adversary.with_marginal_cost(heaviest_z, deadline)
        limit = NOTICEABLE_KWH * adversary.problem.penalty_per_kwh
        return cls(
            lacks_power=heaviest[adversary.dispatch.shortage].sum() > limit,
            has_excess=lightest[adversary.dispatch.excess].sum() > limit,
            lightest_marginal_cost=lightest_cost,
            heaviest_marginal_cost=heaviest_cost,
        )
