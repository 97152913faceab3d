"""What a plan says has been proved about it."""

import numpy as np

from ..core.results import Status, gap_in_words
from ..core.schema.settings import PlanSettings
from ..core.tolerances import ROUNDING
from ..program.solution import gap_base, relative_gap
from .site_plan import SitePlan

UNPROVED = "The plan is feasible but not proved optimal"
MORE_TIME = "A longer plan.time_limit_seconds may help."
NO_CLOSER_BOUND = "It did not run out of time; the method has no closer bound for this site."


def proved_gap(objective: float, slack: float) -> float | None:
    return relative_gap(objective, objective - slack, objective) if np.isfinite(slack) else None


def status_of(gap: float | None, settings: PlanSettings, *, complete: bool, fallback: bool) -> Status:
    if fallback:
        return "fallback"
    return "optimal" if complete and gap is not None and gap <= settings.gap + ROUNDING else "feasible"


def unproved_warnings(status: Status, gap: float | None, objective: float, site: SitePlan, remedy: str) -> list[str]:
    """A warning if the plan is only feasible."""
    reached = "nothing is proved about its cost"
    if gap is not None:
        reached = f"its proved gap is {gap_in_words(gap, gap * gap_base(objective), site.problem.site.currency)}"
    return [f"{UNPROVED}: {reached}. {remedy}"] if status == "feasible" else []
