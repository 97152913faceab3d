"""The papers show their series only as figures. Each example has one assumed day in `hourly.csv`, repeated daily."""

import datetime as dt
from pathlib import Path

import numpy as np
import pandas as pd

from .files import DAYS_WRITTEN, series_table, steps, write_csv

_STEP_MINUTES = 15
"""The step of the written forecast."""


def write_forecast(hourly: Path, folder: Path, day: dt.date, timezone: str) -> None:
    """Write `forecast.csv` in quarter-hours. Straight lines join the hours, so that no jump tests a ramp limit."""
    timeline = steps(day - dt.timedelta(days=1), 1 + DAYS_WRITTEN, timezone, _STEP_MINUTES)
    middle = timeline.clock_hours + timeline.hours / 2
    table = pd.read_csv(hourly, index_col="hour", comment="#")
    columns = {name: np.interp(middle, table.index, values, period=24).round(2) for name, values in table.items()}
    write_csv(series_table(timeline, **columns), folder / "forecast.csv")
