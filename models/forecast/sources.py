"""Which series say what an asset will do or has done, and their values under the gap rules."""

from __future__ import annotations

import contextlib
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..assets.registry import kind_of
from ..assets.renewable.kind import RenewableKind
from ..core.arrays import Floats, runs
from ..core.errors import BadInput
from ..core.inputs import Inputs, source_name
from ..core.schema.asset import ForecastAsset, Renewable
from ..core.schema.demands import Demands
from ..core.schema.sources import FileSeries, Series, WebSeries
from ..core.timeline import DAY, Timeline, local, local_label
from ..core.trace import Trace
from ..core.words import counted
from .gaps import around, bridge_short_gaps, materially_negative, select
from .result import Remarks

_REPEAT_FROM_DAYS = 7
"""How far back a supplied forecast is searched for a day to repeat past midnight."""
_WRONG_SIGN_SHARE = 0.1
"""A series has the wrong sign only if this share of its values is clearly negative. A few spikes are not enough."""
_WRONG_SIGN_BELOW = -1
"""In kW, or the weather's unit: what is clearly negative. The trickle that a roof draws under snow is not."""


@dataclass(frozen=True, eq=False)
class Column:
    """One series of a site."""

    key: str
    series: Series
    trace: Trace | None
    """None for a number or a time-of-use table, which is known at all times."""
    timezone: str
    holidays: str | None

    @classmethod
    def of(cls, site: Demands, inputs: Inputs, key: str, series: Series | None) -> Column | None:
        if series is None:
            return None
        trace = inputs.traces[key] if isinstance(series, FileSeries | WebSeries) else None
        return cls(key, series, trace, site.timezone, site.holidays)

    @property
    def name(self) -> str:
        return source_name(self.series)

    @property
    def signed(self) -> bool:
        return self.key.startswith("weather.") and self.key.endswith("temperature")

    def ahead(self, timeline: Timeline, remarks: Remarks) -> Floats:
        """As a forecast: NaN in the day's long gaps, and past midnight the latest day again where it has none."""
        if self.trace is None:
            return Inputs().sample(self.key, self.series, timeline, self.holidays)
        trace, gaps = bridge_short_gaps(around(self.trace, timeline.start - _REPEAT_FROM_DAYS * DAY, timeline.end))
        self._report_bridged(gaps, timeline.start, timeline.end, timeline.start, remarks)
        inputs, steps = Inputs({self.key: trace}), timeline.day_steps
        values = inputs.sample(self.key, self.series, timeline, self.holidays)
        if np.isnan(values[steps:]).any() and not np.isnan(values[:steps]).all():
            # It fails only if the day has gaps of its own, and the caller deals with all of them at once.
            with contextlib.suppress(BadInput):
                values[steps:], repeated = inputs.sample_or_repeat(
                    self.key, self.series, timeline.with_edges(timeline.edges[steps:]), self.holidays
                )
                remarks.warnings += repeated
        if self.signed:
            return values
        if (wrong := materially_negative(values, self.trace)).any():
            step = int(np.argmax(wrong))
            raise BadInput(
                f"{self.name}: {self.key} is {values[step]:g} at {timeline.label(timeline.edges[step])}, and cannot "
                "be negative. Correct the value, or set scale = -1 if the file counts the other way."
            )
        return np.maximum(values, 0)

    def over(
        self, start: Floats, end: Floats, remarks: Remarks, known_by: float = np.inf, warn_from: float = -np.inf
    ) -> Floats:
        """As a record: the mean from each `start` to its `end`, NaN in long gaps.

        Faults before `warn_from` are noted rather than warned of.
        """
        first, last = float(start.min()), float(end.max())
        if self.trace is None:
            steps = Timeline(np.union1d(start, end), self.timezone, local(first, self.timezone).date())
            values = Inputs().sample(self.key, self.series, steps, self.holidays)[np.searchsorted(steps.edges, start)]
            return np.where(end <= known_by, values, np.nan)
        known = self.trace.before(known_by)
        trace = around(known, first - DAY, last + DAY)
        if not self.signed:
            trace = self._without_negatives(trace, known, first, last, warn_from, remarks)
        trace, gaps = bridge_short_gaps(trace)
        self._report_bridged(gaps, first, last, warn_from, remarks)
        values = trace.mean(start, end)
        return values if self.signed else np.maximum(values, 0)

    def _without_negatives(
        self, trace: Trace, known: Trace, first: float, last: float, warn_from: float, remarks: Remarks
    ) -> Trace:
        wrong = materially_negative(trace.value, known)
        negatives = select(trace, wrong & (trace.end > first) & (trace.start < last))
        if len(negatives):
            latest = f"{negatives.value[-1]:g} at {self._label(negatives.start[-1])}"
            if known.value.sum() < 0 and np.quantile(known.value, _WRONG_SIGN_SHARE) < _WRONG_SIGN_BELOW:
                raise BadInput(
                    f"{self.name}: {self.key} is mostly negative, such as {latest}. Load and generation both count "
                    "as positive: set scale = -1 if the file counts the other way."
                )
            remarks.add(
                f"{self.name}: {self.key} has {counted(len(negatives), 'negative value')}, the latest {latest}. "
                "They count as gaps. Check that the meter measures this asset alone.",
                urgent=negatives.end[-1] > warn_from,
            )
        return select(trace, ~wrong)

    def _report_bridged(self, gaps: Trace, first: float, last: float, warn_from: float, remarks: Remarks) -> None:
        gaps = select(gaps, (gaps.end > first) & (gaps.start < last))
        if len(gaps):
            remarks.add(
                f"{self.name}: {counted(len(gaps), 'short gap')} in {self.key} filled by a straight line, the latest "
                f"from {self._label(gaps.start[-1])} to {self._label(gaps.end[-1])}.",
                # Many PV meters skip a reading at night; zero between zeros is nothing to wake anyone for.
                urgent=bool(((gaps.end > warn_from) & ((gaps.value != 0) | (warn_from <= first))).any()),
            )

    def _label(self, instant: float) -> str:
        return local_label(instant, self.timezone)


@dataclass(frozen=True, eq=False)
class PowerEstimate:
    """An asset's power: a series of its own, or weather and the physics that turn it into power."""

    columns: tuple[Column, ...]
    convert: Callable[[Floats, list[Floats]], Floats]
    """From each interval's middle and the columns' values."""
    description: str
    sized: bool = True
    """False if it gives only a shape, because the asset's rating is not stated."""

    def over(
        self, start: Floats, end: Floats, remarks: Remarks, known_by: float = np.inf, warn_from: float = -np.inf
    ) -> Floats:
        values = [column.over(start, end, remarks, known_by, warn_from) for column in self.columns]
        return self.convert((start + end) / 2, values)

    def ahead(self, timeline: Timeline, remarks: Remarks) -> tuple[Floats, str]:
        """Its power, and what is lacking where that is NaN."""
        values = [column.ahead(timeline, remarks) for column in self.columns]
        lacking = [
            lacks(column, column_values, timeline)
            for column, column_values in zip(self.columns, values, strict=True)
            if np.isnan(column_values).any()
        ]
        return self.convert((timeline.edges[:-1] + timeline.edges[1:]) / 2, values), "; ".join(lacking)


def lacks(column: Column, values: Floats, timeline: Timeline) -> str:
    """The start of a message that names the first gap in `values`."""
    spans = runs(np.isnan(values))
    more = f" and {counted(len(spans) - 1, 'later gap')}" if len(spans) > 1 else ""
    return f"{column.name}: no {column.key} from {timeline.span(*spans[0])}{more}"


def forecast_source(site: Demands, inputs: Inputs, asset: ForecastAsset) -> PowerEstimate | None:
    supplied = Column.of(site, inputs, f"{asset.name}.forecast_kw", asset.forecast_kw)
    return (
        _direct(supplied, "the supplied forecast") if supplied else weather_source(site, inputs, asset, measured=False)
    )


def measured_source(site: Demands, inputs: Inputs, asset: ForecastAsset) -> PowerEstimate | None:
    if meter := Column.of(site, inputs, f"{asset.name}.measured_kw", asset.measured_kw):
        return _direct(meter, "its meter")
    source = weather_source(site, inputs, asset, measured=True)
    return source if source and source.sized else None


def weather_source(site: Demands, inputs: Inputs, asset: ForecastAsset, *, measured: bool) -> PowerEstimate | None:
    prefix, word = ("measured_", "measured") if measured else ("", "forecast")
    if not (isinstance(asset, Renewable) and isinstance(kind := kind_of(asset), RenewableKind)):
        return None
    model = kind.weather_model(asset, site)
    if not (driver := weather_column(site, inputs, f"{prefix}{model.driver}")):
        return None
    description = f"power from {word} {model.driver.replace('_', ' ')}"
    air = None
    if model.uses_temperature:
        air = weather_column(site, inputs, f"{prefix}temperature") or weather_column(site, inputs, "temperature")
        description += " and temperature" if air else " in air of an assumed 20 °C"
    return PowerEstimate(
        (driver, air) if air else (driver,),
        lambda middle, values: model.power_kw(middle, values[0], values[1] if air else None),
        description,
        sized=asset.rating_kw is not None,
    )


def weather_column(site: Demands, inputs: Inputs, key: str) -> Column | None:
    return Column.of(site, inputs, f"weather.{key}", getattr(site.weather, key))


def _direct(column: Column, description: str) -> PowerEstimate:
    return PowerEstimate((column,), lambda _, values: values[0], description)
