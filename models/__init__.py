"""The mathematics, with no I/O and no Prefect. Only what is exported here is a stable interface."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from .core.errors import BadInput, SolverError

if TYPE_CHECKING:
    from .core.results import ControlSummary, PlanSummary

__all__ = ["BadInput", "ControlSummary", "PlanSummary", "SolverError"]


def __getattr__(name: str) -> Any:
    # On first use, so that `chargeahead --help` need not import pandas.
    if name in __all__:
        return getattr(import_module(".core.results", __name__), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
