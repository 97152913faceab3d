"""ENTSO-E, Energy-Charts and Open-Meteo as their documentation describes them, on loopback."""

import json
import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qsl, urlsplit

import pandas as pd

HOUR, DAY = pd.Timedelta(hours=1), pd.Timedelta(days=1)
DAY_AHEAD, LATEST = 100.0, 300.0
"""The weather of every hour: as it was forecast a day before, and in the last model run."""


class Services:
    """`fault` is None, "silent", "no data" or a status. `archive_fault` is a status for the weather's archives."""

    def __init__(self):
        self.asked, self.fault, self.archive_fault, self.headers = [], None, None, {}
        self.latest, self.url = LATEST, None
        self.auctioned("2026-06-10")

    def auctioned(self, day):
        """Prices are out up to the end of this day in Central European time."""
        self.priced_until = (pd.Timestamp(day) + DAY).tz_localize("Europe/Berlin").tz_convert("UTC")

    def prices(self, service="energy-charts", zone="DE-LU", more=""):
        return f'{{ service = "{service}", bidding_zone = "{zone}", base_url = "{self.url}"{more} }}'

    def weather(self):
        return f'{{ service = "open-meteo", latitude = 50, longitude = 4, base_url = "{self.url}" }}'

    def answer(self, path, query):
        if self.fault == "no data":
            return 404, "no content available"
        if status := self.fault or ("start_date" in query and self.archive_fault):
            return status, f"<html>Nothing at {path} for {query}</html>"
        return 200, {"/price": self._energy_charts, "/api": self._entsoe, "/v1/forecast": self._open_meteo}[path](query)

    def _energy_charts(self, query):
        hours = pd.date_range(pd.Timestamp(query["start"], tz="UTC") - 3 * HOUR, self.priced_until - HOUR, freq="h")
        seconds = [int(hour.timestamp()) for hour in hours]
        return json.dumps({"unix_seconds": seconds, "price": [200] * len(hours), "unit": "EUR / MWh"})

    def _entsoe(self, query):
        start = pd.Timestamp(query["periodStart"], tz="UTC")
        return f"""<Publication_MarketDocument><TimeSeries><curveType>A03</curveType>
<currency_Unit.name>EUR</currency_Unit.name><price_Measure_Unit.name>MWH</price_Measure_Unit.name><Period>
<timeInterval><start>{start:%Y-%m-%dT%H:%MZ}</start><end>{self.priced_until:%Y-%m-%dT%H:%MZ}</end></timeInterval>
<resolution>PT60M</resolution><Point><position>1</position><price.amount>200</price.amount></Point></Period>
</TimeSeries></Publication_MarketDocument>"""

    def _open_meteo(self, query):
        today, variable = pd.Timestamp.now("UTC").floor("D"), query["hourly"]
        if "start_date" in query:
            start, end = pd.Timestamp(query["start_date"], tz="UTC"), pd.Timestamp(query["end_date"], tz="UTC") + DAY
        else:
            assert int(query["past_days"]) <= 92
            start, end = today - int(query["past_days"]) * DAY, today + int(query["forecast_days"]) * DAY
        hours = pd.date_range(start, end - HOUR, freq="h")
        is_day_ahead = variable.endswith("_previous_day1")
        values = [(DAY_AHEAD if hour.year >= 2024 else None) if is_day_ahead else self.latest for hour in hours]
        units = {"time": "unixtime", variable: "W/m²" if any(values) else "undefined"}
        hourly = {"time": [int(hour.timestamp()) for hour in hours], variable: values}
        return json.dumps({"utc_offset_seconds": 0, "hourly_units": units, "hourly": hourly})


@contextmanager
def serving(monkeypatch):
    services, over = Services(), threading.Event()

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            address = urlsplit(self.path)
            query = dict(parse_qsl(address.query))
            services.asked.append(query)
            if services.fault == "silent":
                over.wait(3)
                return
            status, body = services.answer(address.path, query)
            self.send_response(status)
            for name, value in services.headers.items():
                self.send_header(name, value)
            self.end_headers()
            self.wfile.write(body.encode())

        def log_message(self, *_):
            pass

    monkeypatch.setenv("ENTSOE_API_TOKEN", "made-up-token")
    monkeypatch.delenv("OPEN_METEO_API_KEY", raising=False)
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.setattr("chargeahead.data.web.client.WAITS_SECONDS", ())
    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        services.url = f"http://127.0.0.1:{server.server_port}"
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        try:
            yield services
        finally:
            over.set()
            server.shutdown()
