"""The Prefect flows. Each takes a site or portfolio file and a store, and returns a summary."""

from .day_ahead import day_ahead
from .intraday import intraday
from .settle import settle

__all__ = ["day_ahead", "intraday", "settle"]
