"""Real exports, against answers that were worked out from their raw text."""

import pandas as pd
import pytest

from chargeahead.data.readers import read_series, read_sessions
from chargeahead.models.core.errors import BadInput
from chargeahead.models.core.schema.sources import FileSeries, FileSessions

GERMANY = "Deutschland/Luxemburg"
# File, kind, column, rows, sum, and some values by UTC start; in the file's own unit.
SAMPLES = [
    ("weather/nasa_power_hourly_lst_fill.csv", "irradiance", None, 48, 7219.20, {"2025-09-29 04:00": 695.35}),
    ("weather/nasa_power_hourly_lst.json", "irradiance", None, 24, 6971.44, {"2024-06-01 17:00": 911.15}),
    ("weather/nasa_power_hourly_utc.json", "irradiance", None, 24, 6999.80, {"2024-06-01 17:00": 911.15}),
    ("weather/pvgis_hourly.csv", "irradiance", None, 14, 68.23, {}),
    ("weather/pvgis_hourly_pv.json", "power", None, 10, 5137.3, {"2013-01-01 09:10": 3950.1}),
    ("weather/pvgis_tmy_cut.csv", "irradiance", None, 48, 3439, {"2018-01-31 11:00": 107}),
    ("weather/pvgis_tmy_cut.epw", "irradiance", None, 48, 3439, {"2018-01-31 11:00": 107}),
    ("weather/tmy3_greensboro_cut.csv", "irradiance", None, 48, 3340, {"1988-01-31 16:00": 266}),
    ("weather/open_meteo_forecast.json", "irradiance", None, 72, 9487.3, {"2026-03-02 11:00": 519.5}),
    ("prices/entsoe_old_layout_de_spring.csv", "price", None, 71, 3414.43, {"2024-03-31 01:00": 64.98}),
    ("prices/entsoe_new_layout_dk1_60min_spring.csv", "price", None, 71, 3772.43, {"2024-03-31 00:00": 66.71}),
    (
        "prices/entsoe_new_layout_dk1_15min_autumn.csv",
        "price",
        None,
        292,
        9004.53,
        {"2025-10-26 00:00": 3.99, "2025-10-26 01:00": 2.89},
    ),
    ("prices/entsoe_a44_be_mixed_resolution.xml", "price", None, 216, 12452.96, {"2024-10-06 12:45": -0.01}),
    ("prices/entsoe_a44_at_negative.xml", "price", None, 24, 1111.51, {"2024-07-28 12:00": -38.91}),
    ("prices/smard_hourly_spring.csv", "price", GERMANY, 71, 3414.43, {"2024-03-31 01:00": 64.98}),
    (
        "prices/smard_hourly_autumn.csv",
        "price",
        GERMANY,
        73,
        7371.93,
        {"2024-10-27 00:00": 82.23, "2024-10-27 01:00": 80.43},
    ),
    ("prices/energy_charts_price_de.json", "price", None, 48, 9995.35, {"2024-12-11 16:00": 445.08}),
    (
        "prices/elia_ods047_imbalance_spring.csv",
        "price",
        "Positive imbalance price",
        284,
        19498.50,
        {"2023-03-26 01:00": -29.4},
    ),
]


def kwh(frame):
    return (frame["value"] * (frame["end"] - frame["time"]).dt.total_seconds() / 3600).set_axis(frame["time"])


@pytest.mark.parametrize(("name", "kind", "column", "rows", "total", "values"), SAMPLES, ids=[s[0] for s in SAMPLES])
def test_sample_needs_no_zone_or_unit(shared, name, kind, column, rows, total, values):
    reading = read_series(FileSeries(file=shared / "formats" / name, column=column), kind, None)
    found = reading.frame.set_index("time")["value"] * (1 if kind == "irradiance" else 1000)
    assert (len(found), found.sum()) == (rows, pytest.approx(total))
    assert {time: found[time] for time in values} == pytest.approx(values)
    assert reading.warnings == ()
    assert "tmy" in name or "No gaps." in reading.notes


def test_entsoe_acknowledgement_is_no_prices(shared):
    with pytest.raises(BadInput, match=r"999.*No matching data found"):
        read_series(FileSeries(file=shared / "formats/prices/entsoe_acknowledgement_no_data.xml"), "price", None)


def test_fluvius_interleaves_the_repeated_hour(shared):
    file = shared / "formats/load/fluvius_quarter_hours_autumn.csv"
    offtake = kwh(read_series(FileSeries(file=file), "power", None).frame)
    injection = kwh(read_series(FileSeries(file=file, column="injection"), "power", None).frame)
    assert (len(offtake), offtake.sum(), injection.sum()) == pytest.approx((292, 73.539, 5.763))
    assert (offtake["2023-10-29 00:00"], offtake["2023-10-29 01:00"]) == pytest.approx((0.276, 0.261))


def test_home_assistant_has_no_reset_where_statistics_meet_states(shared):
    reading = read_series(FileSeries(file=shared / "formats/load/home_assistant_history.csv"), "power", None)
    assert kwh(reading.frame).sum() == pytest.approx(24.455)
    assert reading.frame["value"].min() >= 0
    assert not any("goes back" in warning for warning in reading.warnings)


def test_green_button(shared):
    source = FileSeries(file=shared / "formats/load/green_button_pge.csv")
    energy = kwh(read_series(source, "power", "America/Los_Angeles").frame)
    assert (len(energy), energy.sum(), energy["2020-07-04 07:00"]) == pytest.approx((288, 77.44, 0.12))
    with pytest.raises(BadInput, match="--timezone"):
        read_series(source, "power", None)


@pytest.mark.parametrize("version", ["221", "230"])
def test_ocpi(shared, version):
    read = read_sessions(FileSessions(file=shared / f"formats/charging/ocpi_{version}_cdr.json"), None)
    frame = read.frame
    assert "Billed before tax: 4.00 EUR in 1 record." in read.notes
    assert frame["energy_kwh"].tolist() == [15.342]
    assert (frame["departure"] - frame["arrival"]).tolist() == [pd.Timedelta(seconds=7103)]


@pytest.mark.parametrize(
    ("name", "kind", "keys", "rows", "negative"),
    [
        ("belgium-2024/prices_day_ahead_smard.csv.gz", "price", {"column": "Belgien"}, 8784, 404),
        ("belgium-2024/prices_imbalance_elia.csv.gz", "price", {}, 21508, None),
        ("belgium-2024/pv_elia.csv.gz", "power", {"column": "measured"}, 35136 - 288, None),
        ("belgium-2024/wind_elia.csv.gz", "power", {"column": "Measured & upscaled"}, 35136 - 14, None),
        ("belgium-2024/weather_open_meteo.csv.gz", "irradiance", {}, 8785, 0),
        ("belgium-2024/weather_open_meteo.csv.gz", "wind_speed", {}, 8785, 0),
        ("belgium-2024/load_metalworks_2018.csv.gz", "power", {}, 35040, 0),
        ("workplace-2019/prices_day_ahead_smard.csv.gz", "price", {"column": "Germany/Luxembourg"}, 8760, 211),
        ("workplace-2019/pv_elia.csv.gz", "power", {"column": "week-ahead forecast"}, 35040 - 192, None),
        ("workplace-2019/wind_elia.csv.gz", "power", {"column": "Day-ahead forecast (11h00)"}, 35040 - 288, None),
        ("workplace-2019/load_school_2014.csv.gz", "power", {}, 35040, 0),
        ("trondheim-2020/rye_generation_and_load.csv", "power", {"column": "Wind", "timezone": "UTC"}, 8280 - 14, None),
    ],
)
def test_a_year_loads_as_it_is(shared, name, kind, keys, rows, negative):
    frame = read_series(FileSeries(file=shared / "data" / name, **keys), kind, "Europe/Brussels").frame
    assert len(frame) == rows
    assert (frame["end"] - frame["time"]).nunique() == 1
    assert negative is None or (frame["value"] < 0).sum() == negative
    assert "load_" not in name or kwh(frame).sum() == pytest.approx(1000, rel=1e-5)


def test_utc_without_offset_is_not_taken_for_local_time(shared):
    source = FileSeries(file=shared / "data/trondheim-2020/rye_generation_and_load.csv", column="Solar")
    with pytest.raises(BadInput, match=r"2020-03-29T02:00.*Set timezone"):
        read_series(source, "power", "Europe/Oslo")


def test_logs_load_as_they_are(shared):
    def read(name, zone):
        return read_sessions(FileSessions(file=shared / "data" / name), zone)

    workplace = read("workplace-2019/sessions_acn_jpl.csv.gz", None).frame
    assert (len(workplace), workplace["charger"].nunique(), workplace["stated_departure"].isna().sum()) == (
        11830,
        52,
        382,
    )
    fast = read("belgium-2024/sessions_fast_epfl_2022.xlsx", "Europe/Zurich").frame
    assert (len(fast), (fast["energy_kwh"] > 120).sum()) == (1878, 6)
    assert not (fast["soc_arrival"] + fast["energy_kwh"] / fast["capacity_kwh"] > 1 + 1e-6).any()
    apartments = read("trondheim-2020/sessions_apartments_2019.csv", "Europe/Oslo")
    assert len(apartments.frame) == 6878 - 34 - 17
    assert "no departure (34" in apartments.warnings[0]
