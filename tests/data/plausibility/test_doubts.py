"""Each usual misreading is doubted with its cause, and odd but real sites are not."""

import datetime as dt
from functools import cache

import histories
import numpy as np
import pandas as pd
import pvlib
import pytest
from operated import at as at_hour
from operated import hours, plan, settle, skip_charts, steer, write_series, write_site

from chargeahead.data.checking import check_portfolio
from chargeahead.data.examples import EXAMPLES, write_example
from chargeahead.data.ingest import SiteData
from chargeahead.data.plausibility import doubts_about
from chargeahead.data.plausibility.sun import elevation_degrees
from chargeahead.data.site_file import load_portfolio
from chargeahead.models.assets.files import SiteFile
from chargeahead.models.core.inputs import Inputs
from chargeahead.models.core.sessions import Sessions
from chargeahead.models.core.timeline import to_seconds
from chargeahead.models.core.trace import Trace

FILE = {"file": "data.csv"}
MUNICH = ("Europe/Berlin", 48.1, 11.6)
DENVER = ("America/Denver", 39.7, -105.0)
TROMSO = ("Europe/Oslo", 69.6, 19.0)
SYDNEY = ("Australia/Sydney", -33.9, 151.2)
KASHGAR = ("Asia/Shanghai", 39.5, 76.0)


def doubts(traces=None, sessions=None, grid=None, **keys):
    grid = {"import_limit_kw": 100, "import_price": 0.2} | (grid or {})
    site = SiteFile.model_validate({"name": "yard", "timezone": "Europe/Berlin", "grid": grid} | keys)
    return [str(doubt) for doubt in doubts_about(site, Inputs(traces or {}, sessions or {}))]


def trace(values, first="2025-06-01", minutes=15, late_hours=0):
    start = pd.Timestamp(first, tz="UTC").timestamp() + late_hours * 3600 + 60.0 * minutes * np.arange(len(values))
    return Trace(start, start + 60.0 * minutes, np.asarray(values, float))


@cache
def sunshine(place, first="2025-06-01", minutes=15, tilt=30, azimuth=180):
    """A month of 50 kWp by pvlib, under clouds that change every step."""
    times = pd.date_range(first, periods=30 * 24 * 60 // minutes, freq=f"{minutes}min", tz="UTC")
    sun = pvlib.solarposition.ephemeris(times + pd.Timedelta(minutes=minutes / 2), *place[1:])
    sky = pvlib.clearsky.simplified_solis(sun["apparent_elevation"])
    plane = pvlib.irradiance.get_total_irradiance(tilt, azimuth, sun.zenith, sun.azimuth, sky.dni, sky.ghi, sky.dhi)
    return 0.05 * plane["poa_global"].fillna(0).to_numpy() * np.random.default_rng(1).uniform(0.3, 1, len(times))


def pv_doubts(output, place=MUNICH, placed=True, **keys):
    where = {"latitude": place[1], "longitude": place[2]} if placed else {}
    pv = [{"name": "roof", "measured_kw": FILE} | keys]
    return doubts({"roof.measured_kw": output}, timezone=place[0], pv=pv, **where)


@pytest.mark.parametrize("place", [MUNICH, SYDNEY, TROMSO])
def test_the_suns_elevation_is_pvlibs(place):
    times = pd.date_range("2019-01-01", "2031-01-01", periods=1000, tz="UTC")
    expected = pvlib.solarposition.get_solarposition(times, *place[1:])["elevation"]
    assert elevation_degrees(to_seconds(times), *place[1:]) == pytest.approx(expected.to_numpy(), abs=1)


@pytest.mark.parametrize("place", [MUNICH, TROMSO, SYDNEY, KASHGAR])
@pytest.mark.parametrize("first", ["2025-03-15", "2025-06-01", "2025-12-01"])
@pytest.mark.parametrize(("minutes", "tilt", "azimuth"), [(15, 45, 90), (60, 30, 270)])
def test_no_real_roof_is_doubted(place, first, minutes, tilt, azimuth):
    output = trace(sunshine(place, first, minutes, tilt, azimuth), first, minutes)
    assert pv_doubts(output, place, peak_kw=50) == pv_doubts(output, place, placed=False) == []


def test_curtailment_standby_power_and_a_spike_at_night_are_not_doubted():
    kw = np.clip(sunshine(MUNICH), 0.1, 15)
    kw[96] = 9000
    assert pv_doubts(trace(kw), peak_kw=50) == []


@pytest.mark.parametrize(
    ("place", "minutes", "late_hours", "finding", "cause"),
    [
        (MUNICH, 15, -2, "2.0 h before", 'timezone = "UTC"'),
        (DENVER, 15, 6, "6.0 h after", 'timezone = "UTC"'),
        (MUNICH, 15, 2, "2.0 h after", "local times that are read as UTC"),
        (DENVER, 15, -1, "1.0 h before", 'timezone = "Etc/GMT+7"'),
        (MUNICH, 60, 1, "h after", 'stamp = "end"'),
        (MUNICH, 15, 12, "12.0 h", "another zone"),
    ],
)
def test_a_wrong_clock_is_named(place, minutes, late_hours, finding, cause):
    (doubt,) = pv_doubts(trace(sunshine(place, minutes=minutes), minutes=minutes, late_hours=late_hours), place)
    assert doubt.startswith("data.csv: roof.measured_kw ")
    assert finding in doubt
    assert cause in doubt
    assert ('"UTC"' in doubt) == ('"UTC"' in cause)


def test_a_longitude_with_the_wrong_sign_is_named():
    assert "longitude -105," in pv_doubts(trace(sunshine(DENVER)), ("America/Denver", 39.7, 105.0))[0]


@pytest.mark.parametrize("placed", [True, False])
def test_a_load_that_is_taken_for_pv_shines_at_night(placed):
    (doubt,) = pv_doubts(trace(10 + sunshine(MUNICH)), placed=placed)
    assert "of its energy at night" in doubt


WORKDAYS = np.tile(np.repeat([20.0, 90.0, 20.0], 32), 20)
BUILDING = {"name": "building", "measured_kw": FILE}


@pytest.mark.parametrize(
    ("kw", "cause"),
    [
        (WORKDAYS * 1000, "reaches 90,000 kW, but the site can supply 100 kW. If its values are in W"),
        (WORKDAYS / 1000, "in MW"),
        (WORKDAYS * 4, 'unit = "kW"'),
        (WORKDAYS * 20, "another meter"),
        (WORKDAYS * 20_000, "another meter"),
        (np.cumsum(WORKDAYS / 4), "cumulative = true"),
    ],
)
def test_a_load_beyond_the_connection_is_doubted(kw, cause):
    (doubt,) = doubts({"building.measured_kw": trace(kw)}, loads=[BUILDING])
    assert cause in doubt


def test_a_load_that_the_sites_battery_can_carry_is_not_doubted():
    battery = {"name": "battery", "capacity_kwh": 900, "charge_kw": 300, "discharge_kw": 300}
    assert doubts({"building.measured_kw": trace(WORKDAYS * 4)}, loads=[BUILDING], batteries=[battery]) == []


@pytest.mark.parametrize(("kw", "cause"), [(40_000, "in W,"), (0.04, "in MW,"), (300, None)])
def test_a_number_in_the_site_file_is_doubted_only_for_its_unit(kw, cause):
    found = doubts(loads=[{"name": "building", "forecast_kw": kw}])
    assert [cause in doubt for doubt in found] == [True] * bool(cause)


def test_ratings_and_the_grids_meter_are_compared():
    assert "its rating is 10 kW" in pv_doubts(trace(sunshine(MUNICH)), peak_kw=10)[0]
    assert "roof.peak_kw makes 50,000 kW" in pv_doubts(trace(sunshine(MUNICH)), peak_kw=50_000)[0]
    (doubt,) = doubts({"grid.measured_kw": trace(-WORKDAYS * 4)}, grid={"measured_kw": FILE})
    assert "reaches 360 kW, but the connection carries 100 kW" in doubt


def test_energy_per_quarter_hour_that_is_read_as_power_differs_from_the_forecast():
    traces = {"building.measured_kw": trace(WORKDAYS / 4), "building.forecast_kw": trace(WORKDAYS)}
    assert "0.25 times its forecast" in doubts(traces, loads=[BUILDING | {"forecast_kw": FILE}])[0]


@pytest.mark.parametrize(
    ("currency", "price", "cause"),
    [
        ("EUR", 85, '"EUR/MWh"'),
        ("GBP", 24, "cents"),
        ("EUR", 0.000085, "twice"),
        ("JPY", 14_000, '"JPY/MWh"'),
        ("JPY", 0.014, "twice"),
        ("JPY", 14, None),
        ("NOK", 0.02, None),
        ("IDR", 1400, None),
    ],
)
def test_prices_are_judged_in_the_sites_currency_and_without_their_fee(currency, price, cause):
    traces = {"grid.import_price": trace([price + 0.1, -price + 0.1, price + 0.1])}
    found = doubts(traces, grid={"import_price": FILE | {"offset": 0.1}}, currency=currency)
    assert [cause in doubt for doubt in found] == [True] * bool(cause)


def test_a_tariff_in_cents_is_doubted_and_a_small_fee_is_not():
    (doubt,) = doubts(grid={"import_price": [{"time_of_use": {"07:00": 32, "22:00": 20}}, 0.0001]})
    assert doubt.startswith("site file: grid.import_price[1] is usually 26 EUR per kWh")


def log_doubts(stays, energy_kwh=20):
    arrival, departure = (to_seconds(pd.DatetimeIndex(times, tz="Europe/Berlin")) for times in zip(*stays, strict=True))
    names = [f"s{number}" for number in range(len(stays))]
    log = Sessions.of(session=names, arrival=arrival, departure=departure, energy_kwh=energy_kwh)
    return doubts(sessions={"cars.history": log}, fleets=[{"name": "cars", "charger_kw": 11, "history": FILE}])


DAYS = [("2025-05-20 08:00", "2025-05-20 12:00")] * 5


@pytest.mark.parametrize(
    ("stays", "energy_kwh", "cause"),
    [
        ([*DAYS, ("2025-03-05 18:00", "2025-04-05 07:00")], 20, "day_first"),
        ([*DAYS, ("2025-03-15 18:00", "2025-04-25 07:00")], 20, "missed the plug-out"),
        ([("2025-03-15 18:00", "2025-04-25 07:00")] * 3, 20, "duration in another unit"),
        (DAYS, 20_000, 'energy_unit = "Wh"'),
        (DAYS, 88, "about 22.0 kW, but charger_kw is 11"),
        ([*DAYS, ("2025-03-15 18:00", "2025-03-26 07:00")], 44, None),
    ],
)
def test_a_charging_log_is_doubted_with_its_cause(stays, energy_kwh, cause):
    assert [cause in doubt for doubt in log_doubts(stays, energy_kwh)] == [True] * bool(cause)


@pytest.mark.parametrize("name", EXAMPLES)
def test_no_example_is_doubted(name, tmp_path):
    day = dt.date(2026, 6, 10)
    for site in load_portfolio(write_example(name, tmp_path, day)).sites:
        assert doubts_about(site, SiteData.read(site, day, day).inputs) == []


def test_every_run_warns_and_a_plan_does_so_first(tmp_path, monkeypatch):
    skip_charts(monkeypatch)
    write_series(tmp_path / "hall.csv", hours(10_000) * 2, "kw")
    site = write_site(tmp_path, load='{ file = "hall.csv" }')
    doubt, *shortfalls = plan(site).warnings
    assert doubt.startswith("hall.csv: hall.forecast_kw reaches 10,000 kW, but the site can supply 110 kW.")
    assert shortfalls
    assert doubt in steer(site, at_hour(3), 0.5).warnings
    assert doubt in settle(site).warnings


def test_each_thousandfold_error_is_warned_of_once(tmp_path):
    table = (1000 * histories.series()).assign(kw=80_000.0)
    site = histories.write_site(tmp_path, table, histories.log(kwh=20_000.0))
    price, power, energy = check_portfolio(load_portfolio(site), None).warnings
    assert "EUR/MWh" in price and 'unit = "W"' in power and "energy_unit" in energy


def test_a_run_warns_of_a_thousandfold_error_once_and_first(tmp_path, monkeypatch):
    skip_charts(monkeypatch)
    write_series(tmp_path / "hall.csv", hours(80_000) * 2, "kw")
    warnings = plan(write_site(tmp_path, load='{ file = "hall.csv" }')).warnings
    assert [warning for warning in warnings if "hall.csv" in warning] == warnings[:1]
