"""Tables in JSON: a list of records or rows, parallel lists, or values by time, perhaps inside wrappers and lists."""

import re
from dataclasses import replace
from typing import Any, TypeAlias

import pyarrow as pa

from ....models.core.errors import BadInput
from . import limits
from .dates import looks_like_date
from .sheet import FileFormat, Sheet
from .typed import sheet_of
from .words import PLAIN_SERIES, listed, quoted, words

_Columns: TypeAlias = dict[str, list[Any]]

_LONGEST_FIELD = 100
"""Characters that are kept of a field beside the table, since it may be copied into every row."""
_MOST_FIELDS = 200
"""So many fields beside the table are looked at for its unit and its zone."""
_SAMPLE_RECORDS = 20
"""So many first records show whether they hold lists of rows, or dates."""


def read_records(name: str, document: Any, wanted: str | None, *, innermost: bool = False) -> Sheet:
    """The document's only table, or the one at the dotted path `wanted`.

    With `innermost`, records that each hold a list of rows, such as meters or days, give way to those rows.
    """
    tables = {"": {}} if document == [] else _tables(name, document, "", innermost, wanted)
    if wanted in tables:
        tables = {wanted: tables[wanted]}
    elif wanted and document != []:
        remedy = f"Set sheet to one of {listed(tables)}" if any(tables) else "Remove sheet"
        raise BadInput(f"{name}: has no rows under {quoted(wanted)}. {remedy}, or export a period that has some.")
    if len(tables) > 1:
        raise BadInput(f"{name}: holds several tables. Set sheet to one of {listed(tables)}.")
    if not tables and not isinstance(document, dict):
        raise BadInput(f"{name}: holds no table of records, each with a time and a value. {PLAIN_SERIES}")
    path, columns = next(iter(tables.items())) if tables else ("", columns_of(name, [document]))
    sheet = sheet_of(name, columns, FileFormat(f"JSON, under {path!r}" if path else "JSON", decimal="."))
    return _with_fields_beside(sheet, document, path) if isinstance(document, dict) else sheet


def _with_fields_beside(sheet: Sheet, document: dict[str, Any], path: str) -> Sheet:
    """The sheet with the document's other fields as its title. The unit nearest to the table holds for its rows."""
    fields: dict[tuple[str, str], str] = {}
    for key, value in _flatten(document, "").items():
        wrapper, _, field = key.rpartition(".")
        encloses = not wrapper or f"{path}.".startswith(f"{wrapper}.")
        describes = re.search(r"(?i)(meta|header|info|units)[^.]*$", wrapper)
        if isinstance(value, str | int | float) and (encloses or describes) and len(fields) < _MOST_FIELDS:
            fields[wrapper, field] = str(value)[:_LONGEST_FIELD].encode(errors="replace").decode()
    by_column = {field: text for (wrapper, field), text in fields.items() if wrapper.lower().endswith("units")}
    sheet = replace(
        sheet,
        title=tuple((field, text) for (_, field), text in fields.items() if field not in by_column),
        format=replace(sheet.format, units=by_column),
    )
    units = {wrapper: text for (wrapper, field), text in fields.items() if words(field) in (["unit"], ["units"])}
    if not units or sheet.find("unit", "units"):
        return sheet
    return replace(sheet, cells={**sheet.cells, "unit": pa.repeat(units[max(units, key=len)], len(sheet))})


def columns_of(name: str, records: list[Any]) -> _Columns:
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


def _tables(name: str, node: Any, path: str, innermost: bool, wanted: str | None) -> dict[str, _Columns]:
    """The columns of every table in or below a node, by its dotted path."""
    if isinstance(node, list):
        is_table = node and all(isinstance(item, dict | list) for item in node)
        if not is_table:
            return {}
        inner = _inner_tables(name, node, path, wanted) if innermost and path != wanted else {}
        return inner or {path: columns_of(name, node)}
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
    found: dict[str, _Columns] = {}
    for key, value in node.items():
        found |= _tables(name, value, f"{path}.{key}" if path else key, innermost, wanted)
    # A data frame saved column by column: each is a table of its own, and all share one index.
    first = next(iter(found.values()), {})
    if found and all(
        list(table) == ["index", "value"] and table["index"] == first["index"] for table in found.values()
    ):
        columns = {key.removeprefix(f"{path}."): table["value"] for key, table in found.items()}
        return {path: {"index": first["index"], **columns}}
    return found


def _inner_tables(name: str, records: list[Any], path: str, wanted: str | None) -> dict[str, _Columns]:
    """The tables of times inside the records, joined by path. A record's own fields go into each of its rows."""

    def tables_in(record: Any) -> dict[str, _Columns]:
        found = _tables(name, record, path, True, wanted) if isinstance(record, dict) else {}
        return {key: table for key, table in found.items() if any(map(_holds_times, table, table.values()))}

    if not any(map(tables_in, records[:_SAMPLE_RECORDS])):
        return {}
    parts: dict[str, list[_Columns]] = {}
    rows = size = 0
    for record in records:
        for inner_path, table in tables_in(record).items():
            lengths = {len(column) for column in table.values()}
            if len(lengths) > 1:
                raise BadInput(f"{name}: its columns {listed(table)} differ in length. Export it again.")
            length, has_dates = lengths.pop(), any(map(_has_dates, table.values()))
            fields = {
                key: value[:_LONGEST_FIELD] if isinstance(value, str) else value
                for key, value in _flatten(record, "").items()
                if isinstance(value, str | int) and not (has_dates and _has_dates([value]))
                if not f"{path}.{key}".removeprefix(".").startswith(f"{inner_path}.") or inner_path == path
            }
            rows, size = rows + length, size + length * sum(len(str(value)) for value in fields.values())
            limits.check_shape(name, rows, len(fields) + len(table))
            limits.check_bytes(name, size, limits.MAX_BYTES)
            parts.setdefault(inner_path, []).append({key: [value] * length for key, value in fields.items()} | table)
    return {inner_path: _joined(name, tables) for inner_path, tables in parts.items()} if rows > len(records) else {}


def _joined(name: str, tables: list[_Columns]) -> _Columns:
    """The tables one below the other."""
    keys = dict.fromkeys(key for table in tables for key in table)
    lengths = [len(next(iter(table.values()))) for table in tables]
    limits.check_shape(name, sum(lengths), len(keys))
    return {
        key: [value for table, length in zip(tables, lengths, strict=True) for value in table.get(key, [None] * length)]
        for key in keys
    }


def _has_dates(column: list[Any]) -> bool:
    """Whether a column begins with a written date, or with Unix time in seconds or milliseconds."""
    first = str(column[0]) if column else ""
    return looks_like_date(first) or bool(re.fullmatch(r"[12]\d{9}(\d{3})?", first))


def _holds_times(key: str, column: list[Any]) -> bool:
    return _has_dates(column) or bool({"time", "hour", "period", "interval"} & set(words(key)))


def _all_scalars(values: list[Any]) -> bool:
    return not any(isinstance(value, dict | list) for value in values)
