"""The units of a series, and values that look a thousand times off."""

import pytest
from series_files import csv_at

from chargeahead.models.core.errors import BadInput


@pytest.mark.parametrize(
    ("kind", "heading", "keys", "expected"),
    [
        ("power", "load [W]", {}, 0.036),
        ("power", "load_mw", {}, 36_000),
        ("power", "Verbrauch (kWh)", {}, 144),
        ("power", "Import K Wh", {}, 144),
        ("power", "importWh", {}, 0.144),
        ("power", "load (kWh/h)", {}, 36),
        ("power", "roof 250 kWp", {}, 36),
        ("power", "load", {"unit": "kWh", "scale": 2, "offset": 1}, 289),
        ("price", "price_eur_mwh", {}, 0.036),
        ("price", "priceEURMWh", {}, 0.036),
        ("price", "Preis in ct/kWh", {}, 0.36),
        ("price", "price (p/kWh)", {}, 0.36),
        ("price", "price ($/MWh)", {"offset": 0.1}, 0.136),
        ("price", "price", {"unit": "EUR/MWh"}, 0.036),
        ("irradiance", "ghi (Wh/m²)", {}, 144),
        ("irradiance", "ghi_w_m2", {}, 36),
        ("temperature", "air (°F)", {}, 20 / 9),
        ("temperature", "building_c", {}, 36),
        ("wind_speed", "wind [km/h]", {}, 10),
        ("share", "error (%)", {}, 0.36),
    ],
)
def test_units(series, kind, heading, keys, expected):
    reading = series(csv_at([0, 15], [36, 36], f"time,{heading}"), kind, **keys)
    assert reading.frame["value"][0] == pytest.approx(expected)


def test_energy_with_no_unit_is_refused(series):
    with pytest.raises(BadInput, match='"kW" or "kWh"'):
        series(csv_at([0, 15], head="time,energy"))


@pytest.mark.parametrize(
    ("kind", "heading", "values", "warning"),
    [
        ("price", "price", [80, 95, 70], "too large"),
        ("price", "EUR/MWh", [0.08, 0.09, 0.07], "too small"),
        ("power", "load", [250_000, 300_000, 200_000], "too large"),
        ("power", "load", [40, 45_000, 50], "2026-06-10 03:00"),
        ("irradiance", "ghi", [0.2, 0.8, 0.5], "too small"),
    ],
)
def test_values_a_thousand_times_off_are_flagged_and_kept(series, kind, heading, values, warning):
    reading = series(csv_at([0, 60, 120], values, f"time,{heading}"), kind)
    assert warning in reading.warnings[0]
    assert len(reading.frame) == 3
