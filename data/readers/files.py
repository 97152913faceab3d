"""Opens a file of any supported kind, by its content and not its name."""

import re
from functools import lru_cache

from ...models.core.errors import BadInput
from ...models.core.schema.sources import FileSessions, TableFile
from .formats import charging, entsoe, green_button, markets, nem12, weather
from .tables import raw, typed
from .tables.delimited import read_delimited
from .tables.records import read_records
from .tables.sheet import Sheet
from .tables.words import listed

_GZIP, _ZIP, _OLD_EXCEL, _PARQUET = b"\x1f\x8b", b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"PAR1"
"""The bytes with which each kind of file begins."""
_OPENING_CHARACTERS = 1000
"""So much of a text is searched for its first characters other than white space, which show XML or JSON."""


def open_table(source: TableFile) -> Sheet:
    content, is_log = raw.read_bytes(source.file), isinstance(source, FileSessions)
    return _parse_table_cached(source.file.name, content, source.sheet, source.encoding, is_log)


def parse_table(
    name: str, content: bytes, sheet: str | None = None, encoding: str | None = None, is_log: bool = False
) -> Sheet:
    """`is_log` says that a record of JSON is a charging session, even if it holds a list of readings."""
    if content.startswith(_GZIP):
        content = raw.gunzip(name, content)
    if content.startswith(_ZIP):
        parts = raw.unzip(name, content)
        if "xl/workbook.xml" in parts:
            typed.check_workbook_parts(name, parts)
            return typed.read_workbook(name, content, sheet)
        if len(parts) != 1:
            raise BadInput(f"{name}: is an archive of {listed(parts, 5)}. Give one file of CSV, xlsx, parquet or JSON.")
        (content,) = parts.values()
    if content.startswith(_OLD_EXCEL):
        return typed.read_workbook(name, content, sheet)
    if content.startswith(_PARQUET):
        return typed.read_parquet(name, content)
    text, notes = raw.decode(name, content, encoding)
    return _from_text(name, text, sheet, is_log).noting(*notes)


# A run often takes several columns of one file. The content is the key, so a changed file is never missed.
_parse_table_cached = lru_cache(maxsize=2)(parse_table)


def _from_text(name: str, text: str, sheet: str | None, is_log: bool) -> Sheet:
    """XML, JSON or CSV. A format with a parser of its own is tried before the general one."""
    opening = "".join(text[:_OPENING_CHARACTERS].split())
    if opening.startswith("<"):
        root = raw.parse_xml(name, text)
        return green_button.from_xml(name, root) if green_button.is_feed(root) else entsoe.from_xml(name, root)
    if opening.startswith(("{", "[{", "[[", "[]")):
        document = raw.parse_json(name, text)
        for reader in (weather.from_json, charging.from_json):
            if (recognised := reader(name, document)) is not None:
                return recognised
        return read_records(name, document, sheet, innermost=not is_log)
    if re.match(r'\s*(//|```).*\n\s*(\[\s*)?\{\s*"', text[:_OPENING_CHARACTERS]):
        raise BadInput(f"{name}, line 1: stands before the JSON, and is no part of it. Remove it.")
    for text_reader in (weather.from_text, nem12.from_text, markets.omie_from_text):
        if (recognised := text_reader(name, text)) is not None:
            return recognised
    return read_delimited(name, text)
