"""Sections as Markdown, in the dialect that the Prefect UI shows."""

import html
import re
from collections.abc import Sequence

from .blocks import Block, Bullets, Chart, Code, Headlines, ReportTable, Section

_MARKUP = re.compile(r"[\\`*_\[\]|~#$]|^[-+=]")
_LIST_NUMBER = re.compile(r"^(\d+)([.)])(?= |$)")
_BARE_LINK = re.compile(r"(?<=:)(?=//)|(?<=www)(?=\.)|(?=@)", re.IGNORECASE)
_WORD_JOINER = "\u2060"


def markdown_page(title: str, subtitle: str, sections: Sequence[Section]) -> str:
    parts = [f"# {escape(title)}" if title else "", escape(subtitle)]
    for section in sections:
        if section.shown:
            parts += [f"## {escape(section.title)}" if section.title else "", escape(section.lead)]
            parts += map(_block, section.shown)
    return "\n\n".join(part for part in parts if part) + "\n"


def escape(text: str) -> str:
    """Text that renders as itself, on one line."""
    text = html.escape(" ".join(text.split()), quote=False)
    text = _LIST_NUMBER.sub(r"\1\\\2", _MARKUP.sub(r"\\\g<0>", text))
    # Bare addresses become links even when escaped. An invisible character stops that.
    return _BARE_LINK.sub(_WORD_JOINER, text)


def _block(block: Block) -> str:
    match block:
        case str():
            return escape(block)
        case Bullets():
            return "\n".join(f"- {escape(item)}" for item in block.items)
        case Headlines():
            return "\n".join(
                f"- {escape(item.label)}: **{escape(item.value)}**" + (f" ({escape(item.note)})" if item.note else "")
                for item in block.items
            )
        case Code():
            return f"```\n{block.text}\n```"
        case Chart():
            title = escape(block.title)
            return f"**{title}**\n\n![{title}]({block.url})\n\n{escape(block.caption)}".strip()
        case ReportTable():
            align = ["---" if column < block.text_columns else "--:" for column in range(len(block.header))]
            rows = [[*map(escape, block.header)], align, *([*map(escape, row)] for row in block.rows)]
            if block.total:
                rows.append([f"**{escape(cell)}**" if cell else "" for cell in block.total])
            return "\n".join(f"| {' | '.join(row)} |" for row in rows)
