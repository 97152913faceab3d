"""Tables in JSON: a list of records or rows, parallel lists, or values by time, perhaps inside a wrapper."""

from dataclasses import replace
from typing import Any

import pyarrow as pa

from ....models.core.errors import BadInput
from . import limits
from .dates import looks_like_date
from .sheet import FileFormat, Sheet
from .typed import sheet_of
from .words import listed, quoted

_LONGEST_UNIT = 100
"""Characters that are kept of a unit beside the table, since it is copied into every row."""


def read_records(name: str, document: Any, wanted: str | None) -> Sheet:
    """The document's only table, or the one at the dotted path `wanted`."""
    tables = {"": {}} if document == [] else _tables(name, document, "")
    if wanted in tables:
        tables = {wanted: tables[wanted]}
    elif wanted and document != []:
        remedy = f"Set sheet to one of {listed(tables)}" if any(tables) else "Remove sheet"
        raise BadInput(f"{name}: has no rows under {quoted(wanted)}. {remedy}, or export a period that has some.")
    if len(tables) > 1:
        raise BadInput(f"{name}: holds several tables. Set sheet to one of {listed(tables)}.")
    if not tables and not isinstance(document, dict):
        raise BadInput(f"{name}: holds no table. Export a list of records, each with a time and a value.")
    path, columns = next(iter(tables.items())) if tables else ("", columns_of(name, [document]))
    sheet = sheet_of(name, columns, FileFormat(f"JSON, under {path!r}" if path else "JSON", decimal="."))
    # A unit beside the table holds for all its rows.
    beside = sheet_of(name, columns_of(name, [document]), sheet.format) if isinstance(document, dict) else sheet
    if (unit := beside.find("unit", "units")) and not sheet.find("unit", "units"):
        sheet = replace(
            sheet, cells={**sheet.cells, "unit": pa.repeat(beside.text(unit, 0)[:_LONGEST_UNIT], len(sheet))}
        )
    return sheet


def columns_of(name: str, records: list[Any]) -> dict[str, list[Any]]:
    """The records as columns. Nested fields get dotted names, and the items of a row that is a list are numbered."""
    flat = [_flatten(record, "") for record in records]
    keys = dict.fromkeys(key for record in flat for key in record)
    limits.check_shape(name, len(flat), len(keys))
    return {key: [record.get(key) for record in flat] for key in keys}


def _flatten(record: Any, prefix: str) -> dict[str, Any]:
    if isinstance(record, list) and not prefix:
        return {f"column {number}": value for number, value in enumerate(record, 1)}
    if not isinstance(record, dict):
        return {prefix.removesuffix("."): record}
    fields: dict[str, Any] = {}
    for key, value in record.items():
        if isinstance(value, dict):
            fields |= _flatten(value, f"{prefix}{key}.")
        else:
            fields[prefix + key] = value
    return fields


def _tables(name: str, node: Any, path: str) -> dict[str, dict[str, list[Any]]]:
    """The columns of every table in or below a node, by its dotted path."""
    if isinstance(node, list):
        is_table = node and all(isinstance(item, dict | list) for item in node)
        return {path: columns_of(name, node)} if is_table else {}
    if not isinstance(node, dict) or not node:
        return {}
    if isinstance(node.get("columns"), list) and isinstance(node.get("data"), list):
        columns = columns_of(name, node["data"])
        if len(columns) == len(node["columns"]):
            index = {"index": node["index"]} if isinstance(node.get("index"), list) else {}
            return {path: index | dict(zip(map(str, node["columns"]), columns.values(), strict=True))}
    if all(looks_like_date(key) or key.isdigit() for key in node):
        values = [value if isinstance(value, dict) else {"value": value} for value in node.values()]
        return {path: {"index": list(node), **columns_of(name, values)}}
    parallel = {key: value for key, value in node.items() if value and isinstance(value, list) and _all_scalars(value)}
    if len(parallel) >= 2:
        return {path: parallel}
    found: dict[str, dict[str, list[Any]]] = {}
    for key, value in node.items():
        found |= _tables(name, value, f"{path}.{key}" if path else key)
    # A data frame saved column by column: each is a table of its own, and all share one index.
    first = next(iter(found.values()), {})
    if found and all(
        list(table) == ["index", "value"] and table["index"] == first["index"] for table in found.values()
    ):
        columns = {key.removeprefix(f"{path}."): table["value"] for key, table in found.items()}
        return {path: {"index": first["index"], **columns}}
    return found


def _all_scalars(values: list[Any]) -> bool:
    return not any(isinstance(value, dict | list) for value in values)
