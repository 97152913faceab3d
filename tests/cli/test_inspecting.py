"""`init`, `check` and `read`, which need no server."""

import pytest
from typer.testing import CliRunner

from chargeahead.cli.main import app


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return lambda *arguments: CliRunner().invoke(app, arguments)


def test_an_example_is_copied_and_checks_out(run):
    assert run("init", "yard", "--day", "2026-06-10").exit_code == 0
    checked = run("check", "yard/site.toml", "--day", "2026-06-11")
    assert checked.exit_code == 0
    assert "building.measured_kw: meter.csv" in checked.stdout
    assert "2026-06-11 can be planned" in checked.stdout


def test_init_overwrites_nothing(run, tmp_path):
    (tmp_path / "site.toml").write_text("mine")
    assert run("init", ".").exit_code == 2
    assert (tmp_path / "site.toml").read_text() == "mine"


def test_check_names_every_file_that_cannot_be_read(run, tmp_path):
    run("init", "yard")
    (tmp_path / "yard" / "prices.csv").unlink()
    (tmp_path / "yard" / "meter.csv").write_text("")
    checked = run("check", "yard/site.toml")
    assert checked.exit_code == 2
    assert "prices.csv" in checked.stderr
    assert "meter.csv" in checked.stderr


def test_read_prints_utc_starts_and_kilowatts_and_nothing_else(run, tmp_path):
    (tmp_path / "meter.csv").write_text("Zeit;Last\n13.06.2026 00:00;1,5\n13.06.2026 01:00;0,25\n")
    assert run("read", "meter.csv", "--as", "power").exit_code == 2
    shown = run("read", "meter.csv", "--as", "power", "--timezone", "Europe/Berlin", "--set", "unit=MW")
    assert shown.stdout == "time,value\n2026-06-12T22:00:00+00:00,1500\n2026-06-12T23:00:00+00:00,250\n"


def test_read_refuses_an_unknown_key(run):
    refused = run("read", "meter.csv", "--as", "power", "--set", "units=MW")
    assert (refused.exit_code, "Did you mean unit?" in refused.stderr) == (2, True)
