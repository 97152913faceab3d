"""Sections as one HTML page that needs no script, no other file and no network."""

from collections.abc import Sequence
from functools import cache
from typing import TYPE_CHECKING

from .blocks import Section

if TYPE_CHECKING:
    from jinja2 import Template


def html_page(title: str, subtitle: str, sections: Sequence[Section], description: str = "") -> str:
    shown = [section for section in sections if section.shown]
    return _template().render(title=title, subtitle=subtitle, description=description, sections=shown)


@cache
def _template() -> "Template":
    from jinja2 import Environment, PackageLoader, StrictUndefined  # a cached run never needs it

    environment = Environment(
        loader=PackageLoader(__package__, "templates"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["kind"] = lambda block: type(block).__name__
    return environment.get_template("page.html")
