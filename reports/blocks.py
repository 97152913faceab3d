"""What a report is made of. All text is plain: the renderers escape it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

Tone = Literal["plain", "good", "bad"]


@dataclass(frozen=True)
class Headline:
    label: str
    value: str
    note: str = ""
    tone: Tone = "plain"


@dataclass(frozen=True)
class Headlines:
    items: Sequence[Headline]


@dataclass(frozen=True)
class Bullets:
    items: Sequence[str]


@dataclass(frozen=True)
class ReportTable:
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    total: Sequence[str] = ()
    text_columns: int = 1
    """How many columns from the left hold words. The others hold numbers, and are aligned to the right."""


@dataclass(frozen=True)
class Chart:
    title: str
    url: str
    """A PNG, as a data URL."""
    caption: str = ""
    wide: bool = False
    """Whether it takes a row to itself."""


@dataclass(frozen=True)
class Code:
    """Lines to be copied as they stand. They are ours, never a user's."""

    text: str


Block = str | Headlines | Bullets | ReportTable | Chart | Code
"""A string is a paragraph."""


@dataclass(frozen=True)
class Section:
    title: str
    blocks: Sequence[Block | None]
    lead: str = ""
    """A paragraph that explains the blocks, and goes when they do."""
    alert: bool = False
    half: bool = False
    """Whether it may share a row with another such section."""

    @property
    def shown(self) -> list[Block]:
        """The blocks that have something to show. A section with none is left out."""
        return [block for block in self.blocks if block and not _is_empty(block)]


def _is_empty(block: Block) -> bool:
    if isinstance(block, ReportTable):
        return not block.rows
    return isinstance(block, Headlines | Bullets) and not block.items
