"""Web sources, against a server on loopback."""

import json
import logging
import threading
import time
import traceback
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from types import SimpleNamespace
from urllib.parse import parse_qsl, urlsplit

import pandas as pd
import pytest
from pydantic import ValidationError

from chargeahead.data.readers import read_series
from chargeahead.data.web import FeedError, client
from chargeahead.models.core.errors import BadInput
from chargeahead.models.core.schema.sources import WebSeries

TOKEN = "made-up-token"
START = pd.Timestamp("2025-06-10 00:00Z")
HOUR = pd.Timedelta(hours=1)


@pytest.fixture
def server(monkeypatch):
    """Gives its `replies` in turn, and the last one from then on. A reply is a body, or a status, body and headers."""
    state = SimpleNamespace(replies=[], asked=[], waits=[], over=threading.Event())

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            address = urlsplit(self.path)
            state.asked.append({"path": address.path, **dict(parse_qsl(address.query))})
            reply = state.replies[min(len(state.asked), len(state.replies)) - 1]
            if reply == "hang":
                state.over.wait(5)
            elif reply != "drop":
                status, body, headers = reply if isinstance(reply, tuple) else (200, reply, {})
                self.send_response(status)
                for name, value in headers.items():
                    self.send_header(name, value)
                self.end_headers()
                self.wfile.write(body.replace("PATH", self.path).encode())

        def log_message(self, *_):
            pass

    def read(service, kind="price", span=(START, START + 2 * HOUR), **keys):
        keys = ({"bidding_zone": "DE-LU"} if kind == "price" else {"latitude": 50, "longitude": 4}) | keys
        source = WebSeries(service=service, base_url=f"http://127.0.0.1:{http.server_port}", **keys)
        return read_series(source, kind, "Europe/Berlin", span)

    monkeypatch.setenv("ENTSOE_API_TOKEN", TOKEN)
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.setattr(
        client, "time", SimpleNamespace(sleep=state.waits.append, monotonic=time.monotonic, time=time.time)
    )
    state.read = read
    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as http:
        threading.Thread(target=http.serve_forever, args=(0.01,), daemon=True).start()
        yield state
        state.over.set()
        http.shutdown()


def charts(*prices):
    seconds = [int(START.timestamp()) + 3600 * (hour - 1) for hour in range(len(prices))]
    return json.dumps({"license_info": "CC BY 4.0", "unix_seconds": seconds, "price": prices, "unit": "EUR / MWh"})


def acknowledgement(text):
    reason = f"<Reason><code>999</code><text>{text}</text></Reason>"
    return f"<Acknowledgement_MarketDocument>{reason}</Acknowledgement_MarketDocument>"


ENTSOE = """<Publication_MarketDocument><TimeSeries><curveType>A03</curveType>
<currency_Unit.name>EUR</currency_Unit.name><price_Measure_Unit.name>MWH</price_Measure_Unit.name>
<Period><timeInterval><start>2025-06-10T00:00Z</start><end>2025-06-10T02:00Z</end></timeInterval>
<resolution>PT60M</resolution><Point><position>1</position><price.amount>-5</price.amount></Point></Period>
</TimeSeries></Publication_MarketDocument>"""


def test_energy_charts(server):
    server.replies = [charts(70, 80, 90, 100)]
    reading = server.read("energy-charts", offset=0.1)
    assert (reading.frame["value"].tolist(), reading.complete) == (pytest.approx([0.18, 0.19]), True)
    assert server.asked == [{"path": "/price", "bzn": "DE-LU", "start": "2025-06-10", "end": "2025-06-10"}]
    assert "Licence: 'CC BY 4.0'." in reading.notes


def test_entsoe_is_asked_for_the_coupled_auction_in_pieces(server):
    server.replies = [ENTSOE]
    assert server.read("entsoe").complete
    asked = server.asked.pop()
    assert (asked["securityToken"], asked["in_Domain"]) == (TOKEN, "10Y1001A1001A82H")
    assert asked["classificationSequence_AttributeInstanceComponent.position"] == "1"
    reading = server.read("entsoe", span=(START, START + pd.Timedelta(days=50)))
    assert (reading.frame["value"].tolist(), reading.complete) == ([-0.005, -0.005], False)
    periods = [(asked["periodStart"], asked["periodEnd"]) for asked in server.asked]
    assert periods == [("202506100000", "202507250000"), ("202507250000", "202507300000")]


def test_a_forecast_is_never_complete(server):
    start = pd.Timestamp.now("UTC").floor("D") + 24 * HOUR
    hourly = {"time": [int(start.timestamp()) + 3600 * hour for hour in range(3)], "shortwave_radiation": [1, 20, 30]}
    server.replies = [json.dumps({"utc_offset_seconds": 0, "hourly_units": {}, "hourly": hourly})]
    reading = server.read("open-meteo", "irradiance", (start, start + 2 * HOUR))
    assert (reading.frame["value"].tolist(), reading.complete) == ([20, 30], False)
    assert (server.asked[0]["hourly"], server.asked[0]["forecast_days"]) == ("shortwave_radiation", "2")


@pytest.mark.parametrize(("second", "values"), [(12.0, [11.5, 12.0]), (-999.0, [11.5])])
def test_nasa_power(server, second, values):
    reply = {
        "geometry": {"coordinates": [4, 50, 0]},
        "header": {"time_standard": "UTC", "fill_value": -999.0},
        "parameters": {"T2M": {"units": "C"}},
        "properties": {"parameter": {"T2M": {"2025061000": 11.5, "2025061001": second}}},
    }
    server.replies = [json.dumps(reply)]
    reading = server.read("nasa-power", "temperature")
    assert (reading.frame["value"].tolist(), reading.complete) == (values, len(values) == 2)
    assert [server.asked[0][key] for key in ("time-standard", "start", "end")] == ["UTC", "20250610", "20250610"]
    assert server.read("nasa-power", "irradiance").frame.empty


@pytest.mark.parametrize(
    ("service", "reply"),
    [
        ("entsoe", acknowledgement("No matching data found for Data item")),
        ("entsoe", (400, acknowledgement("No matching data found for Data item"), {})),
        ("entsoe", ""),
        ("energy-charts", (404, "no content available", {})),
        ("energy-charts", charts()),
        ("energy-charts", charts(None, None)),
    ],
)
def test_not_yet_published_is_empty_and_incomplete(server, service, reply):
    server.replies = [reply]
    reading = server.read(service)
    assert (list(reading.frame), len(reading.frame), reading.complete) == (["time", "end", "value"], 0, False)


def test_waits_as_long_as_it_is_told(server):
    server.replies = [(429, "", {"Retry-After": "7"}), (503, "", {}), charts(70, 80, 90)]
    assert server.read("energy-charts").complete
    assert server.waits == [7, 4]


def test_a_long_ban_is_not_waited_for(server):
    server.replies = [(429, "", {"Retry-After": "600"})]
    with pytest.raises(FeedError, match="600 s"):
        server.read("entsoe")
    assert (len(server.asked), server.waits) == (1, [])


@pytest.mark.parametrize(
    ("reply", "error", "message"),
    [
        ("hang", FeedError, "no reply within"),
        ("drop", FeedError, "no connection"),
        ((500, "PATH", {}), FeedError, "status 500 in 3 attempts"),
        ("<html>PATH</html>", FeedError, "cannot be read"),
        (ENTSOE[:200], FeedError, "cannot be read"),
        ('{"error": "PATH"}', FeedError, "cannot be read"),
        ("x" * 3000, FeedError, "limit"),
        ((401, "Unauthorized: PATH", {}), BadInput, "ENTSOE_API_TOKEN"),
        ((302, "", {"Location": "/elsewhere"}), FeedError, "status 302"),
        ((301, "", {"Location": "/elsewhere"}), BadInput, "status 301"),
        ((404, "<html>PATH</html>", {}), FeedError, "status 404"),
        (acknowledgement("No matching")[:60], FeedError, "cannot be read"),
        ((400, acknowledgement(f"Bad domain for {TOKEN}"), {}), BadInput, "Bad domain"),
    ],
    ids=range(13),
)
def test_faults_are_named_and_hold_no_token(server, monkeypatch, caplog, reply, error, message):
    monkeypatch.setattr(client, "TIMEOUT_SECONDS", 0.1 if reply == "hang" else 10)
    monkeypatch.setattr(client, "MAX_REPLY_BYTES", 2000)
    server.replies = [reply]
    with caplog.at_level(logging.DEBUG), pytest.raises(error, match=message) as caught:
        server.read("entsoe")
    assert TOKEN not in caplog.text + "".join(traceback.format_exception(caught.value))


def test_a_trickle_has_a_deadline(server, monkeypatch):
    monkeypatch.setattr(client, "DEADLINE_SECONDS", 0)
    server.replies = [ENTSOE]
    with pytest.raises(FeedError, match="no whole reply"):
        server.read("entsoe")


def test_faults_of_the_site_file_ask_nothing(server, monkeypatch):
    with pytest.raises(BadInput, match="bidding_zone"):
        server.read("entsoe", bidding_zone="Atlantis")
    with pytest.raises(BadInput, match="no power"):
        server.read("open-meteo", "power")
    with pytest.raises(ValidationError, match="needs latitude"):
        server.read("open-meteo")
    monkeypatch.delenv("ENTSOE_API_TOKEN")
    with pytest.raises(BadInput, match="ENTSOE_API_TOKEN"):
        server.read("entsoe")
    assert server.asked == []
