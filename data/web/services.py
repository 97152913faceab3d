"""What each web service is asked for a period."""

import os
import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass

import pandas as pd

from ...models.errors import BadInput
from ...models.schema.sources import Kind, WebSeries
from .bidding_zones import EIC_CODES
from .client import Request

TOKEN_VARIABLE = "ENTSOE_API_TOKEN"
_DAY = pd.Timedelta(days=1)

Queries = Iterator[dict[str, str]]


def _pieces(start: pd.Timestamp, end: pd.Timestamp, days: int) -> Iterator[tuple[pd.Timestamp, pd.Timestamp]]:
    while start < end:
        yield start, min(start + days * _DAY, end)
        start += days * _DAY


def _place(source: WebSeries) -> dict[str, str]:
    return {"latitude": str(source.latitude), "longitude": str(source.longitude)}


def _open_meteo(source: WebSeries, variable: str, start: pd.Timestamp, end: pd.Timestamp) -> Queries:
    """It counts days from today, up to 92 back and 16 ahead. An hour's radiation is stamped with its end."""
    today = pd.Timestamp.now("UTC").floor("D")
    if end > today - 92 * _DAY and start < today + 16 * _DAY:
        yield _place(source) | {
            "hourly": variable,
            "past_days": str(min(max((today - start.floor("D")).days, 0), 92)),
            "forecast_days": str(min(max((end.ceil("h") - today).days + 1, 1), 16)),
            "timeformat": "unixtime",
            "wind_speed_unit": "ms",
        }


def _nasa_power(source: WebSeries, variable: str, start: pd.Timestamp, end: pd.Timestamp) -> Queries:
    """History only, from 2001, and in local solar time unless told otherwise."""
    start, end = max(start.floor("D"), pd.Timestamp("2001-01-01", tz="UTC")), min(end, pd.Timestamp.now("UTC"))
    for first, last in _pieces(start, end, 366):
        yield _place(source) | {
            "parameters": variable,
            "community": "RE",
            "start": f"{first:%Y%m%d}",
            "end": f"{last.ceil('D') - _DAY:%Y%m%d}",
            "format": "JSON",
            "time-standard": "UTC",
        }


def _entsoe(source: WebSeries, variable: str, start: pd.Timestamp, end: pd.Timestamp) -> Queries:
    zone = str(source.bidding_zone).upper().replace("_", "-")
    code = EIC_CODES.get(zone, zone)
    if not re.fullmatch(r"\d\d[A-Z][A-Z0-9-]{13}", code):
        raise BadInput(f"entsoe: {zone!r} is unknown. Set bidding_zone to an EIC code or to {', '.join(EIC_CODES)}.")
    # These two zones publish a second, local auction.
    two_auctions = code in (EIC_CODES["DE-LU"], EIC_CODES["AT"])
    # A reply holds at most 100 time series, and a day may have two.
    for first, last in _pieces(start.floor("h"), end.ceil("h"), 45):
        yield {
            "documentType": "A44",
            "in_Domain": code,
            "out_Domain": code,
            "periodStart": f"{first:%Y%m%d%H%M}",
            "periodEnd": f"{last:%Y%m%d%H%M}",
            "contract_MarketAgreement.type": "A01",
        } | ({"classificationSequence_AttributeInstanceComponent.position": "1"} if two_auctions else {})


def _energy_charts(source: WebSeries, variable: str, start: pd.Timestamp, end: pd.Timestamp) -> Queries:
    """Its dates are the zone's own, which run up to three hours ahead of UTC."""
    for first, last in _pieces(start, end, 366):
        last += pd.Timedelta(hours=3)
        yield {"bzn": str(source.bidding_zone), "start": f"{first:%Y-%m-%d}", "end": f"{last:%Y-%m-%d}"}


@dataclass(frozen=True)
class Service:
    base_url: str
    path: str
    variables: Mapping[Kind, str]
    """What it offers, under the name that its reply uses."""
    queries: Callable[[WebSeries, str, pd.Timestamp, pd.Timestamp], Queries]
    forecasts: bool = False
    """Whether its answer for a period may still change."""


SERVICES = {
    "open-meteo": Service(
        "https://api.open-meteo.com",
        "/v1/forecast",
        {"irradiance": "shortwave_radiation", "temperature": "temperature_2m", "wind_speed": "wind_speed_10m"},
        _open_meteo,
        forecasts=True,
    ),
    "nasa-power": Service(
        "https://power.larc.nasa.gov",
        "/api/temporal/hourly/point",
        {"irradiance": "ALLSKY_SFC_SW_DWN", "temperature": "T2M", "wind_speed": "WS10M"},
        _nasa_power,
    ),
    "entsoe": Service("https://web-api.tp.entsoe.eu", "/api", {"price": "value"}, _entsoe),
    "energy-charts": Service("https://api.energy-charts.info", "/price", {"price": "price"}, _energy_charts),
}


def requests_for(source: WebSeries, kind: Kind, start: pd.Timestamp, end: pd.Timestamp) -> list[Request]:
    name, service = source.service, SERVICES[source.service]
    if kind not in service.variables:
        raise BadInput(f"{name}: offers {', '.join(service.variables)}, but no {kind}. Set another service, or a file.")
    token = os.environ.get(TOKEN_VARIABLE, "").strip() if name == "entsoe" else None
    if token == "":
        raise BadInput(f"entsoe: needs a token. Put yours in the environment variable {TOKEN_VARIABLE}.")
    url = (source.base_url or service.base_url).rstrip("/").removesuffix(service.path) + service.path
    variable = source.variable or service.variables[kind]
    queries = service.queries(source, variable, start.tz_convert("UTC"), end.tz_convert("UTC"))
    return [Request(name, url, query, variable, token) for query in queries]
