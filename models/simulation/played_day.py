"""A day that was played, beside the same day with no control."""

from dataclasses import dataclass

from ..planning.site_plan import SitePlan


@dataclass(frozen=True, eq=False)
class Replay:
    """A plan played through a day under a controller, beside the same day with no control."""

    controller: str
    source: str
    """Where the day came from: measurements, or a draw."""
    controlled: tuple[SitePlan, ...]
    uncontrolled: tuple[SitePlan, ...]
    warnings: tuple[str, ...] = ()
