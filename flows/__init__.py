"""The Prefect flows. Each takes a site or portfolio file and a store, and returns a summary."""

from .backtest import backtest
from .day_ahead import day_ahead
from .intraday import intraday
from .settle import settle

__all__ = ["backtest", "day_ahead", "intraday", "settle"]
