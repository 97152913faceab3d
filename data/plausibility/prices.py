"""Prices against what a kWh can cost in the site's currency."""

from collections.abc import Iterator

import numpy as np

from ...models.core.inputs import Inputs, source_name
from ...models.core.schema.site import Site
from ...models.core.schema.sources import FileSeries, Series, TimeOfUse, WebSeries
from .doubt import Doubt

_PER_EURO = {
    currency: per_euro
    for per_euro, currencies in {
        1: "EUR USD GBP CHF CAD AUD NZD SGD",
        4: "PLN RON BRL ILS SAR AED MYR",
        10: "NOK SEK DKK CNY HKD",
        30: "CZK ZAR MXN THB TWD",
        100: "INR JPY ISK KES PHP RSD",
        400: "HUF",
        1500: "KRW",
    }.items()
    for currency in currencies.split()
}
"""Roughly how many make a euro. Only the order of magnitude counts. Prices in other currencies are not judged."""
_DEAREST_EUROS = 5.0
"""Per kWh, as a usual price. Fast charging and diesel cost under 1, and a price in cents or per MWh is over 5."""
_CHEAPEST_EUROS = 0.0005
"""Per kWh, as a usual price. A market in a wet Nordic summer stays above it, and a thousandth of a tariff below."""


def price_doubts(site: Site, inputs: Inputs) -> Iterator[Doubt]:
    currency = site.currency.upper()
    if currency not in _PER_EURO:
        return
    for key, series, measures in (*site.terms(), *site.terms(afterwards=True)):
        if measures.kind != "price" or not (price := _usual_price(inputs, key, series)):
            continue
        euros, finding = price / _PER_EURO[currency], f"is usually {price:.4g} {currency} per kWh"
        advice = None
        if isinstance(series, FileSeries | WebSeries):
            if euros > _DEAREST_EUROS:
                advice = f'If it is per MWh or in cents, set unit = "{currency}/MWh" or "ct/kWh".'
            elif euros < _CHEAPEST_EUROS:
                advice = "It may be divided by 1,000 twice: unit converts to a price per kWh, and needs no scale."
            if advice and isinstance(series, WebSeries):
                advice = "A service's prices are converted to per kWh already: check scale."
        elif euros > _DEAREST_EUROS:
            advice = "If it is per MWh or in cents, divide it by 1,000 or by 100."
        if advice:
            yield Doubt(source_name(series), key, finding, f"{advice} Otherwise check the site's currency.")


def _usual_price(inputs: Inputs, key: str, series: Series) -> float:
    """The median size of the prices that are not zero. A fee on top is left out, as it would hide a tiny price."""
    if isinstance(series, FileSeries | WebSeries):
        prices = inputs.traces[key].value - series.offset if key in inputs.traces else np.empty(0)
    else:
        prices = np.array(series.all_values if isinstance(series, TimeOfUse) else [series])
    return float(np.median(np.abs(prices[prices != 0]))) if prices.any() else 0.0
