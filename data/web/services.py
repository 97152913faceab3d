"""What each web service is asked for a period."""

import os
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

import pandas as pd

from ...models.core.errors import BadInput
from ...models.core.schema.sources import Kind, WebSeries
from . import open_meteo
from .bidding_zones import EIC_CODES
from .client import TOKEN_PARAMETERS, WebRequest
from .open_meteo import PastWeather

TOKEN_VARIABLES = {"entsoe": "ENTSOE_API_TOKEN", "open-meteo": "OPEN_METEO_API_KEY"}
"""By service: the environment variable that holds its token."""
_DAY = pd.Timedelta(days=1)

Queries = Iterator[dict[str, str]]
_LONGEST_REQUEST_DAYS = 366
"""NASA POWER and Energy-Charts are asked for a year at a time."""
_LONGEST_ENTSOE_REQUEST_DAYS = 45
"""A reply holds at most 100 time series, and a day may have two."""


def _pieces(start: pd.Timestamp, end: pd.Timestamp, days: int) -> Iterator[tuple[pd.Timestamp, pd.Timestamp]]:
    """The period cut into pieces of at most so many days."""
    while start < end:
        yield start, min(start + days * _DAY, end)
        start += days * _DAY


def _place(source: WebSeries) -> dict[str, str]:
    return {"latitude": str(source.latitude), "longitude": str(source.longitude)}


def _nasa_power(source: WebSeries, variable: str, start: pd.Timestamp, end: pd.Timestamp) -> Queries:
    """NASA POWER has only the past, from 2001, and gives local solar time unless it is asked for UTC."""
    start, end = max(start.floor("D"), pd.Timestamp("2001-01-01", tz="UTC")), min(end, pd.Timestamp.now("UTC"))
    for first, last in _pieces(start, end, _LONGEST_REQUEST_DAYS):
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
    for first, last in _pieces(start.floor("h"), end.ceil("h"), _LONGEST_ENTSOE_REQUEST_DAYS):
        yield {
            "documentType": "A44",
            "in_Domain": code,
            "out_Domain": code,
            "periodStart": f"{first:%Y%m%d%H%M}",
            "periodEnd": f"{last:%Y%m%d%H%M}",
            "contract_MarketAgreement.type": "A01",
        } | ({"classificationSequence_AttributeInstanceComponent.position": "1"} if two_auctions else {})


def _energy_charts(source: WebSeries, variable: str, start: pd.Timestamp, end: pd.Timestamp) -> Queries:
    """Energy-Charts takes dates in the bidding zone's local time, which runs up to three hours ahead of UTC."""
    for first, last in _pieces(start, end, _LONGEST_REQUEST_DAYS):
        last += pd.Timedelta(hours=3)
        yield {"bzn": str(source.bidding_zone), "start": f"{first:%Y-%m-%d}", "end": f"{last:%Y-%m-%d}"}


@dataclass(frozen=True)
class Service:
    base_url: str
    path: str
    variables: Mapping[Kind, str]
    """What it offers, under the name that its reply uses."""


SERVICES = {
    "open-meteo": Service(
        open_meteo.BASE_URL,
        open_meteo.PATH,
        {"irradiance": "shortwave_radiation", "temperature": "temperature_2m", "wind_speed": "wind_speed_10m"},
    ),
    "nasa-power": Service(
        "https://power.larc.nasa.gov",
        "/api/temporal/hourly/point",
        {"irradiance": "ALLSKY_SFC_SW_DWN", "temperature": "T2M", "wind_speed": "WS10M"},
    ),
    "entsoe": Service("https://web-api.tp.entsoe.eu", "/api", {"price": "value"}),
    "energy-charts": Service("https://api.energy-charts.info", "/price", {"price": "price"}),
}
_QUERIES = {"nasa-power": _nasa_power, "entsoe": _entsoe, "energy-charts": _energy_charts}


def requests_for(
    source: WebSeries, kind: Kind, start: pd.Timestamp, end: pd.Timestamp, past: PastWeather, timezone: str
) -> list[WebRequest]:
    """The requests that together cover the period from `start` to `end`."""
    name, service = source.service, SERVICES[source.service]
    if kind not in service.variables:
        raise BadInput(f"{name}: offers {', '.join(service.variables)}, but no {kind}. Set another service, or a file.")
    token = os.environ.get(TOKEN_VARIABLES[name], "").strip() if name in TOKEN_VARIABLES else ""
    if name == "entsoe" and not token:
        raise BadInput(f"entsoe: needs a token. Put yours in the environment variable {TOKEN_VARIABLES[name]}.")
    url = (source.base_url or service.base_url).rstrip("/").removesuffix(service.path) + service.path
    variable = source.variable or service.variables[kind]
    common = WebRequest(name, url, {}, variable, token or None, TOKEN_PARAMETERS.get(name, ""))
    start, end = start.tz_convert("UTC"), end.tz_convert("UTC")
    if name == "open-meteo":
        return list(open_meteo.requests(replace(common, parameters=_place(source)), start, end, past, timezone))
    return [replace(common, parameters=query) for query in _QUERIES[name](source, variable, start, end)]
