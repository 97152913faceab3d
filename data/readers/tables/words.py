"""How headings and cells are compared and quoted."""

import re
import unicodedata
from collections.abc import Iterable
from functools import lru_cache

MISSING = frozenset(
    {"", "-", "--", "---", "–", "—", "?", ".", "na", "n/a", "n.a.", "n/e", "nan", "nat", "null", "none", "nil", "\\n"}
    | {"<na>", "#n/a", "#nv", "#value!", "#div/0!", "#ref!", "k.a.", "missing", "no data", "unavailable", "unknown"}
)
"""Marks for no value, in lower case."""
PLAIN_SERIES = (
    "Any series can be saved as CSV with the headings time,value (kW) and rows like 2026-06-10T14:00+02:00,12.5."
)
"""The layout that needs no key, for the end of a refusal."""
_LONGEST_QUOTE = 60
"""Characters of a cell that a message shows, so that the message stays readable."""


def fold(text: str) -> str:
    """The text without case, accents or spare white space."""
    letters = unicodedata.normalize("NFKD", text.casefold())
    return " ".join("".join(letter for letter in letters if not unicodedata.combining(letter)).split())


def words(heading: str) -> list[str]:
    """The words of a heading, however they are joined: `Start_time`, `startTime` and `START TIME` are the same."""
    return list(_words(heading))


@lru_cache(maxsize=1024)  # each known layout compares its names with every heading
def _words(heading: str) -> tuple[str, ...]:
    units_whole = re.sub(r"([kMG]Wh?p?)(?![a-zH])", lambda unit: f" {unit[1].lower()} ", heading)
    spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z])|(?<=UTC)(?=[A-Z])", " ", units_whole)
    return tuple(re.findall(r"[^\W_]+|[%€$£¢]", fold(spaced)))


def quoted(text: str) -> str:
    """Text from a file, short and free of control characters, for a message."""
    return repr(text if len(text) <= _LONGEST_QUOTE else text[: _LONGEST_QUOTE - len("...")] + "...")


def listed(texts: Iterable[str], most: int = 20) -> str:
    """The texts quoted for a message: the first `most` of them, and a count of the rest."""
    all_texts = list(texts)
    return ", ".join(map(quoted, all_texts[:most])) + (
        f" and {len(all_texts) - most} more" if len(all_texts) > most else ""
    )
