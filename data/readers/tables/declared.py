"""What a file says of itself outside its table: the zone, the unit and the meaning of its stamps."""

import re
from collections.abc import Iterator

from ....models.core.schema.sources import Kind
from .sheet import Sheet, StampPosition
from .units import Unit, parse_unit, unit_in
from .words import fold, words

_UNIT_KEY = re.compile(
    r"((reading|value|data|measurement|energy) )?(units?|uom|einheit|eenheid|unite)( of measure\w*)?"
)
_UNIT_PHRASE = re.compile(r"(?i)\b(?:values|prices|data|readings|werte|preise|angaben|waarden)(?: are)? in (\S+)")
_PERIOD = r"(?:the |each )?(?:period|interval|hour|half.hour|time.?step)"
_NO_DATE = r"\b(?!\W*(?:on )?(?:[a-z]{3,9}\.? )?\d)"
"""With a date behind it, "period ending" is about the period of the export."""
_STAMP_PHRASES: dict[StampPosition, str] = {
    "end": rf"(?:end.of.{_PERIOD}|{_PERIOD}.ending|intervallende|ende des intervalls){_NO_DATE}",
    "middle": rf"(?:middle|cent(?:er|re)).of.{_PERIOD}{_NO_DATE}",
    "start": rf"(?:(?:start|beginning).of.{_PERIOD}|{_PERIOD}.(?:starting|beginning)|intervallbeginn){_NO_DATE}",
}


def title_lines(sheet: Sheet) -> list[str]:
    return [" ".join(filter(None, row)) for row in sheet.title]


def declarations(sheet: Sheet) -> Iterator[tuple[str, str]]:
    """The title's names, as plain words, with their values: `name: value`, side by side, or one above the other."""
    for row, below in zip(sheet.title, (*sheet.title[1:], ()), strict=False):
        cells = [cell for cell in row if cell]
        pairs = [(cells[0], cells[1])] if len(cells) == 2 else []
        pairs += [(found[1], found[2]) for cell in cells if (found := re.match(r"([^:=]+)[:=](.+)", cell))]
        if len(cells) > 2 and len(row) == len(below):
            pairs += zip(row, below, strict=True)
        for name, value in pairs:
            yield " ".join(words(name)), value.strip(" \"',;")


def declared_unit(sheet: Sheet, kind: Kind) -> Unit | None:
    """The unit of this kind that the title gives for the values, if it gives only one."""
    found = {unit_in(f"({value})", kind) for name, value in declarations(sheet) if _UNIT_KEY.fullmatch(name)}
    found |= {parse_unit(text, kind) for line in title_lines(sheet) for text in _UNIT_PHRASE.findall(line)}
    units = [unit for unit in found if unit and unit.kind == kind]
    return units[0] if len(units) == 1 else None


def declared_stamp(sheet: Sheet) -> StampPosition | None:
    """Which point of its interval a stamp names, if the title says one thing about that."""
    lines = [fold(line) for line in title_lines(sheet)]
    found = [stamp for stamp, phrase in _STAMP_PHRASES.items() if any(re.search(phrase, line) for line in lines)]
    return found[0] if len(found) == 1 else None
