"""A canvas to draw a chart on. matplotlib is imported on first use, and never through pyplot, which threads share."""

from __future__ import annotations

import base64
import io
import math
from collections.abc import Sequence
from functools import cache
from typing import TYPE_CHECKING, Any

import numpy as np

from ..models.core.arrays import Floats
from ..models.core.timeline import Timeline
from .blocks import Chart
from .palette import FAINT, INK, MUTED
from .time_axis import time_axis
from .words import number

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_FONT = "DejaVu Sans"
"""It comes with matplotlib, so charts look the same on every machine."""
_FONT_POINTS = 10
_DOTS_PER_INCH = 150
"""More would be sharper, and would make every page and artifact larger."""
_LONGEST_LABEL = 32
"""In characters. A longer name in a legend is shortened."""

# The layout. Fixed margins draw in half the time of a layout engine, and line up the axes of different charts.
_FULL_WIDTH_INCHES = 10.0
_HALF_WIDTH_INCHES = 5.4
_RIGHT_MARGIN_INCHES = 0.3
_BOTTOM_MARGIN_INCHES = 0.32
_TOP_MARGIN_INCHES = 0.12
_X_LABEL_INCHES = 0.22
_PANEL_GAP_INCHES = 0.2
_LEGEND_ROW_INCHES = 0.23
_LEGEND_SYMBOL_INCHES = 0.45
"""The width of a legend's entry without its text."""
_CHARACTER_INCHES = 0.078
"""About the mean width of a character of the font."""


class Canvas:
    """Panels above one another that share their x axis, under one legend.

    Draw with the methods here or on `panels` directly. Users' names go through `key` or `plain`, never to matplotlib.
    """

    def __init__(
        self, *y_labels: str, wide: bool = False, heights: Sequence[float] = (), x_label: str = "", left: float = 0.85
    ) -> None:
        """One panel for each label. `heights` and the `left` margin are in inches."""
        from matplotlib.figure import Figure

        self.wide = wide
        self.figure = Figure(facecolor="white")
        self._heights = list(heights) or [2.0] * len(y_labels)
        self._left = left
        self._bottom = _BOTTOM_MARGIN_INCHES + _X_LABEL_INCHES * bool(x_label)
        self._keys: dict[str, Artist] = {}
        self.panels: list[Axes] = []
        for label in y_labels:
            axes = self.figure.add_axes((0, 0, 1, 1), sharex=self.panels[0] if self.panels else None)
            _style(axes, label)
            axes.tick_params(labelbottom=len(self.panels) == len(y_labels) - 1)
            self.panels.append(axes)
        self.panels[-1].set_xlabel(plain(x_label), color=INK, fontsize=_FONT_POINTS)

    def key(self, label: str, artist: Artist) -> None:
        """Name something in the legend. An empty or repeated label adds nothing."""
        if label:
            self._keys.setdefault(label, artist)

    def steps(self, label: str, edges: Floats, values: Floats, color: str, panel: int = -1, **style: Any) -> None:
        """A value that holds from each edge to the next. NaN leaves a gap."""
        self.line(label, np.repeat(edges, 2)[1:-1], np.repeat(values, 2), color, panel, **style)

    def line(self, label: str, x: Floats, y: Floats, color: str, panel: int = -1, **style: Any) -> None:
        self.key(label, self.panels[panel].plot(x, y, color=color, **{"linewidth": 1.5, **style})[0])

    def step_band(
        self, label: str, edges: Floats, low: Floats, high: Floats, color: str, panel: int = -1, alpha: float = 1.0
    ) -> None:
        self.band(label, np.repeat(edges, 2)[1:-1], np.repeat(low, 2), np.repeat(high, 2), color, panel, alpha)

    def band(
        self, label: str, x: Floats, low: Floats, high: Floats, color: str, panel: int = -1, alpha: float = 1.0
    ) -> None:
        self.key(label, self.panels[panel].fill_between(x, low, high, facecolor=color, alpha=alpha, linewidth=0))

    def over(self, timeline: Timeline) -> None:
        """Make the x axis this timeline's local time, with the hours past its day shaded."""
        time_axis(self.panels[-1], timeline.start, timeline.end, timeline.timezone, 12 if self.wide else 6)
        if timeline.start < timeline.day_end < timeline.end:
            for axes in self.panels:
                axes.axvspan(timeline.day_end, timeline.end, facecolor="#f3f4f6", zorder=0)

    def chart(self, title: str, caption: str = "") -> Chart:
        """The finished image. A name that the font cannot draw gets a number, which the caption explains."""
        undrawable = [label for label in self._keys if not _can_draw(label)]
        aliases = {label: f"({index})" for index, label in enumerate(undrawable, 1)}
        labels = [aliases.get(label) or plain(_shortened(label)) for label in self._keys]
        width = _FULL_WIDTH_INCHES if self.wide else _HALF_WIDTH_INCHES
        columns = _legend_columns(labels, width - self._left)
        top = _TOP_MARGIN_INCHES + _LEGEND_ROW_INCHES * math.ceil(len(labels) / columns)
        height = self._bottom + sum(self._heights) + _PANEL_GAP_INCHES * (len(self.panels) - 1) + top
        self.figure.set_size_inches(width, height)
        panel_top = height - top
        width_share = 1 - (self._left + _RIGHT_MARGIN_INCHES) / width
        for axes, panel_height in zip(self.panels, self._heights, strict=True):
            bottom_share = (panel_top - panel_height) / height
            axes.set_position((self._left / width, bottom_share, width_share, panel_height / height))
            panel_top -= panel_height + _PANEL_GAP_INCHES
        if labels:
            self.figure.legend(
                list(self._keys.values()),
                labels,
                loc="upper left",
                bbox_to_anchor=(self._left / width, 1),
                ncols=columns,
                prop={"family": _FONT, "size": _FONT_POINTS},
                labelcolor=INK,
                frameon=False,
                borderaxespad=0.2,
                borderpad=0,
                handlelength=1.5,
                handletextpad=0.5,
                columnspacing=1.2,
            )
        explained = [f"{alias} is {label}." for label, alias in aliases.items()]
        return Chart(title, png_url(self.figure), " ".join([caption, *explained]).strip(), self.wide)


def png_url(figure: Figure) -> str:
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=_DOTS_PER_INCH, metadata={"Software": None})
    return "data:image/png;base64," + base64.b64encode(buffer.getvalue()).decode()


def plain(text: str) -> str:
    """Text that matplotlib draws as it stands: no mathematics, no hidden legend entry, no missing glyph."""
    drawable = "".join(character if _can_draw(character) else "?" for character in text).replace("$", r"\$")
    return f" {drawable}" if drawable.startswith("_") else drawable


def _can_draw(text: str) -> bool:
    return text.isprintable() and _glyphs().issuperset(map(ord, text))


@cache
def _glyphs() -> frozenset[int]:
    from matplotlib.font_manager import findfont, get_font

    return frozenset(get_font(findfont(_FONT)).get_charmap())


def _shortened(label: str) -> str:
    """Long names tend to differ at their ends, so the middle goes."""
    half = _LONGEST_LABEL // 2
    return label if len(label) <= _LONGEST_LABEL else f"{label[: half - 1]}…{label[-half:]}"


def _legend_columns(labels: Sequence[str], inches: float) -> int:
    """The most columns that fit into this width."""
    widths = np.array([_LEGEND_SYMBOL_INCHES + _CHARACTER_INCHES * len(label) for label in labels])
    fitting = (
        count
        for count in range(len(labels), 1, -1)
        if sum(part.max() for part in np.array_split(widths, count)) <= inches
    )
    return next(fitting, 1)


def _style(axes: Axes, label: str) -> None:
    axes.set_ylabel(plain(label), color=INK, fontsize=_FONT_POINTS, fontfamily=_FONT)
    axes.set_facecolor("white")
    axes.set_axisbelow(True)
    axes.grid(color=FAINT, linewidth=0.7)
    axes.spines[["top", "right", "left"]].set_visible(False)
    axes.spines["bottom"].set_color(MUTED)
    axes.tick_params(length=0, pad=5, labelsize=_FONT_POINTS, labelcolor=INK)
    axes.locator_params(axis="y", nbins="auto", steps=[1, 2, 5, 10])
    axes.yaxis.set_major_formatter(lambda value, _: _tick(value))


def _tick(value: float) -> str:
    return number(value, 6).rstrip("0").rstrip(".")
