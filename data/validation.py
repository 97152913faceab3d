"""Turns the faults of a site or state file into messages that name place, cause and remedy."""

import codecs
import difflib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from pydantic import BaseModel, ValidationError

from ..models.core.errors import BadInput

_LEAST_SIMILARITY = 0.75
"""From 0 to 1: how like a known key an unknown one must be for it to be suggested. A slip of a letter or two passes."""


def read_text(path: Path, most_bytes: int) -> str:
    """A small text file as editors save it: UTF-8, or UTF-16 with its mark."""
    try:
        with path.open("rb") as file:
            raw = file.read(most_bytes + 1)
    except OSError as error:
        raise BadInput(f"{path}: {error.strerror}. Check the path.") from None
    if len(raw) > most_bytes:
        raise BadInput(f"{path.name}: it is larger than {most_bytes // 10**6} MB. Check that it is the right file.")
    try:
        text = raw.decode("utf-16" if raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)) else "utf-8-sig")
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
        raise BadInput(f"{path.name}, line {line}: this is not UTF-8 text. Save the file as UTF-8.") from None
    return text.replace("\r\n", "\n").replace("\r", "\n")


def faults_of(error: ValidationError, model: type[BaseModel], document: Any) -> Iterator[str]:
    """A message for each fault that pydantic found in a document, in the words of a TOML or JSON file."""
    for fault in error.errors(include_url=False):
        place, kind = _place(fault["loc"], document), fault["type"]
        if kind == "missing":
            yield f"{place} is missing. Add it."
        elif kind == "extra_forbidden":
            similar_keys = difflib.get_close_matches(str(fault["loc"][-1]), _keys(model), n=1, cutoff=_LEAST_SIMILARITY)
            if similar_keys == [fault["loc"][-1]]:
                remedy = "Move it to its own table."
            elif similar_keys:
                remedy = f"Did you mean {similar_keys[0]}?"
            else:
                remedy = "Remove it."
            yield f"{place} is not a known key here. {remedy}"
        elif kind == "value_error":
            yield from (f"{place}: {line}" if place else line for line in str(fault["ctx"]["error"]).splitlines())
        else:
            cause = fault["msg"].replace("Input should", "it should").replace("a valid tuple", "a list")
            cause = cause.split(" or instance of")[0].replace("a valid dictionary", "a table")
            value = "" if isinstance(fault["input"], dict | list | tuple) else f" is {fault['input']!r:.60}, but"
            yield f"{place or 'the file'}{value or ':'} {cause[0].lower()}{cause[1:]}."


def _place(location: tuple[int | str, ...], document: Any) -> str:
    """A fault's place, such as `batteries["big"].soc_min`. An entry of a list goes by name, or by number from 1."""
    place = ""
    for part in location:
        if isinstance(part, int):
            document = document[part] if isinstance(document, list) and part < len(document) else None
            name = (
                document.get("name", document.get("session", document.get("id")))
                if isinstance(document, dict)
                else None
            )
            place += f'["{name}"]' if isinstance(name, str) else f"[{part + 1}]"
        elif not part.startswith(("<", "[")):
            document = document.get(part) if isinstance(document, dict) else None
            place += f".{part}" if place else part
    return place


def _keys(model: type[BaseModel]) -> list[str]:
    """Every key that the model or any table within it knows."""
    schema = model.model_json_schema()
    return sorted({key for table in (schema, *schema.get("$defs", {}).values()) for key in table.get("properties", ())})
