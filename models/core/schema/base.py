"""What every table of a site file shares: frozen, strict, and with no unknown keys."""

import contextlib
import datetime as dt
from pathlib import Path
from typing import Annotated, Any, Literal
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, ValidationInfo


class Table(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", defer_build=True)


def require(*rules: tuple[bool, str]) -> None:
    """Raise the message of every rule that does not hold, one a line."""
    if broken := [message for holds, message in rules if not holds]:
        raise ValueError("\n".join(broken))


def _beside_site_file(path: Path, info: ValidationInfo) -> Path:
    folder: Path = (info.context or {}).get("folder", Path())
    return (folder / path.expanduser()).absolute()


def _known_zone(name: str) -> str:
    try:
        ZoneInfo(name)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        raise ValueError(f"{name!r} is not a time zone. Use an IANA name such as Europe/Berlin.") from None
    return name


def _clock(value: Any) -> Any:
    if isinstance(value, str):
        with contextlib.suppress(ValueError):
            value = dt.time() if value == "24:00" else dt.time.fromisoformat(value)
    if not isinstance(value, dt.time) or value.tzinfo:
        raise ValueError(f'{value!r} is not a time of day. Write it as "07:30".')
    return value


def clock_hours(time: dt.time) -> float:
    return time.hour + time.minute / 60 + time.second / 3600


Number = Annotated[float, Field(strict=True, allow_inf_nan=False)]
NonNegative = Annotated[Number, Field(ge=0)]
Positive = Annotated[Number, Field(gt=0)]
Share = Annotated[Number, Field(ge=0, le=1)]
Efficiency = Annotated[Number, Field(gt=0, le=1)]
Count = Annotated[int, Field(strict=True, ge=1)]
Flag = Annotated[bool, Field(strict=True)]
Name = Annotated[str, Field(min_length=1, max_length=100)]
Latitude = Annotated[Number, Field(ge=-90, le=90)]
Longitude = Annotated[Number, Field(ge=-180, le=180)]
StepMinutes = Literal[1, 2, 3, 4, 5, 6, 10, 12, 15, 20, 30, 60]
"""The step lengths that divide an hour."""
Mode = Literal["rated", "adjustable", "v2g"]
Zone = Annotated[str, AfterValidator(_known_zone)]
Clock = Annotated[dt.time, BeforeValidator(_clock)]
File = Annotated[Path, AfterValidator(_beside_site_file)]
