"""Reads a payload's fields. Whatever is missing, or of no use, comes out as None or as empty."""

import datetime as dt

from .frames import Payload

_LARGEST_NUMBER = 1e15
"""Far above any register in Wh, and still exact as a float."""
_LONGEST_TEXT = 200
"""Characters. No field that the link uses is longer, and each may be stored or shown."""
_POSSIBLE_YEARS = range(2015, 2200)
"""A time outside these comes from a clock that was never set."""


def table(value: object) -> Payload:
    return value if isinstance(value, dict) else {}


def tables(value: object) -> list[Payload]:
    return [item for item in value if isinstance(item, dict)] if isinstance(value, list) else []


def text(value: object) -> str:
    """Without control characters, so that it cannot forge a line of the log."""
    if type(value) is int and abs(value) < _LARGEST_NUMBER:
        return str(value)
    if not isinstance(value, str):
        return ""
    value = value[:_LONGEST_TEXT]
    return value if value.isprintable() else "".join(filter(str.isprintable, value))


def number(value: object) -> float | None:
    if isinstance(value, bool) or not isinstance(value, str | int | float):
        return None
    try:
        result = float(value)
    except (ValueError, OverflowError):
        return None
    return result if abs(result) < _LARGEST_NUMBER else None


def whole(value: object) -> int | None:
    result = number(value)
    return int(result) if result is not None and result.is_integer() else None


def instant(value: object) -> float | None:
    """A time with no zone is taken as UTC."""
    try:
        time = dt.datetime.fromisoformat(text(value))
    except ValueError:
        return None
    return time.replace(tzinfo=time.tzinfo or dt.UTC).timestamp() if time.year in _POSSIBLE_YEARS else None
