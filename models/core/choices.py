"""The names of methods and controllers. Kept free of imports, so that `--help` is quick."""

from typing import Literal

Method = Literal["deterministic", "stochastic", "robust", "hybrid", "dro", "interval", "reserve"]
USES_SCENARIOS = ("stochastic", "hybrid", "dro", "interval")
Controller = Literal["economic", "track", "adjust"]
