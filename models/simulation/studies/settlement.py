"""Zhu 2026, §5.2: a declared schedule is held, and the grid takes every error at real-time prices."""

from dataclasses import dataclass

import numpy as np

from ...core.arrays import Floats
from ...core.tolerances import SOLVER_NOISE

SHORT_FACTOR = 1.5
"""Times the day-ahead price, for what is bought on top of the declaration."""
LONG_FACTOR = 0.5
"""Times the day-ahead price, for what is sold back."""
ERROR = 0.1
"""A share of the forecast of PV and of charging, in an hour that is wrong."""


@dataclass(frozen=True, eq=False)
class Declaration:
    """What one site's declared schedule rests on. All per step."""

    price: Floats
    hours: Floats
    pv_kw: Floats
    charging_kw: Floats
    """The forecasts."""
    pv_error_kw: Floats
    charging_error_kw: Floats
    """How the declared day differs from them."""
    pv_used_kw: Floats

    def compensation(self, pv_error: Floats, charging_error: Floats) -> Floats:
        """What each day costs on top of the declaration. Errors are shares of the forecast, with a row per day."""
        available_kw = self.pv_kw * (1 + pv_error)
        # Where the schedule curtails, more sun is of no use.
        curtails = self.pv_used_kw < self.pv_kw + self.pv_error_kw - SOLVER_NOISE
        used_kw = np.where(curtails, np.minimum(available_kw, self.pv_used_kw), available_kw)
        more_kw = self.charging_kw * charging_error - self.charging_error_kw + self.pv_used_kw - used_kw
        return np.asarray(np.where(more_kw > 0, SHORT_FACTOR, LONG_FACTOR) * more_kw @ (self.price * self.hours))


def draw_errors(
    rng: np.random.Generator, days: int, steps: int, day_steps: int, wrong: int, *, symmetric: bool
) -> tuple[Floats, Floats]:
    """For PV and for charging: `wrong` steps of each day, chosen apart. Adverse is less PV and more charging."""
    size = ERROR * (rng.random((2, days, day_steps)).argsort(axis=-1) < wrong)
    if symmetric:
        # Each day comes with its mirror image, so that the mean error is zero however few the days.
        half = (size * rng.choice([-1.0, 1.0], size.shape))[:, : days // 2]
        size = np.concatenate([half, -half], axis=1)
    adverse = np.pad(size, ((0, 0), (0, 0), (0, steps - day_steps)))
    return -adverse[0], adverse[1]
