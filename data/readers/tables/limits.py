"""Limits on what is read. They lie well above real use, so that a wrong file is refused before memory runs out."""

from ....models.core.errors import BadInput

MAX_BYTES = 256 * 2**20
"""The largest file, both before and after decompression."""
MAX_DOCUMENT_BYTES = 64 * 2**20
"""The largest JSON or XML document. These take ten times their size in memory."""
MAX_ROWS = 5_000_000
MAX_COLUMNS = 1_000
MAX_CELLS = 40_000_000
MAX_NESTING = 32
"""Levels of a JSON or XML document."""
MAX_SCENARIOS = 10_000
MAX_PERIODS = 20_000
"""The most periods in an ENTSO-E document, which has one or two for each day."""


def check_bytes(name: str, size: int, limit: int) -> None:
    if size > limit:
        raise BadInput(f"{name}: holds more than the limit of {limit / 2**20:g} MB. Export a shorter period.")


def check_shape(name: str, rows: int, columns: int) -> None:
    sizes = ((rows, MAX_ROWS, "rows"), (columns, MAX_COLUMNS, "columns"), (rows * columns, MAX_CELLS, "cells"))
    for size, limit, what in sizes:
        if size > limit:
            raise BadInput(f"{name}: has more than the limit of {limit:,} {what}. Export fewer rows or columns.")


def check_nesting(name: str, depth: int) -> None:
    if depth > MAX_NESTING:
        raise BadInput(f"{name}: is nested deeper than the limit of {MAX_NESTING} levels. Export a plain table.")
