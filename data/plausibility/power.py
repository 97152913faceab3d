"""Loads, sources and the grid's meter against the connection, their ratings and their own forecasts."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ...models.core.inputs import Inputs, source_name
from ...models.core.schema.asset import ForecastAsset, Renewable
from ...models.core.schema.site import Site
from ...models.core.schema.sources import Series, TimeOfUse
from ...models.core.timeline import HOUR
from ...models.core.trace import Trace
from .doubt import FAR_BEYOND, PEAK_QUANTILE, THOUSAND_TIMES_TOO_LARGE, Doubt

_THOUSAND_TIMES_TOO_SMALL = 1 / 800
"""Times a rating or a limit. It leaves room for odd sites, and still catches MW that were read as kW."""
_APART = 3.0
"""Times, between the means of a forecast and its meter. kWh per quarter-hour that are read as kW make it 4."""
_LEAST_SHARED_HOURS = 14 * 24
"""Over a shorter time, snow, an outage or a holiday can part a meter from its forecast as far."""
_RISING_SHARE = 0.5
"""Values that never fall, and rise in this share of their steps, are a meter's running count."""


@dataclass(frozen=True)
class _Ceiling:
    """The most that a series should reach."""

    kw: float
    words: str
    """Such as "its rating is"."""
    key: str
    """The key that sets it."""
    is_strict: bool = True
    """False if a real site can pass it, so that only a wrong unit is looked for."""


def power_doubts(site: Site, inputs: Inputs) -> Iterator[Doubt]:
    limit_kw = _peak_kw(inputs, "grid.import_limit_kw", site.grid.import_limit_kw, 1.0)
    firm_kw = limit_kw + site.firm_supply_kw + sum(storage.discharge_kw for storage in site.storages)
    supply = _Ceiling(firm_kw, "the site can supply", "grid.import_limit_kw", is_strict=False)
    with_sources = _Ceiling(
        firm_kw + sum(_most_output_kw(source, inputs) for source in site.renewables), supply.words, supply.key
    )
    for asset in site.forecast_assets:
        rating = None
        if isinstance(asset, Renewable) and asset.rating_kw:
            rating = _Ceiling(asset.rating_kw, "its rating is", f"{asset.name}.{asset.rating_key}")
            if firm_kw and rating.kw > THOUSAND_TIMES_TOO_LARGE * firm_kw:
                finding = f"makes {rating.kw:,.0f} kW, but {supply.words} {firm_kw:,.6g} kW"
                yield Doubt("site file", rating.key, finding, "If it is in W, write it in kW.")
        doubts: list[Doubt] = []
        for key, series in _power_series(asset):
            ceiling = with_sources if asset.is_load else rating or supply
            doubts += _too_large(inputs, key, series, ceiling)
            # A dull or calm day leaves a source next to nothing, so only its rating can show that it is too small.
            if size := supply if asset.is_load else rating:
                doubts += _too_small(inputs, key, series, size)
        yield from doubts or _apart_from_forecast(asset, inputs)
    if (meter := site.grid.measured_kw) is not None:
        either_way_kw = max(limit_kw, _peak_kw(inputs, "grid.export_limit_kw", site.grid.export_limit_kw, 1.0))
        connection = _Ceiling(either_way_kw, "the connection carries", "grid.import_limit_kw")
        yield from _too_large(inputs, "grid.measured_kw", meter, connection)
        yield from _too_small(inputs, "grid.measured_kw", meter, connection)


def _power_series(asset: ForecastAsset) -> list[tuple[str, Series]]:
    given = {"forecast_kw": asset.forecast_kw, "measured_kw": asset.measured_kw}
    return [(f"{asset.name}.{key}", series) for key, series in given.items() if series is not None]


def _peak_kw(inputs: Inputs, key: str, series: Series, quantile: float = PEAK_QUANTILE) -> float:
    """In either direction. It is 0 for a file that was not read."""
    if isinstance(series, TimeOfUse):
        return max(series.all_values)
    if isinstance(series, float):
        return series
    size_kw = np.abs(inputs.traces[key].value) if key in inputs.traces else np.empty(0)
    return float(np.quantile(size_kw[size_kw > 0], quantile)) if size_kw.any() else 0.0


def _most_output_kw(source: Renewable, inputs: Inputs) -> float:
    return source.rating_kw or max((_peak_kw(inputs, key, series) for key, series in _power_series(source)), default=0)


def _too_large(inputs: Inputs, key: str, series: Series, ceiling: _Ceiling) -> Iterator[Doubt]:
    peak_kw, trace = _peak_kw(inputs, key, series), inputs.traces.get(key)
    # A number in the site file was meant, unless its unit is wrong. The plan reports what then goes unserved.
    allowed = FAR_BEYOND if ceiling.is_strict and trace is not None else THOUSAND_TIMES_TOO_LARGE
    if ceiling.kw and peak_kw > allowed * ceiling.kw:
        cause = _why_too_large(trace, peak_kw / ceiling.kw) if trace is not None else "If it is in W, write it in kW."
        advice = f"{cause} Otherwise check {ceiling.key}."
        yield Doubt(source_name(series), key, _finding(peak_kw, ceiling), advice)


def _why_too_large(trace: Trace, times: float) -> str:
    changes = np.diff(trace.value)
    if len(changes) and (changes >= 0).all() and (changes > 0).mean() > _RISING_SHARE:
        return "Its values only rise. If they are a meter's running count, set cumulative = true."
    if THOUSAND_TIMES_TOO_LARGE < times <= 1000 * FAR_BEYOND:
        return 'If its values are in W, or in Wh per interval, set unit = "W" or "Wh".'
    if times * np.median(trace.end - trace.start) / HOUR <= FAR_BEYOND:
        return 'If its values are kW that are read as kWh per interval, set unit = "kW".'
    return "It may be another meter's: check column and scale."


def _too_small(inputs: Inputs, key: str, series: Series, size: _Ceiling) -> Iterator[Doubt]:
    if 0 < (peak_kw := _peak_kw(inputs, key, series)) < _THOUSAND_TIMES_TOO_SMALL * size.kw:
        cause = "If it is in MW, write it in kW."
        if key in inputs.traces:
            cause = "If its values are in MW, or in kW that are read as W, set unit."
        yield Doubt(source_name(series), key, _finding(peak_kw, size), f"{cause} Otherwise check {size.key}.")


def _finding(peak_kw: float, ceiling: _Ceiling) -> str:
    peak = f"{peak_kw:,.0f}" if peak_kw >= 100 else f"{peak_kw:.3g}"
    return f"reaches {peak} kW, but {ceiling.words} {ceiling.kw:,.6g} kW"


def _apart_from_forecast(asset: ForecastAsset, inputs: Inputs) -> Iterator[Doubt]:
    key = f"{asset.name}.measured_kw"
    meter, forecast = inputs.traces.get(key), inputs.traces.get(f"{asset.name}.forecast_kw")
    if meter is None or forecast is None or asset.measured_kw is None:
        return
    forecast_kw = forecast.mean(meter.start, meter.end)
    hours = np.where(np.isnan(forecast_kw), 0, meter.end - meter.start) / HOUR
    measured_kwh, forecast_kwh = meter.value @ hours, np.nan_to_num(forecast_kw) @ hours
    if hours.sum() < _LEAST_SHARED_HOURS or min(measured_kwh, forecast_kwh) <= 0:
        return
    if not 1 / _APART < (times := measured_kwh / forecast_kwh) < _APART:
        advice = "One of them may be in another unit, such as kWh per interval for kW: check unit and scale of both."
        yield Doubt(source_name(asset.measured_kw), key, f"is {times:.3g} times its forecast on average", advice)
