"""The page of `check --report`: each input as it was read, with its gaps."""

from collections.abc import Sequence

from ..models.core.shown_input import ShownInput
from ..models.core.words import counted
from .blocks import Bullets, Section
from .html import html_page
from .input_charts import coverage_chart, input_chart

_MOST_CHARTS = 60
"""Each takes a fraction of a second and about 100 kB, so a large portfolio's later inputs get only their notes."""


def inputs_page(name: str, timezone: str, inputs: Sequence[ShownInput], warnings: Sequence[str]) -> str:
    drawn = [shown for shown in inputs if len(shown.data)][:_MOST_CHARTS]
    sections = [
        Section("Warnings", [Bullets(warnings)], alert=True),
        Section("", [coverage_chart(drawn, timezone) if drawn else "No file or feed of the site has any rows."]),
        *(
            Section(
                f"{shown.key}: {shown.source}",
                [input_chart(shown, timezone) if shown in drawn else None, Bullets(shown.notes)],
            )
            for shown in inputs
        ),
    ]
    return html_page(name, f"{counted(len(inputs), 'input')}, as read. Times are in {timezone}.", sections)
