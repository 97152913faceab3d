"""Circuits and chargers as rows and amperes, against currents worked out by hand."""

import numpy as np
import pytest

from chargeahead.data.site_file import load_portfolio
from chargeahead.models.assets.series import known_from_rows
from chargeahead.models.control.guard.metering import limits_now
from chargeahead.models.core.errors import BadInput
from chargeahead.models.network.wiring import Plug, Wired

SITE = """
name = "site"
timezone = "UTC"
circuits = [{ name = "feeder", limit_kw = 30 }, { name = "garage", parent = "feeder", limit_amps = 20 }]
chargers = [
    { id = "A", fleet = "cars", circuit = "garage", max_amps = 16, safe_amps = 6 },
    { id = "B", fleet = "cars", circuit = "garage", wiring = ["L2", "L3", "L1"], whole_amps = true, safe_amps = 8 },
    { id = "C", fleet = "cars", wiring = ["L3"], max_amps = 32 },
]
fleets = [{ name = "cars", charger_kw = 22 }]
loads = [{ name = "lights", forecast_kw = 1, circuit = "garage" }]
grid = { import_limit_kw = 100, import_price = 0.1 }
"""


def wired(tmp_path, plugs, text=SITE):
    (tmp_path / "site.toml").write_text(text)
    site = load_portfolio(tmp_path / "site.toml").sites[0]
    return Wired.of(site, known_from_rows(site, {key: np.array([value]) for key, value, _ in site.series()}), plugs)


def highest_by_line(devices, through):
    lines = [(point.name, point.phase) for point in devices.points]
    return {line: max(value for other, value in zip(lines, through, strict=True) if other == line) for line in lines}


def test_each_car_loads_the_phases_that_its_charger_gives_it(tmp_path):
    devices = wired(tmp_path, [Plug("cars", "A", 1), Plug("cars", "B", 2), Plug("cars", "C"), Plug("lights")])
    through = devices.weights @ np.array([2.3, 2.76, 4.6, 0.69])
    assert list(highest_by_line(devices, through).values()) == pytest.approx([10.35, 5.75, 11, 7, 7])


def test_a_car_at_an_unknown_charger_counts_wherever_it_might_be(tmp_path):
    devices = wired(tmp_path, [Plug("cars", "", 1)])
    assert devices.weights @ np.array([2.3]) == pytest.approx([2.3, 2.3, 10, 10, 0])


def test_currents_between_phases_add_as_phasors(tmp_path):
    text = SITE.replace('["L2", "L3", "L1"]', '["L3-L1"]').replace("max_amps = 16", 'wiring = ["L1-L2"]')
    devices = wired(tmp_path, [Plug("cars", "A"), Plug("cars", "B")], text)
    lines = highest_by_line(devices, devices.weights @ devices.connectors.kw(np.array([10.0, 10.0])))
    assert [lines["garage", phase] for phase in ("L1", "L2", "L3")] == pytest.approx([17.3205, 10, 10], abs=1e-4)


def test_amperes_are_rounded_down_with_nothing_below_the_minimum(tmp_path):
    plugs = [Plug("cars", "A"), Plug("cars", "A"), Plug("cars", "A", 1), Plug("cars", "B"), Plug("cars", "A")]
    connectors = wired(tmp_path, plugs).connectors
    assert connectors.amps(np.array([5, 4.1, 9, 6.8, 4.1399999])).tolist() == [7.2, 0, 16, 9, 6]


def test_the_guard_counts_what_no_meter_explains_on_the_circuit_of_an_unmetered_load(tmp_path):
    devices, drawn_kw = wired(tmp_path, [Plug("cars", "A")]), np.array([5.0])
    metered = limits_now(devices, 0, drawn_kw, {Plug("lights"): 0.69}, grid_kw=11.9)
    assert metered.other == pytest.approx([6.9, 0.69, 1, 1, 1])
    assert metered.highest == pytest.approx([100, 30, 20, 20, 20])
    assert limits_now(devices, 0, drawn_kw, {}, grid_kw=11.9).other == pytest.approx([6.9, 6.9, 10, 10, 10])


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("limit_kw = 30", 'parent = "garage"', "feeds itself, by feeder → garage → feeder. Let one"),
        ('parent = "feeder"', 'parent = "feder"', r'garage"\].parent: no circuit is named .feder.* grid, feeder'),
        ('"C", fleet = "cars"', '"C", fleet = "vans"', r'chargers\["C"\].fleet: no fleet is named .vans'),
        ('id = "C"', 'id = "A"', "2 of them have the id 'A'"),
        ('1, circuit = "garage"', '1, circuit = "roof"', "lights.circuit: no circuit is named 'roof'. Add it"),
        ('["L3"]', '["L3", "L3"]', r'chargers\["C"\]: wiring names a phase twice'),
        ("safe_amps = 8", "safe_amps = 8, connectors = 2", "add up to 22 A on L. of 'garage', whose limit is 20 A"),
        ("safe_amps = 8", "safe_amps = 3", "safe_amps is below min_amps 6"),
    ],
)
def test_bad_wiring_is_refused_with_place_and_remedy(tmp_path, old, new, message):
    with pytest.raises(BadInput, match=message):
        wired(tmp_path, [], SITE.replace(old, new))
