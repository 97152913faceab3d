"""The mathematics, with no I/O and no Prefect. Only what is exported here is a stable interface."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from .errors import BadInput, SolverError

if TYPE_CHECKING:
    from .results import ControlSummary, PlanSummary

__all__ = ["BadInput", "ControlSummary", "PlanSummary", "SolverError"]


def __getattr__(name: str) -> Any:
    # On first use, so that `chargeahead --help` need not import pandas.
    if name in __all__:
        return getattr(import_module(".results", __name__), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
