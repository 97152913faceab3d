"""From a folder of exports to a site that `check` accepts, with nothing guessed on the way."""

import re
import tomllib

import pandas as pd
import pytest
from typer.testing import CliRunner

from chargeahead.cli.main import app
from chargeahead.data.onboarding import draft_site

TIMES = pd.date_range("2025-10-25", "2025-10-28", freq="h", tz="Europe/Berlin", inclusive="left")
"""The clocks go back in them."""
LOG = "Start;Ende;Energie (kWh)\n25.10.2025 08:00;25.10.2025 12:30;14,5\n27.10.2025 09:10;27.10.2025 17:00;8,25\n"


def table(headings, cells, times=TIMES):
    return "\n".join([f"time,{headings}", *(f"{time:%Y-%m-%d %H:%M},{cells}" for time in times)])


@pytest.fixture
def exports(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def write(files):
        (tmp_path / "exports").mkdir()
        for name, text in files.items():
            (tmp_path / "exports" / name).write_text(text, encoding="utf-8")
        return tmp_path / "exports"

    return write


@pytest.fixture
def drafted(exports, tmp_path):
    return lambda files: tomllib.loads(draft_site(tmp_path / "yard", exports(files)).site_file.read_text("utf-8"))


def run(command):
    return CliRunner().invoke(app, command.split())


def test_the_readmes_steps_ask_for_exactly_what_no_file_states(exports, tmp_path):
    meter = table("Bezug", 12, TIMES.delete(range(40, 43)))
    exports({"Zaehler.csv": meter, "a.csv": table("EUR/MWh", 90), "b.csv": LOG, "sessions.md": "Our notes, so far."})
    assert run("init mysite --from exports").exit_code == 0
    answers = {
        "timezone": '"Europe/Berlin"',
        "grid.import_limit_kw": "100",
        "grid.import_price.offset": "0.1",
        "grid.peak_price_per_kw": "0",
        "loads.measured_kw.unit": '"kW"',
        "loads.confirm": None,
        "fleets.charger_kw": "11",
    }
    site = tmp_path / "mysite" / "site.toml"
    for answered, answer in enumerate(answers.values()):
        refused = run("check mysite/site.toml")
        asked = re.findall(r"(?m)^error: site.toml, line (\d+): (\S+) is still", refused.stderr)
        assert (refused.exit_code, [key for _, key in asked]) == (2, list(answers)[answered:])
        assert refused.stderr.count("\n") == len(asked)
        lines, row = site.read_text("utf-8").split("\n"), int(asked[0][0]) - 1
        lines[row] = lines[row].replace('"???"', answer) if answer else ""
        site.write_text("\n".join(lines), "utf-8")
    assert "The rating of each charger in b.csv" in refused.stderr

    checked = run("check mysite/site.toml --report")
    assert checked.exit_code == 0
    assert "From 0.19 to 0.19" in checked.stdout
    assert "cover 2025-10-25 to 2025-10-27" in checked.stdout
    page = (tmp_path / "mysite" / "site-inputs.html").read_text("utf-8")
    assert page.count("data:image/png") == 4
    assert "1 gap, 3 h in all" in page


def test_no_number_is_ever_written(drafted):
    site = drafted({"meter.csv": table("Load kW,PV kW,Wind kW,price", "5,2,1,0.3"), "log.csv": LOG})

    def leaves(value):
        inner = value.values() if isinstance(value, dict) else value if isinstance(value, list) else None
        return [value] if inner is None else [leaf for item in inner for leaf in leaves(item)]

    assert {type(leaf) for leaf in leaves(site)} == {str}
    columns = [site[key][0]["measured_kw"]["column"] for key in ("loads", "pv", "wind")]
    assert columns == ["Load kW", "PV kW", "Wind kW"]
    assert site["currency"] == site["latitude"] == site["grid"]["export_price"] == "???"
    assert site["grid"]["import_price"]["unit"] == "???"


@pytest.mark.parametrize(
    ("name", "headings", "cells", "place", "source"),
    [
        ("export.csv", "kWh", "3", ("loads", "measured_kw"), {"column": "kWh"}),
        ("pv_export.csv", "Energy (Wh)", "3", ("pv", "measured_kw"), {"column": "Energy (Wh)"}),
        ("solar.csv", "value", "3", ("pv", "measured_kw"), {"column": "value", "unit": "???"}),
        ("solaredge_export.csv", "kWh", "3", ("loads", "measured_kw"), {"column": "kWh"}),
        ("SolarEdge consumption.csv", "kWh", "3", ("loads", "measured_kw"), {"column": "kWh"}),
        ("SolarEdge_PV.csv", "kWh", "3", ("pv", "measured_kw"), {"column": "kWh"}),
        ("Solarertrag2025.csv", "kWh", "3", ("pv", "measured_kw"), {"column": "kWh"}),
        ("pv.csv", "a,b", "3,4", ("pv", "measured_kw"), {"column": "???", "unit": "???"}),
        ("m.csv", "hall kW,load", "3,4", ("loads", "measured_kw"), {"column": "???", "unit": "???"}),
        ("pv.csv", "forecast kW", "3", ("pv", "forecast_kw"), {"column": "forecast kW"}),
        ("pv.csv", "forecast kW,actual kW", "3,4", ("pv", "measured_kw"), {"column": "actual kW"}),
        ("m.csv", "Tarif 1 (kWh),cost", "3,1", ("loads", "measured_kw"), {"column": "Tarif 1 (kWh)"}),
        ("m.csv", "import kW,export kW", "3,0", ("loads", "measured_kw"), {"column": "import kW"}),
        ("m.csv", "hall kW,office kW", "3,4", ("loads", "measured_kw"), {"column": "???"}),
    ],
)
def test_a_series_is_placed_by_its_headings_and_name(drafted, name, headings, cells, place, source):
    site = drafted({name: table(headings, cells)})
    assert site.keys() & {"loads", "pv", "wind", "fleets"} == {place[0]}
    assert site[place[0]][0][place[1]] == {"file": f"../exports/{name}", **source}
    assert site["grid"]["import_price"] == "???"


def test_a_meter_with_a_start_and_an_end_is_no_charging_log(drafted):
    rows = [f"2025-06-20 {hour:02}:00,2025-06-20 {hour:02}:59,4" for hour in range(24)]
    site = drafted({"a.csv": "\n".join(["start,end,energy (kWh)", *rows])})
    assert ("loads" in site, "fleets" in site) == (True, False)


def test_the_user_chooses_among_price_files_and_decides_on_what_is_left_out(drafted):
    log = LOG.replace("Energie (kWh)", "Abgabe")
    files = {"a.csv": table("EUR/MWh", 90), "b.csv": table("GBP/MWh", 80), "c.txt": table("x", 1), "sessions.csv": log}
    site = drafted(files)
    assert site["grid"]["import_price"] == {"file": "???", "offset": "???"}
    assert site["currency"] == site["left_out_1"] == site["fleets"][0]["history"]["columns"] == "???"


def test_a_urdb_rate_is_the_tariff(drafted):
    grid = drafted({"rate.json": '{"energyratestructure": [[{"rate": 0.1}]]}'})["grid"]
    assert grid == {"import_limit_kw": "???", "tariff": {"urdb": "../exports/rate.json"}}


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("--from exports", "no meter export"),
        ("--from nowhere", "not a folder"),
        ("--from . --example depot", "one kind"),
    ],
)
def test_a_refusal_writes_nothing(exports, tmp_path, options, cause):
    exports({"empty.csv": ""})
    refused = run(f"init mysite {options}")
    assert (refused.exit_code, cause in refused.stderr, (tmp_path / "mysite").exists()) == (2, True, False)
