"""Every key and value that release 0.1.0 took in a site, portfolio or state file is still taken."""

import json
import shutil
import socket
import tomllib

import pytest
import toml
from commands import run
from released.using import DAY, EVERY_KEY, INTERFACE

from chargeahead import flows
from chargeahead.models import BadInput


def faults_in(file, text):
    """Without reading any data: one key that cannot exist stops the run, and all faults are reported at once."""
    file.write_text(f"no_such_key = 1\n{text}")
    with pytest.raises(BadInput, match="no_such_key") as raised:
        flows.day_ahead.fn(file, DAY, out=file.with_name("out"))
    return [fault for fault in raised.value.faults if "no_such_key" not in fault]


@pytest.mark.parametrize("file", ["site.toml", "portfolio.toml"])
def test_a_file_with_every_key_is_valid(file):
    assert "hall" in run("check", file, cwd=EVERY_KEY).stdout


def test_every_key_of_a_web_service_is_taken(tmp_path):
    with socket.socket() as unanswered:
        unanswered.bind(("127.0.0.1", 0))
        address = f"http://127.0.0.1:{unanswered.getsockname()[1]}"
        text = (EVERY_KEY / "services.toml").read_text().replace("ADDRESS", address)
        assert faults_in(tmp_path / "site.toml", text) == []
        assert faults_in(tmp_path / "site.toml", text.replace("variable", "no_variable")) != []


@pytest.mark.parametrize("place", INTERFACE["site_file_values"])
def test_every_value_of_a_choice_is_taken(tmp_path, place):
    file = shutil.copytree(EVERY_KEY, tmp_path / "site") / "site.toml"
    table = site = tomllib.loads(file.read_text())
    *path, key = place.split(".")
    for part in path:
        table = table[int(part) if part.isdigit() else part]
    for value in INTERFACE["site_file_values"][place]:
        table[key] = value
        assert faults_in(file, toml.dumps(site)) == []
    table[key] = "no such value"
    assert faults_in(file, toml.dumps(site)) != []


def test_a_state_with_every_key_is_used(replanned):
    _, summary = replanned
    assert summary.setpoints_kw["hall"] == pytest.approx(75)
    assert summary.vehicles_kw == pytest.approx({"late-van": 7})
    (profile,) = (each for each in json.loads(summary.ocpp.read_text())["profiles"] if each["sessions"] == ["late-van"])
    payload = profile["payload"]
    assert (profile["charger"], payload["evseId"], payload["chargingProfile"]["transactionId"]) == ("CP-4", 2, "T-43")
