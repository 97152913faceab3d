"""What a control run hands on to the next."""

from dataclasses import dataclass

from ..core.schema.state import State
from ..planning.site_plan import SitePlan
from .intake import Intake


@dataclass(frozen=True, eq=False)
class LastRun:
    plan: SitePlan
    """The schedule as far as it looked ahead. The first step is its set-points."""
    state: State
    intakes: tuple[Intake, ...]
    open_share: float = 0.0
    """As in `Meters`."""
    was_guarded: bool = False
    """Whether a guard may have moved batteries and vehicles away from those set-points."""
