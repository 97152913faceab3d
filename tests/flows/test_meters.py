"""The meter is the truth: unexplained import, vehicles that do not draw, curtailed sources, and calm chargers."""

import datetime as dt

import pandas as pd
import pytest
from operated import DAY, at, car, column, plan, set_clock, settle, skip_charts, steer, write_series, write_state

from chargeahead.flows.served import control

HALL = '[[loads]]\nname = "hall"\nforecast_kw = 8\n'
ROOF = '[[pv]]\nname = "roof"\nforecast_kw = 50\n'
CARS = '[[fleets]]\nname = "cars"\ncharger_kw = 22\n'
BATTERY = '[[batteries]]\nname = "battery"\ncapacity_kwh = 100\ncharge_kw = 50\ndischarge_kw = 50\n'


@pytest.fixture(autouse=True)
def _no_charts(monkeypatch):
    skip_charts(monkeypatch)


@pytest.fixture
def site_of(tmp_path):
    def write(assets, limit_kw=30, step_minutes=15, grid=""):
        (tmp_path / "site.toml").write_text(
            f'name = "yard"\ntimezone = "Europe/Berlin"\nstep_minutes = {step_minutes}\n'
            f"[grid]\nimport_limit_kw = {limit_kw}\nimport_price = 0.2\n{grid}\n{assets}\n"
            '[plan]\nmethod = "deterministic"\nreduction = { draws = 3 }\n'
        )
        return tmp_path / "site.toml"

    return write


def van(kwh, session="van", leaves=18):
    return car(at(leaves), kwh, session)


@pytest.mark.parametrize(
    ("loads", "readings", "rows"),
    [("", {}, {"other load": 23}), (HALL, {}, {"hall": 23}), (HALL, {"hall": 8}, {"hall": 8, "other load": 15})],
)
def test_import_that_no_asset_explains_is_load(site_of, loads, readings, rows):
    site = site_of(loads + CARS)
    assert steer(site, at(10), measured_kw=readings, vehicles=[van(100)]).vehicles_kw["van"] == 22
    summary = steer(site, at(10.25), measured_kw={**readings, "grid": 45}, vehicles=[van(94.5)])
    assert summary.setpoints_kw == pytest.approx({"grid": 30, "cars": 7, **rows})
    # The load goes again, and the vehicle has the room back.
    again = steer(site, at(10.5), measured_kw={**readings, "grid": 7 + 8 * bool(loads)}, vehicles=[van(92.75)])
    assert again.vehicles_kw["van"] == pytest.approx(22)


def test_a_day_with_unexplained_load_is_settled(site_of):
    site = site_of(CARS, grid="measured_kw = 10")
    plan(site)
    steer(site, at(10), vehicles=[])
    assert steer(site, at(10.25), measured_kw={"grid": 10}, vehicles=[]).setpoints_kw["other load"] == 10
    assert settle(site).cost == pytest.approx(24 * 10 * 0.2)


def test_a_load_that_is_lower_than_forecast_leaves_more_room(site_of):
    site = site_of(HALL + CARS, limit_kw=20)
    assert steer(site, at(10), vehicles=[van(150)]).vehicles_kw["van"] == 12
    assert steer(site, at(10.25), measured_kw={"grid": 14}, vehicles=[van(147)]).vehicles_kw["van"] == pytest.approx(18)


def test_what_a_vehicle_draws_beyond_its_setpoint_is_load(site_of):
    site = site_of(CARS)
    told = steer(site, at(10), vehicles=[van(64, "deaf"), van(176, "urgent")]).vehicles_kw
    assert told == {"deaf": 8, "urgent": 22}
    vehicles = [van(58.5, "deaf"), van(170.5, "urgent")]
    assert steer(site, at(10.25), measured_kw={"grid": 44}, vehicles=vehicles).setpoints_kw["cars"] == pytest.approx(16)


def test_a_vehicle_that_obeys_a_minute_late_is_no_load(site_of):
    """For one of the two minutes between the runs it still draws 22 kW, and then its 8 kW."""
    site = site_of(CARS)
    steer(site, at(10), vehicles=[van(64, "late"), van(176, "urgent")])
    vehicles = [van(64 - 15 / 30, "late"), van(176 - 22 / 30, "urgent")]
    summary = steer(site, at(10 + 2 / 60), measured_kw={"grid": 15 + 22}, vehicles=vehicles)
    assert "other load" not in summary.setpoints_kw


@pytest.mark.parametrize(("minutes_late", "other_kw"), [(1, 0), (4, 10)])
def test_a_battery_may_obey_a_minute_late(site_of, minutes_late, other_kw):
    """It is told to rest, and goes on charging at 50 kW. Three more minutes of that are 10 kW over the quarter hour."""
    site = site_of(HALL + BATTERY + "charge_efficiency = 0.8\nwear_per_kwh = 1\nsoc_final = 0.5", limit_kw=100)
    assert steer(site, at(10), 0.5, measured_kw={"hall": 8}).setpoints_kw["battery"] == 0
    taken_kwh = 50 * minutes_late / 60
    readings = {"hall": 8, "grid": 8 + 4 * taken_kwh}
    summary = steer(site, at(10.25), 0.5 + 0.8 * taken_kwh / 100, measured_kw=readings)
    assert summary.setpoints_kw.get("other load", 0) == pytest.approx(other_kw, abs=0.01)


@pytest.mark.parametrize("controller", ["economic", "track", "adjust"])
def test_a_vehicle_that_stops_gives_its_share_back_and_gets_it_again_when_it_wakes(site_of, controller):
    site = site_of(CARS, limit_kw=22)
    plan(site)

    def run(hour, *vehicles):
        return steer(site, at(hour), None, controller, vehicles=vehicles)

    assert run(10, van(44, leaves=12)).vehicles_kw["van"] == 22
    summary = run(10.25, van(44, leaves=12), van(5.5, "guest", 10.5))
    assert summary.vehicles_kw == pytest.approx({"van": 0, "guest": 22})
    assert any("van has stopped drawing" in warning for warning in summary.warnings)
    assert run(10.5, van(44, leaves=12)).vehicles_kw["van"] == pytest.approx(22)
    woken = run(10.75, van(40, leaves=12), van(22, "guest", 18))
    assert woken.vehicles_kw == pytest.approx({"van": 22, "guest": 0}, abs=0.01)
    assert not any("stopped" in warning for warning in woken.warnings)


def test_a_slow_vehicle_keeps_only_a_little_more_than_it_takes(site_of):
    site = site_of(CARS, limit_kw=22)
    steer(site, at(10), vehicles=[van(44, leaves=12)])
    kw = steer(site, at(10.25), vehicles=[van(43, leaves=12), van(44, "guest", 13)]).vehicles_kw
    assert 4 <= kw["van"] <= 5
    assert kw["guest"] == pytest.approx(22 - kw["van"])


def test_a_charger_that_reports_seldom_is_not_taken_to_have_stopped(site_of):
    site = site_of(CARS, limit_kw=22, step_minutes=5)
    for minute, kwh in ((0, 44), (5, 44), (10, 44), (15, 38.5), (20, 38.5)):
        summary = steer(site, at(10 + minute / 60), measured_kw={"grid": 22}, vehicles=[van(kwh, leaves=13)])
        assert (summary.setpoints_kw, "session van" in str(summary.warnings)) == ({"grid": 22, "cars": 22}, False)


def test_an_offer_to_a_vehicle_that_has_stopped_does_not_raise_the_paid_peak(site_of):
    site = site_of(HALL + CARS, grid="peak_price_per_kw = 10")
    steer(site, at(10), vehicles=[van(24)], peak_so_far_kw=16)
    for hour in (10.25, 10.5, 10.75):
        summary = steer(site, at(hour), vehicles=[van(24), van(56 - 8 * (hour - 10.25), "guest")])
        assert summary.vehicles_kw == pytest.approx({"van": 4.14, "guest": 8}, abs=0.01)


def test_on_an_island_the_battery_backs_the_offer(site_of):
    site = site_of(CARS + BATTERY + "soc_final = 0", limit_kw=0)
    assert steer(site, at(10), 0.9, vehicles=[van(22, leaves=11)]).vehicles_kw["van"] == 22
    assert steer(site, at(10.25), 0.9, vehicles=[van(22, leaves=11)]).setpoints_kw["battery"] == -22


@pytest.mark.parametrize(("reading_kw", "roof_kw"), [(5.2, 45), (2, 2), (20, 20)])
def test_only_a_reading_at_the_cap_is_no_measure_of_the_sun(site_of, reading_kw, roof_kw):
    site = site_of(HALL + ROOF, limit_kw=100)
    assert steer(site, at(10), measured_kw={"roof": 50, "hall": 5}).curtailed == ["roof"]
    summary = steer(site, at(10.25), measured_kw={"roof": reading_kw, "hall": 45})
    assert summary.setpoints_kw["roof"] == -roof_kw


def test_a_steady_cloud_is_believed(site_of):
    site = site_of(HALL + ROOF, limit_kw=100)
    for hour in (10, 10.25):
        summary = steer(site, at(hour), measured_kw={"roof": 5, "hall": 45})
        assert (summary.setpoints_kw["roof"], summary.curtailed) == (-5, [])


@pytest.mark.parametrize("told_by", ["plans", "control"])
def test_a_forecast_does_not_learn_from_what_was_curtailed(site_of, tmp_path, told_by):
    """The sun gives 50 kW at noon every day. For the last three, the hall took 8 of them and the rest was curtailed."""
    first = DAY - dt.timedelta(9)
    noon_kw = [50] * 5 + [8] * 3
    write_series(tmp_path / "roof.csv", [kw * (hour == 12) for kw in noon_kw for hour in range(24)], "kw", first)
    site = site_of(HALL + '[[pv]]\nname = "roof"\nmeasured_kw = { file = "roof.csv" }', 100, 60)
    for day in (first + dt.timedelta(number) for number in (5, 6, 7)):
        if told_by == "plans":
            plan(site, day)
        else:
            assert steer(site, at(12, day), measured_kw={"roof": 50}).setpoints_kw["roof"] == -8
    forecast = plan(site).schedule.with_name("forecast.parquet")
    assert column(forecast, "roof", "forecast_kw")[12] == pytest.approx(50)
    assert pd.read_csv(tmp_path / "roof.csv")["kw"].sum() == sum(noon_kw)


@pytest.mark.parametrize("controller", ["economic", "track"])
def test_at_equal_prices_two_vehicles_do_not_trade_places(site_of, controller, tmp_path):
    (tmp_path / "booked.csv").write_text(
        "session,arrival,departure,energy_kwh\n"
        + "".join(f"{name},{at(10).isoformat()},{at(13).isoformat()},33\n" for name in "ab")
    )
    site = site_of(CARS + 'min_charge_kw = 12\nbooked = { file = "booked.csv" }', limit_kw=22, step_minutes=5)
    plan(site)
    needs, told = {"a": 33.0, "b": 33.0}, []
    seconds = [0, 186, 253, 299, 300, 590, 600, 900, 1200]
    for second, then in zip(seconds, [*seconds[1:], 1500], strict=True):
        vehicles = [van(kwh, name, 13) for name, kwh in needs.items()]
        told.append(steer(site, at(10) + dt.timedelta(seconds=second), None, controller, vehicles=vehicles).vehicles_kw)
        needs = {name: kwh - told[-1][name] * (then - second) / 3600 for name, kwh in needs.items()}
    assert sorted(told[0].values()) == [0, 22]
    assert told == [told[0]] * len(told)


@pytest.mark.parametrize(("kwh", "kw"), [(2, 8), (9, 22), (60, 22)])
def test_an_overdue_vehicle_takes_all_that_it_can_now(site_of, kwh, kw):
    site = site_of(CARS, grid="peak_price_per_kw = 10")
    summary = steer(site, at(10), vehicles=[van(kwh, leaves=9)], peak_so_far_kw=1)
    assert summary.vehicles_kw["van"] == pytest.approx(kw, abs=0.02)


@pytest.mark.parametrize(("ready", "time", "until"), [(10.24, 10.2, 10.25), (10.26, 10.26, 10.5), (10.4, 10.5, 10.75)])
def test_setpoints_that_have_expired_when_they_are_ready_are_decided_again(site_of, monkeypatch, ready, time, until):
    site = site_of(CARS + '[operation]\nstate_file = "state.json"')
    write_state(site.parent, at(10.2), vehicles=[van(100)])
    set_clock(monkeypatch, at(10.2))
    from chargeahead.tasks import control as stages

    def slowly(situation, decide=stages.decide):
        set_clock(monkeypatch, at(ready))
        return decide(situation)

    monkeypatch.setattr(stages, "decide", slowly)
    summary = control.fn(site, site.parent / "out")
    assert (summary.time, summary.until, summary.vehicles_kw) == (at(time), at(until), {"van": 22})
    assert len(list(site.parent.glob("out/yard/*/intraday/*Z.json"))) == 1
