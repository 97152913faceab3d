"""What is counted while a backtest plays a day, beside what its schedule shows."""

from dataclasses import dataclass

from ...core.results import Status


@dataclass
class DayTally:
    """Each field is a column of a backtest's table."""

    violations: int = 0
    """Steps in which the audit found a limit broken."""
    fallback_steps: int = 0
    """Steps that the fallback rule had to decide."""
    overruns: int = 0
    """Steps whose mean would have broken a limit, had the site's own protection not cut in."""
    reversal_cost: float = 0.0
    """The wear and the losses of batteries that turned round within a step."""
    optimal_plans: int = 0
    feasible_plans: int = 0
    fallback_plans: int = 0
    plan_seconds: float = 0.0
    control_seconds: float = 0.0
    banded_steps: int = 0
    """Steps in which a load, PV or wind had a band around its forecast, counted for each such asset."""
    covered_steps: int = 0
    """Of those: the ones in which its measurement lay within the band."""

    def count_plan(self, status: Status) -> None:
        self.optimal_plans += status == "optimal"
        self.feasible_plans += status == "feasible"
        self.fallback_plans += status == "fallback"
