"""What a survey makes of a file."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import Enum
from pathlib import Path


class FileRole(Enum):
    """What a file, or a column, is to the site."""

    LOAD = "a load"
    PV = "PV"
    WIND = "wind power"
    FEED_IN = "power that is fed in"
    IMPORT_PRICE = "prices"
    EXPORT_PRICE = "prices for feeding in"
    IMBALANCE_PRICE = "imbalance prices"
    TARIFF = "a URDB tariff"
    CHARGING_LOG = "a charging log"
    WEATHER = "weather"


@dataclass(frozen=True)
class Finding:
    """An input of the site."""

    file: Path
    role: FileRole
    column: str | None = None
    questions: Mapping[str, str] = field(default_factory=dict)
    """What the file leaves open, by the key that settles it."""
    period: str = ""
    """Its first and last day, if it could be read."""
    currency: str | None = None
    """Of a price, if the file names it."""
    is_forecast: bool = False

    @property
    def description(self) -> str:
        what = f"{'a forecast of ' * self.is_forecast}{self.role.value}"
        return ", ".join(filter(None, [what, self.column and f"column {self.column!r}", self.period])) + "."


@dataclass(frozen=True)
class Unused:
    """A file, or a part of one, that the site file does not name."""

    file: Path
    reason: str
    may_matter: bool = False
    """Whether the site may be wrong without it, so that the user has to decide."""
    columns: str = ""
    """Their headings, if the reason holds only for them."""

    @property
    def description(self) -> str:
        return f"{self.columns} not used. {self.reason}".lstrip()
