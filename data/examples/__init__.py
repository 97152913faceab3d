"""Sites to start from. Each is a folder of commented site files, and the data that is written beside them."""

import datetime as dt
import shutil
from pathlib import Path

from ...models.core.errors import BadInput
from .depot_data import write_depot_data
from .files import SHIPPED, timezone_of
from .garage_data import write_garage_data
from .highway_areas import write_highway_areas
from .profiles import write_forecast

__all__ = ["EXAMPLES", "check_name", "write_example"]

EXAMPLES: tuple[str, ...] = ("depot", "microgrid", "aggregator", "highway", "station", "workplace", "garage")
"""The first is the default."""


def check_name(name: str) -> None:
    if name not in EXAMPLES:
        raise BadInput(f"There is no example named {name!r}. Use one of {', '.join(EXAMPLES)}.")


def write_example(name: str, folder: Path, day: dt.date) -> Path:
    """Write all that it takes to plan `day` and the 14 days after it with no network. Returns the site file."""
    check_name(name)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for file in (SHIPPED / name).glob("*.toml"):
            shutil.copyfile(file, folder / file.name)
        timezone = timezone_of(write_highway_areas(folder)[0] if name == "highway" else folder / "site.toml")
        if name == "depot":
            write_depot_data(folder, day, timezone)
        if name == "garage":
            write_garage_data(folder, day, timezone)
        if (SHIPPED / name / "hourly.csv").exists():
            write_forecast(SHIPPED / name / "hourly.csv", folder, day, timezone)
    except OSError as error:
        raise BadInput(f"{error.filename or folder}: {error.strerror}. Choose a folder that can be written.") from None
    return folder / "site.toml"
