"""A real session may have any id, even one that the forecast gives to a session that it has drawn."""

import json

import pandas as pd
import pytest
from operated import CARS, DAY, at, car, document, plan, skip_charts, steer, write_site

from chargeahead.data.history import History
from chargeahead.data.site_file import load_portfolio
from chargeahead.data.store import Store
from chargeahead.models.assets.files import StateFile
from chargeahead.models.assets.states import initial_start
from chargeahead.models.control.measured_state import start_from
from chargeahead.models.control.roll_forward import rolled

# One car, which needs 30 kWh from 08:00 to 18:00 and takes them at once.
DRAWN = (
    'demand = { model = "workplace", vehicles = 1, arrival_sd_hours = 0, departure_sd_hours = 0, soc_arrival_sd = 0, '
    "modes = { rated = 1 } }\n"
)


@pytest.fixture
def yard(tmp_path, monkeypatch):
    def make(*bookings):
        skip_charts(monkeypatch)
        rows = [f"{name},{at(come).isoformat()},{at(go).isoformat()},5,CP-1" for name, come, go in bookings]
        (tmp_path / "booked.csv").write_text("\n".join(["session,arrival,departure,energy_kwh,charger", *rows]))
        fleet = CARS + DRAWN + 'booked = { file = "booked.csv" }\nocpp = { version = "1.6" }'
        return write_site(tmp_path, more=fleet, price=0.2)

    return make


def profiled(summary):
    return [(one["charger"], one["sessions"]) for one in json.loads(summary.ocpp.read_text())["profiles"]]


def looked_ahead(site, hour):
    """By session: its mode and energy in that hour's run."""
    run = document(site, DAY, "intraday", f"20260610T{hour - 2:02}0000Z.json")
    table = pd.read_parquet(site.parent / "out" / "yard" / str(DAY) / "intraday" / run["folder"] / "sessions.parquet")
    return {one.session: (one.mode, round(one.energy_kwh, 3)) for one in table.itertuples()}


@pytest.mark.parametrize("arrival", [4, -2])
def test_a_booking_keeps_its_id_and_gets_its_profile(yard, arrival):
    site = yard(("expected-1", arrival, 12))
    planned = plan(site)
    assert profiled(planned) == [("CP-1", ["expected-1"])]
    assert set(pd.read_parquet(planned.vehicles)["session"]) == {"expected-1", "expected-2"}
    assert profiled(steer(site, at(2))) == [("CP-1", ["expected-1"])]


def test_a_vehicle_in_the_state_neither_replaces_a_drawn_one_nor_takes_after_it(yard):
    site = yard()
    plan(site)
    steer(site, at(6), vehicles=[car(at(20), 7, "expected-1")])
    assert looked_ahead(site, 6) == {"expected-1": ("adjustable", 7), "expected-2": ("rated", 30)}


def test_a_vehicle_in_the_state_does_not_take_after_a_drawn_one_that_should_be_there(yard):
    site = yard()
    plan(site)
    summary = steer(site, at(17), vehicles=[car(at(20), 7, "expected-1", charger="CP-2")])
    assert looked_ahead(site, 17) == {"expected-1": ("adjustable", 7)}
    assert profiled(summary) == [("CP-2", ["expected-1"])]


def test_a_drawn_vehicle_left_from_the_day_before_does_not_hide_a_booking(yard):
    site = yard(("expected-1", 4, 12))
    site.write_text(site.read_text().replace("vehicles = 1,", "vehicles = 1, departure_hour = 30,"))
    plan(site, DAY.replace(day=9))
    plan(site)
    assert profiled(steer(site, at(2))) == [("CP-1", ["expected-1"])]


def test_a_real_vehicle_is_not_credited_with_what_a_drawn_one_was_to_get(yard):
    file = yard()
    plan(file)
    site = load_portfolio(file).sites[0]
    state = StateFile.model_validate({"time": at(7), "vehicles": [car(at(20), 25, "expected-1")]})
    stretches = History(Store.at(file.parent / "out"), "yard", site).stretches(at(7).timestamp(), at(9).timestamp())
    cars = rolled(site, start_from(site, state, initial_start(site)), stretches).vehicles["cars"]
    assert cars.identities == [("expected-1", False), ("expected-2", True)]
    assert cars.energy_kwh == pytest.approx([25, 30 - 11])
