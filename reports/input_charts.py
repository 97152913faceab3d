"""Charts of inputs as they were read. A gap is always red."""

from __future__ import annotations

import datetime as dt
import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ..models.core.arrays import Floats
from ..models.core.sessions import Sessions
from ..models.core.shown_input import LOG_GAP_DAYS, ShownInput
from ..models.core.timeline import DAY, HOUR, Timeline, local, midnight, to_stamps
from ..models.core.trace import Trace
from .blocks import Chart
from .charts import Canvas, plain
from .palette import BLUE, RED
from .time_axis import time_ticks

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_DAYS_IN_FULL = 21
"""A longer series is drawn by its daily range and mean, since single steps would merge."""
_MOST_DAYS_DRAWN = 3 * 366
"""Only the latest are drawn, so that each day is at least a dot wide."""
_MOST_TICKS = 8
_LONGEST_KEY = 30
"""In characters: what fits beside the bars of the periods."""
_COLOUR_QUANTILES = (0.01, 0.99)
"""The values at the ends of the colour scale, so that a spike does not turn all else pale."""


def coverage_chart(inputs: Sequence[ShownInput], timezone: str) -> Chart:
    canvas = Canvas("", wide=True, heights=[0.3 * len(inputs) + 0.1], left=2.6)
    (axes,) = canvas.panels
    for row, shown in enumerate(inputs):
        canvas.key("values", axes.fill_between(shown.period, row - 0.3, row + 0.3, facecolor=BLUE, alpha=0.5))
        _mark_gaps(canvas, axes, shown, row - 0.3, row + 0.3)
    keys = [shown.key if len(shown.key) <= _LONGEST_KEY else f"…{shown.key[1 - _LONGEST_KEY :]}" for shown in inputs]
    axes.set_yticks(range(len(inputs)))
    axes.yaxis.set_major_formatter(lambda row, _: plain(keys[round(row)]))
    axes.set_ylim(len(inputs) - 0.5, -0.5)
    _date_axis(axes, min(shown.period[0] for shown in inputs), max(shown.period[1] for shown in inputs), timezone)
    return canvas.chart("The period of each input", "A backtest needs days that all of them cover.")


def input_chart(shown: ShownInput, timezone: str) -> Chart:
    """Its size over the days, and below that its place in the day, where a wrong clock shows."""
    start, end = shown.period
    first = local(max(start, end - _MOST_DAYS_DRAWN * DAY), timezone).date()
    days = Timeline.of_day(first, timezone, 60, until=end).dates
    midnights = np.array([midnight(day, timezone) for day in (*days, days[-1] + dt.timedelta(1))])
    canvas = Canvas(shown.unit, "time of day", wide=True, heights=[1.7, 1.7], left=1.1)
    if isinstance(shown.data, Trace):
        _draw_size(canvas, shown.data, midnights)
        caption = _draw_days(canvas.panels[1], shown.data, midnights, timezone)
    else:
        caption = _draw_sessions(canvas, shown.data, midnights, timezone)
    low, high = canvas.panels[0].get_ylim()
    _mark_gaps(canvas, canvas.panels[0], shown, low, high)
    canvas.panels[0].set_ylim(low, high)
    canvas.panels[1].set_ylim(0, 24)
    canvas.panels[1].set_yticks(range(0, 25, 6))
    canvas.panels[1].yaxis.set_major_formatter(lambda hour, _: f"{hour:02.0f}:00")
    _date_axis(canvas.panels[1], midnights[0], midnights[-1], timezone)
    if start < midnights[0]:
        caption += f" Only the last {len(days):,} days are drawn."
    return canvas.chart(f"{days[0]} to {days[-1]}", caption)


def _draw_size(canvas: Canvas, trace: Trace, midnights: Floats) -> None:
    day_count = len(midnights) - 1
    if day_count <= _MOST_DAYS_IN_FULL or np.median(trace.end - trace.start) > DAY / 2:
        edges = np.union1d(trace.start, trace.end)
        canvas.steps("value", edges, trace.mean(edges[:-1], edges[1:]), BLUE, 0, linewidth=1)
        return
    day = np.searchsorted(midnights, trace.start, side="right") - 1
    daily = pd.Series(trace.value).groupby(day).agg(["min", "max", "mean"]).reindex(range(day_count))
    canvas.step_band("each day's range", midnights, daily["min"].to_numpy(), daily["max"].to_numpy(), BLUE, 0, 0.25)
    canvas.steps("its mean", midnights, daily["mean"].to_numpy(), BLUE, 0, linewidth=1)


def _draw_days(axes: Axes, trace: Trace, midnights: Floats, timezone: str) -> str:
    """A column of colours for each day. Returns the caption."""
    from matplotlib import colormaps

    slot_seconds = HOUR if np.median(trace.end - trace.start) >= HOUR else HOUR / 4
    starts = np.arange(midnights[0], midnights[-1], slot_seconds)
    clock = to_stamps(starts, timezone)
    slot = np.asarray((clock.hour * HOUR + clock.minute * 60) // slot_seconds, dtype=int)
    day = np.searchsorted(midnights, starts, side="right") - 1
    values = trace.mean(starts, starts + slot_seconds)
    is_gap = np.isnan(values) & (starts >= trace.start[0]) & (starts + slot_seconds <= trace.end[-1])
    low, high = np.quantile(trace.value, _COLOUR_QUANTILES)
    colours = np.zeros((round(DAY / slot_seconds), len(midnights) - 1, 4))
    colours[slot, day] = colormaps["Blues"]((values - low) / (high - low or 1))
    colours[slot[is_gap], day[is_gap]] = [*(channel / 255 for channel in bytes.fromhex(RED[1:])), 1]
    extent = midnights[0], midnights[-1], 0, 24
    axes.imshow(colours, origin="lower", extent=extent, aspect="auto", interpolation="nearest", zorder=2)
    return f"Below, each day is a column, from pale at {low:,.4g} to dark at {high:,.4g}."


def _draw_sessions(canvas: Canvas, log: Sessions, midnights: Floats, timezone: str) -> str:
    """Returns the caption."""
    daily_kwh = np.histogram(log.arrival, midnights, weights=log.energy_kwh)[0]
    canvas.step_band("energy, by day of arrival", midnights, np.zeros(len(daily_kwh)), daily_kwh, BLUE, 0, 0.6)
    clock = to_stamps(log.arrival, timezone)
    dot_points = float(np.clip(150 / np.sqrt(len(log)), 1.5, 5))
    hours = np.asarray(clock.hour + clock.minute / 60)
    style = {"linestyle": "", "marker": "o", "markersize": dot_points, "markeredgewidth": 0, "alpha": 0.6}
    canvas.line("an arrival", log.arrival, hours, BLUE, 1, **style)
    return f"A gap is a time of over {LOG_GAP_DAYS} days with no arrival."


def _mark_gaps(canvas: Canvas, axes: Axes, shown: ShownInput, low: float, high: float) -> None:
    """Each has an outline, so that one of a single step shows in a year."""
    start, end = shown.gaps
    if len(start):
        bars = list(zip(start, end - start, strict=True))
        canvas.key("gap", axes.broken_barh(bars, (low, high - low), color=RED, alpha=0.45, linewidth=0.6, zorder=1.5))


def _date_axis(axes: Axes, start: float, end: float, timezone: str) -> None:
    """Over several months the ticks name the year, since exports of different years are a usual mistake."""
    months = pd.date_range(local(start, timezone).date(), local(end, timezone).date(), freq="MS")
    if len(months) < 3:
        ticks = time_ticks(start, end, timezone, _MOST_TICKS)
    else:
        spaced = months[:: math.ceil(len(months) / _MOST_TICKS)]
        ticks = {midnight(month.date(), timezone): f"{month:%b %Y}" for month in spaced}
    axes.set_xticks(list(ticks), list(ticks.values()))
    axes.set_xlim(start, end)
