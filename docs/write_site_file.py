"""Writes the tables of keys in site-file.md from the schema. `make docs` runs it, and a test checks that it was run."""

import ast
import datetime as dt
import inspect
import re
from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path
from types import NoneType
from typing import Annotated, Any, Literal, get_args, get_origin

from pydantic import BaseModel
from pydantic.fields import FieldInfo

from chargeahead.models.assets.files import SiteFile
from chargeahead.models.core.schema.site import Portfolio, Site
from chargeahead.models.core.schema.sources import FileSeries, FileSessions, TimeOfUse, WebSeries

PAGE = Path(__file__).with_name("site-file.md")
MARK = "<!-- The tables below are written by `make docs`. -->"
_SOURCES = {
    FileSeries: "A series from a file",
    WebSeries: "A series from a web service",
    TimeOfUse: "A time-of-use series",
    FileSessions: "Sessions",
}
_WORDS = {
    float: "number",
    int: "whole number",
    str: "text",
    bool: "true or false",
    dt.time: "clock time",
    dt.datetime: "date and time",
    Path: "path",
}


def page() -> str:
    seen: dict[type[BaseModel], str] = {}
    parts = [*_tables(SiteFile, "", "The top level", seen), *_tables(Portfolio, "", "A portfolio file", seen)]
    parts += [text for model, title in _SOURCES.items() for text in _tables(model, "", title, seen)]
    return "\n\n".join([PAGE.read_text(encoding="utf-8").split(MARK)[0] + MARK, *parts]) + "\n"


def _tables(model: type[BaseModel], path: str, title: str, seen: dict[type[BaseModel], str]) -> Iterator[str]:
    seen[model] = title
    rows, inner = ["| Key | Value | Default | Meaning |", "| --- | --- | --- | --- |"], []
    meanings = _docstrings(model)
    # The assets come before how they are planned and operated.
    for key, field in sorted(model.model_fields.items(), key=lambda item: item[0] in ("plan", "operation", "live")):
        members = list(_members(field.annotation))
        tables = [one for one in members if isinstance(one, type) and issubclass(one, BaseModel)]
        if FileSeries in tables or FileSessions in tables or Site in tables:
            value = "series" if FileSeries in tables else "sessions" if FileSessions in tables else "list of site files"
        elif tables:
            many = get_origin(field.annotation) is tuple
            value = "tables" if many else "table"
            for table in tables:
                name = f"`[[{path}{key}]]`" if many else f"`[{path}{key}]`"
                kind = get_args(table.model_fields["model"].annotation)[0] if "model" in table.model_fields else None
                inner.append((table, f"{path}{key}.", f'{name} with `model = "{kind}"`' if kind else name))
        else:
            value = _value(field.annotation)
        meaning = re.sub(r"\s+", " ", meanings.get(key, "")).replace("|", r"\|")
        rows.append(f"| `{key}` | {value} | {_default(field)} | {meaning} |")
    yield f"### {title}\n\n" + "\n".join(rows)
    for table, own_path, own_title in inner:
        if table not in seen:
            yield from _tables(table, own_path, own_title, seen)


def _docstrings(model: type[BaseModel]) -> dict[str, str]:
    """By key. Pydantic can collect them too, but would then parse the schema's source at the start of every command."""
    found = {}
    written = [table for table in model.__mro__[: model.__mro__.index(BaseModel)] if table is not SiteFile]
    for table in reversed(written):
        for pair in pairwise(ast.parse(inspect.getsource(table)).body[0].body):
            match pair:
                case ast.AnnAssign(target=ast.Name(id=key)), ast.Expr(value=ast.Constant(value=str(text))):
                    found[key] = text.strip()
    return found


def _members(annotation: Any) -> Iterator[Any]:
    arguments = get_args(annotation)
    if get_origin(annotation) is Annotated:
        yield from _members(arguments[0])
    elif arguments and get_origin(annotation) is not Literal:
        yield from (member for argument in arguments for member in _members(argument))
    else:
        yield annotation


def _value(annotation: Any) -> str:
    origin, arguments = get_origin(annotation), [one for one in get_args(annotation) if one not in (NoneType, ...)]
    if origin is Annotated:
        return _value(arguments[0])
    if origin is Literal:
        return ", ".join(f"`{one}`" for one in arguments)
    if origin in (tuple, list):
        return f"[{', '.join(map(_value, arguments))}{', …' * (len(arguments) == 1)}]"
    if origin is dict:
        return f"table of {_value(arguments[1])}"
    return " or ".join(dict.fromkeys(map(_value, arguments))) if arguments else _WORDS[annotation]


def _default(field: FieldInfo) -> str:
    value = field.default
    if field.is_required():
        return "required"
    if isinstance(value, dt.time):
        return f"`{value:%H:%M}`"
    if isinstance(value, bool):
        return f"`{str(value).lower()}`"
    if isinstance(value, float | int):
        return f"`{value:g}`"
    return f"`{value}`" if isinstance(value, str) and value else ""


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
