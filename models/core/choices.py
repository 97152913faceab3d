"""The names of methods and controllers. Kept free of imports, so that `--help` is quick."""

from typing import Literal

Method = Literal["deterministic", "stochastic", "robust", "hybrid", "dro", "interval", "reserve"]
USES_SCENARIOS = ("stochastic", "hybrid", "dro", "interval")
Knowledge = Literal["exact", "stated", "none"]
"""What a replay tells a controller of a vehicle: its real departure and energy, its driver's word, or neither."""
Controller = Literal["economic", "track", "adjust"]
