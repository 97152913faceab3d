"""Bookings are promises, also across midnight and when they come after the plan."""

import pandas as pd
import pytest
from operated import CARS, DAY, NEXT_DAY, at, car, column, plan, skip_charts, steer, write_site

BOOKED = CARS + 'booked = { file = "booked.csv" }\n'


@pytest.fixture(autouse=True)
def _no_charts(monkeypatch):
    skip_charts(monkeypatch)


def book(folder, **stays):
    rows = [f"{name},{at(begin).isoformat()},{at(end).isoformat()},{kwh}" for name, (begin, end, kwh) in stays.items()]
    (folder / "booked.csv").write_text("\n".join(["session,arrival,departure,energy_kwh", *rows]) + "\n")


def test_the_battery_is_filled_in_the_evening_for_a_booking_at_midnight(tmp_path):
    """The connection only carries the hall, and the van needs 15 kWh: more than the battery's 10 at midnight."""
    book(tmp_path, van=(24, 26, 15))
    site = write_site(tmp_path, more=BOOKED, price=0.2)
    limit = '{ time_of_use = { "00:00" = 10, "06:00" = 100 } }'
    site.write_text(site.read_text().replace("import_limit_kw = 100", f"import_limit_kw = {limit}"))
    assert column(plan(site).schedule, "battery", "stored_kwh")[23] >= 15 - 1e-6
    assert plan(site, NEXT_DAY).shortfall_kwh == 0


def test_control_makes_room_in_the_evening_for_a_booking_after_midnight(tmp_path):
    book(tmp_path, late=(25, 30, 55))
    site = write_site(
        tmp_path, more=BOOKED + "limit_kw = 11", price='{ time_of_use = { "00:00" = 0.1, "06:00" = 0.3 } }'
    )
    assert steer(site, at(23), 0.5, vehicles=[car(at(30), 22)]).vehicles_kw["van"] == pytest.approx(11)


@pytest.mark.parametrize("controller", ["economic", "track", "adjust"])
@pytest.mark.parametrize("earlier_run", [False, True])
def test_a_booking_that_is_added_after_the_plan_is_kept(tmp_path, controller, earlier_run):
    book(tmp_path, first=(8, 20, 5))
    site = write_site(tmp_path, more=BOOKED)
    plan(site)
    if earlier_run:
        steer(site, at(9), 0.5, controller, vehicles=[car(at(20), 0, "first")])
    book(tmp_path, first=(8, 20, 5), added=(10, 12, 11))
    assert steer(site, at(11), 0.5, controller).vehicles_kw["added"] == pytest.approx(11)


def test_a_booked_vehicle_that_was_seen_not_to_come_stays_away(tmp_path):
    book(tmp_path, absent=(10, 14, 33))
    site = write_site(tmp_path, more=BOOKED)
    plan(site)
    steer(site, at(11), 0.5, vehicles=[])
    assert steer(site, at(12), 0.5).vehicles_kw == {}


def test_a_night_that_is_booked_after_the_plan_reaches_the_next_one(tmp_path):
    book(tmp_path, first=(20, 26, 5))
    site = write_site(tmp_path, more=BOOKED)
    plan(site, DAY)
    book(tmp_path, first=(20, 26, 5), added=(22, 30, 40))
    vehicles = pd.read_parquet(plan(site, NEXT_DAY).vehicles)
    assert vehicles["power_kw"][vehicles["session"] == "added"].sum() == pytest.approx(40)
