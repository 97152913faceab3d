"""A study's data frames as tables and charts."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from ...models.core.timeline import Timeline, to_seconds
from ..blocks import Chart, ReportTable
from ..charts import Canvas, plain
from ..palette import MUTED, SERIES
from ..words import number


def table(frame: pd.DataFrame, /, **columns: str | tuple[str, int]) -> ReportTable:
    """The named columns of a frame. A column of text is given its heading, and one of numbers (heading, decimals)."""
    rows = [
        [
            str(values[key]) if isinstance(heading, str) else _figure(values[key], heading[1])
            for key, heading in columns.items()
        ]
        for values in frame.to_dict("records")
    ]
    header = [heading if isinstance(heading, str) else heading[0] for heading in columns.values()]
    return ReportTable(header, rows, text_columns=sum(isinstance(heading, str) for heading in columns.values()))


def with_total(report_table: ReportTable) -> ReportTable:
    """With its last row set apart."""
    return replace(report_table, rows=report_table.rows[:-1], total=report_table.rows[-1])


def _figure(value: object, decimals: int) -> str:
    return number(value, decimals) if isinstance(value, int | float) and np.isfinite(value) else ""


def lines(
    frame: pd.DataFrame, x: str, y: str, by: str, title: str, labels: tuple[str, str], caption: str = ""
) -> Chart:
    """A line of `y` over `x` for each value of `by`. `labels` name the two axes."""
    canvas = Canvas(labels[1], x_label=labels[0], left=1.05)
    groups = list(frame.groupby(by, sort=False))
    for index, (color, (name, rows)) in enumerate(zip(SERIES, groups, strict=False)):
        # Later markers are smaller, so that lines which coincide all stay visible.
        size = 3.5 + 1.5 * (len(groups) - 1 - index)
        canvas.line(str(name), rows[x].to_numpy(), rows[y].to_numpy(), color, marker="o", markersize=size)
    canvas.panels[0].set_xticks(sorted(set(frame[x])))
    return canvas.chart(title, caption)


def distributions(frame: pd.DataFrame, y: str, by: str, title: str, label: str) -> Chart:
    """For each value of `by`, its values of `y` from the lowest to the highest."""
    canvas = Canvas(label, x_label="Days, from the cheapest to the dearest")
    for color, (name, rows) in zip(SERIES, frame.groupby(by, sort=False), strict=False):
        canvas.line(str(name), np.arange(1.0, len(rows) + 1), np.sort(rows[y]), color)
    return canvas.chart(title)


def bars(frame: pd.DataFrame, x: str, y: str, by: str, title: str, label: str, caption: str = "") -> Chart:
    """For each value of `x`, a bar for each value of `by`."""
    canvas = Canvas(label)
    axes = canvas.panels[0]
    names = list(dict.fromkeys(frame[x]))
    groups = list(frame.groupby(by, sort=False))
    width = 0.8 / len(groups)
    for index, (color, (name, rows)) in enumerate(zip(SERIES, groups, strict=False)):
        places = rows[x].map(names.index) + (index + 0.5) * width - 0.4
        canvas.key(str(name), axes.bar(places, rows[y], width, color=color)[0])
    axes.set_xticks(range(len(names)), [plain(str(name)) for name in names])
    axes.grid(axis="x", visible=False)
    axes.axhline(0, color=MUTED, linewidth=0.8)
    return canvas.chart(title, caption)


def profiles(
    times: pd.Series,
    curves: Mapping[str, pd.Series],
    title: str,
    caption: str = "",
    dashed: Sequence[str] = (),
    *,
    wide: bool = False,
) -> Chart:
    """Power over time. `times` are the starts of equally long steps."""
    starts = to_seconds(times)
    first = times.iloc[0]
    timeline = Timeline(np.append(starts, 2 * starts[-1] - starts[-2]), str(first.tz), first.date())
    canvas = Canvas("kW", wide=wide)
    for color, (name, kw) in zip(SERIES, curves.items(), strict=False):
        canvas.steps(name, timeline.edges, kw.to_numpy(), color, linestyle="--" if name in dashed else "-")
    canvas.over(timeline)
    return canvas.chart(title, caption)


def profiles_by(frame: pd.DataFrame, y: str, by: str, title: str, caption: str = "", *, wide: bool = False) -> Chart:
    """A curve of `y` for each value of `by`."""
    curves = frame.pivot(index="time", columns=by, values=y)
    named = {str(name): curves[name] for name in dict.fromkeys(frame[by])}
    return profiles(curves.index.to_series(), named, title, caption, wide=wide)
