"""What the writers of the examples' data share."""

import datetime as dt
import tomllib
from pathlib import Path

import pandas as pd

from ...models.core.arrays import Floats
from ...models.core.timeline import Timeline, midnight

SHIPPED = Path(__file__).parent
PLANNABLE_DAYS = 15
# The last plannable day's vehicles leave on the next, and a controller may look past that.
DAYS_WRITTEN = PLANNABLE_DAYS + 2


def timezone_of(site_file: Path) -> str:
    return str(tomllib.loads(site_file.read_text(encoding="utf-8"))["timezone"])


def steps(first: dt.date, days: int, timezone: str, step_minutes: int) -> Timeline:
    """The time steps of so many whole local days."""
    return Timeline.of_day(first, timezone, step_minutes, until=midnight(first + dt.timedelta(days=days), timezone))


def series_table(timeline: Timeline, **columns: Floats) -> pd.DataFrame:
    return pd.DataFrame({"time": [time.isoformat() for time in timeline.times], **columns})


def write_csv(table: pd.DataFrame, file: Path) -> None:
    table.to_csv(file, index=False, lineterminator="\n")
