"""The Prefect flows. Each takes a site or portfolio file and a store, and returns a summary."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .backtesting import backtest
    from .planning import day_ahead
    from .settlement import settle
    from .steering import intraday

__all__ = ["backtest", "day_ahead", "intraday", "settle"]
_MODULES = {"backtest": "backtesting", "day_ahead": "planning", "intraday": "steering", "settle": "settlement"}
"""The module of each flow. No module has its flow's name, since it would hide the flow once it was imported."""


def __getattr__(name: str) -> Any:
    # On first use, so that a run imports only its own stages.
    if name in _MODULES:
        return getattr(import_module(f".{_MODULES[name]}", __name__), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
