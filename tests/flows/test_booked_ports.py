"""A booking's port is the connector of its charging profile."""

import json

import pytest
from operated import CARS, at, car, plan, skip_charts, steer, write_site


@pytest.fixture
def booked(tmp_path, monkeypatch):
    skip_charts(monkeypatch)

    def booked(*ports):
        rows = [f"van-{port},{at(8).isoformat()},{at(12).isoformat()},20,CP-7,{port}" for port in ports]
        (tmp_path / "booked.csv").write_text("\n".join(["id,arrival,departure,kWh,Station Name,Port Number", *rows]))
        return write_site(tmp_path, more=CARS + 'booked = { file = "booked.csv" }\nocpp = {}')

    return booked


def addresses(summary):
    profiles = json.loads(summary.ocpp.read_text())["profiles"]
    return sorted((profile["charger"], profile["payload"]["connectorId"]) for profile in profiles)


def test_plans_and_control_address_the_booked_port_unless_the_state_knows_better(booked):
    site = booked(1, 2, 3)
    assert addresses(plan(site)) == [("CP-7", 1), ("CP-7", 2), ("CP-7", 3)]
    vehicles = [
        car(at(12), 9, "van-1"),
        car(at(12), 9, "van-2", connector=4),
        car(at(12), 9, "van-3", charger="CP-8"),
    ]
    assert addresses(steer(site, at(9), vehicles=vehicles)) == [("CP-7", 1), ("CP-7", 4), ("CP-8", 0)]


def test_a_port_that_is_no_number_is_named_and_not_guessed(booked):
    summary = plan(booked("left", "Port 2"))
    assert addresses(summary) == [("CP-7", 0), ("CP-7", 2)]
    assert any("'Port Number' is no number from 1 in 1 row, first in row 2" in text for text in summary.warnings)
