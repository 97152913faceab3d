"""Which of Open-Meteo's interfaces answers for which hours, and a customer's key."""

import datetime as dt
import logging
import traceback

import pandas as pd
import pytest
from operated import ZONE, at, write_site
from services import DAY_AHEAD, LATEST, serving

from chargeahead.data.ingest import SiteData
from chargeahead.data.site_file import load_portfolio
from chargeahead.data.web import FeedError
from chargeahead.data.web.services import requests_for
from chargeahead.models.core.errors import BadInput
from chargeahead.models.core.schema.sources import WebSeries

KEY = "made/up+key"
JUNE = dt.date(2025, 6, 1), dt.date(2025, 6, 30)


@pytest.fixture
def services(monkeypatch):
    with serving(monkeypatch) as services:
        yield services


@pytest.fixture
def read(tmp_path, services):
    def read(first, last, key="irradiance"):
        (site,) = load_portfolio(write_site(tmp_path, more=f"[weather]\n{key} = {services.weather()}", price=0.2)).sites
        return SiteData.read(site, first, last).readings[f"weather.{key}"]

    return read


def values(reading, first, last):
    """Of every hour of these days. A missing one is an error."""
    hours = pd.date_range(at(0, first), at(23, last), freq="h").tz_convert("UTC")
    return set(reading.frame.set_index("time")["value"][hours])


def days_ago(days):
    return dt.datetime.now(ZONE).date() - dt.timedelta(days)


@pytest.mark.parametrize(("key", "value"), [("irradiance", DAY_AHEAD), ("measured_irradiance", LATEST)])
def test_a_backtest_has_weather_of_the_right_kind_on_both_sides_of_92_days(read, key, value):
    reading = read(days_ago(200), days_ago(1), key)
    assert (values(reading, days_ago(320), days_ago(1)), reading.warnings) == ({value}, ())


def test_a_plan_learns_from_day_ahead_forecasts_and_looks_at_the_current_one(read):
    reading = read(days_ago(-1), days_ago(-1))
    assert values(reading, days_ago(100), days_ago(1)) == {DAY_AHEAD}
    assert values(reading, days_ago(0), days_ago(-2)) == {LATEST}


@pytest.mark.parametrize(("last", "lacking"), [(dt.date(2023, 12, 20), "480 of 480"), (dt.date(2024, 1, 9), "744 of")])
def test_days_that_the_archive_lacks_are_named(read, last, lacking):
    (warning,) = read(dt.date(2023, 12, 1), last).warnings
    assert f"open-meteo: no irradiance for {lacking}" in warning


@pytest.mark.parametrize(("status", "error"), [(403, BadInput), (503, FeedError)])
def test_without_the_archive_a_plan_warns_and_a_backtest_is_refused(read, services, status, error):
    services.archive_fault = status
    reading = read(days_ago(-1), days_ago(-1))
    assert values(reading, days_ago(90), days_ago(-1)) == {LATEST}
    assert "nearer the truth than a day-ahead forecast" in reading.warnings[0]
    with pytest.raises(error, match="archive"):
        read(*JUNE)


def test_a_key_is_sent_and_shown_nowhere(read, services, monkeypatch, caplog):
    monkeypatch.setenv("OPEN_METEO_API_KEY", KEY)
    with caplog.at_level(logging.DEBUG):
        reading = read(days_ago(0), days_ago(0))
        services.fault = 401
        with pytest.raises(BadInput, match="Check OPEN_METEO_API_KEY") as refusal:
            read(*JUNE)
    assert [query["apikey"] for query in services.asked] == [KEY] * 3
    assert "apikey=***" in caplog.text
    assert "made" not in caplog.text + str(reading.notes) + "".join(traceback.format_exception(refusal.value))


@pytest.mark.parametrize(
    ("key", "base_url", "prefix"),
    [("", None, ""), (KEY, None, "customer-"), (KEY, "https://customer-api.open-meteo.com", "customer-")],
)
@pytest.mark.parametrize(("past", "archive"), [("day-ahead", "previous-runs"), ("latest", "historical-forecast")])
def test_customers_have_hosts_of_their_own(monkeypatch, key, base_url, prefix, past, archive):
    """The requests are only made up, not sent."""
    monkeypatch.setenv("OPEN_METEO_API_KEY", key)
    source, now = WebSeries(service="open-meteo", latitude=50, longitude=4, base_url=base_url), pd.Timestamp.now("UTC")
    requests = requests_for(source, "irradiance", now - pd.Timedelta(days=120), now, past, "UTC")
    hosts = [f"{prefix}api", f"{prefix}{archive}-api"]
    assert [request.url for request in requests] == [f"https://{host}.open-meteo.com/v1/forecast" for host in hosts]
    assert KEY not in repr(requests)
