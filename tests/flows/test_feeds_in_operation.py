"""When plans and control ask a feed, and what they do without it."""

import datetime as dt
import os
import time
from types import SimpleNamespace
from zoneinfo import ZoneInfo

import pytest
from operated import DAY, NEXT_DAY, ZONE, at, plan, set_clock, skip_charts, steer, write_series, write_site
from services import serving

from chargeahead.tasks.inputs import load_portfolio
from chargeahead.tasks.waiting import wait_for_prices


@pytest.fixture
def services(monkeypatch):
    skip_charts(monkeypatch)
    with serving(monkeypatch) as services:
        yield services


def moved_to(site, timezone):
    site.write_text(site.read_text().replace("Europe/Berlin", timezone))
    return site


def test_control_asks_only_for_prices_that_are_due_and_not_stored_and_rarely(tmp_path, services):
    site = write_site(tmp_path, f"export_price = {services.prices()}", price=services.prices(more=", offset = 0.1"))
    plan(site)
    assert len(services.asked) == 1

    def requests_at(hour):
        services.asked.clear()
        assert steer(site, at(hour), 0.5).degraded == []
        return len(services.asked)

    # The auction is late today.
    assert [requests_at(hour) for hour in (12.75, 13, 13.25)] == [0, 1, 0]
    services.auctioned(NEXT_DAY)
    assert [requests_at(hour) for hour in (13.5, 23)] == [1, 0]


def test_control_uses_the_prices_that_tomorrows_plan_fetched(tmp_path, services):
    site = write_site(tmp_path, price=services.prices())
    plan(site)
    services.auctioned(NEXT_DAY)
    plan(site, NEXT_DAY)
    services.fault, services.asked = 503, []
    assert (steer(site, at(21), 0.5).degraded, services.asked) == ([], [])


@pytest.mark.parametrize(
    ("service", "fault", "cause"),
    [
        ("entsoe", 404, "status 404, as in an outage"),
        ("entsoe", 401, "Check ENTSOE_API_TOKEN"),
        ("entsoe", "silent", "no reply within 0.2 s"),
        ("energy-charts", "no data", "no values at all"),
    ],
)
def test_control_goes_on_whatever_a_feed_does(tmp_path, services, monkeypatch, service, fault, cause):
    site = write_site(tmp_path, price=services.prices(service))
    plan(site)
    if fault == "silent":
        monkeypatch.setattr("chargeahead.data.feed_memory.CONTROL_WAIT_SECONDS", 0.2)
    services.fault, services.asked = fault, []
    for hour in (18, 18.25):
        answer = steer(site, at(hour), 0.5)
        assert answer.degraded == ["feed down"]
        assert any(cause in warning for warning in answer.warnings)
    assert len(services.asked) == 1


def test_control_keeps_a_pause_that_the_service_asks_for(tmp_path, services):
    site = write_site(tmp_path, price=services.prices())
    plan(site)
    services.fault, services.headers, services.asked = 429, {"Retry-After": "7200"}, []
    for hour, requests in ((14, 1), (15.75, 1), (16, 2)):
        steer(site, at(hour), 0.5)
        assert len(services.asked) == requests


def test_control_outlasts_a_long_outage_on_estimated_prices(tmp_path, services):
    site = write_site(tmp_path, price=services.prices())
    plan(site)
    services.fault = 503
    assert {"estimated prices", "feed down"} <= set(steer(site, at(9, DAY + dt.timedelta(12)), 0.5).degraded)


@pytest.mark.parametrize(("service", "fault"), [("entsoe", 404), ("entsoe", 302), ("energy-charts", "no data")])
def test_a_plan_takes_an_outage_for_what_it_is(tmp_path, services, service, fault):
    site = write_site(tmp_path, price=services.prices(service))
    first = plan(site)
    services.fault = fault
    again = plan(site)
    assert (again.objective, again.degraded) == (pytest.approx(first.objective), ["feed down"])


def test_control_renews_old_weather_only_after_it_has_published(tmp_path, services):
    today = dt.datetime.now(ZONE).date()
    roof = f'[[pv]]\nname = "roof"\npeak_kw = 10\n[weather]\nirradiance = {services.weather()}'
    site = write_site(tmp_path, more=roof, price=0.2)
    plan(site, today)
    services.latest, services.asked = 0.001, []

    def roof_kw(hour):
        answer = steer(site, at(hour, today), 0.5)
        assert answer.degraded == []
        return -answer.setpoints_kw["roof"]

    assert (roof_kw(12) > 1, len(services.asked)) == (True, 0)
    for answer in (tmp_path / "out" / "_cache" / "feeds").iterdir():
        os.utime(answer, (time.time() - 4 * 3600,) * 2)
    assert (roof_kw(12.25) > 1, len(services.asked)) == (True, 1)
    assert (roof_kw(12.5) < 0.01, len(services.asked)) == (True, 1)


def waits_for_prices(site, monkeypatch, timezone):
    """On the eve of `DAY`."""
    set_clock(monkeypatch, dt.datetime(2026, 6, 9, 20, tzinfo=ZoneInfo(timezone)))
    slept = []

    def sleep(seconds):
        slept.append(seconds)
        set_clock(monkeypatch, at(48))

    monkeypatch.setattr("chargeahead.tasks.waiting.time", SimpleNamespace(sleep=sleep))
    wait_for_prices(load_portfolio(site), DAY)
    return bool(slept)


@pytest.mark.parametrize(
    ("zone", "timezone"), [("PT", "Europe/Lisbon"), ("ES", "Atlantic/Canary"), ("FI", "Europe/Helsinki")]
)
def test_a_plan_waits_for_its_own_auction_and_no_other(tmp_path, services, monkeypatch, zone, timezone):
    site = moved_to(write_site(tmp_path, price=services.prices("entsoe", zone)), timezone)
    services.auctioned("2026-06-09")
    assert waits_for_prices(site, monkeypatch, timezone)
    assert plan(site).degraded == ["estimated prices"]
    services.auctioned(DAY)
    assert not waits_for_prices(site, monkeypatch, timezone)
    assert plan(site).degraded == []


@pytest.mark.parametrize(("timezone", "waits"), [("Europe/Lisbon", False), ("America/New_York", True)])
def test_a_file_may_end_with_the_auctions_day_only_in_its_markets(tmp_path, monkeypatch, timezone, waits):
    write_series(tmp_path / "prices.csv", [0.2] * 48, first=DAY - dt.timedelta(1))
    assert waits_for_prices(moved_to(write_site(tmp_path), timezone), monkeypatch, timezone) == waits


def test_lisbons_last_hour_is_late_only_once_its_auction_is(tmp_path, services):
    site = moved_to(write_site(tmp_path, price=services.prices("entsoe", "PT")), "Europe/Lisbon")
    plan(site)
    assert [steer(site, at(hour), 0.5).degraded for hour in (10, 18)] == [[], ["estimated prices"]]
    services.auctioned(NEXT_DAY)
    assert steer(site, at(19), 0.5).degraded == []


def test_a_feed_in_a_sum_of_prices_is_added_to_the_fee_and_is_remembered_when_it_fails(tmp_path, services):
    site = write_site(tmp_path, price=f'[{services.prices()}, {{ time_of_use = {{ "18:00" = 0.3, "19:00" = 0 }} }}]')
    # The hall's 240 kWh cost the feed's 0.2, and the battery covers the one hour that has a fee.
    assert plan(site).objective == pytest.approx(240 * 0.2 + 0.02)
    services.fault = 503
    summary = steer(site, at(18), 1.0)
    assert (summary.degraded, summary.setpoints_kw["battery"]) == (["feed down"], -10)
