"""The mark for a value that a site file leaves open, and the question that stands above it as a comment."""

import re
from collections.abc import Iterator

OPEN = '"???"'
_OPEN_KEY = re.compile(rf"([\w.]+)\s*=\s*{re.escape(OPEN)}\s*(#.*)?")
_TABLE = re.compile(r"\[+([\w.]+)\]+\s*(#.*)?")


def open_questions(text: str) -> Iterator[str]:
    """For each key of a TOML text that is still open: its line, its name and the comment above it."""
    table = ""
    comments: list[str] = []
    for number, line in enumerate(map(str.strip, text.split("\n")), 1):
        if heading := _TABLE.fullmatch(line):
            table = f"{heading[1]}."
        elif key := _OPEN_KEY.fullmatch(line):
            yield f"line {number}: {table}{key[1]} is still {OPEN}. {' '.join(comments) or 'Give its value.'}"
        comments = [*comments, line.lstrip("# ")] if line.startswith("#") else []
