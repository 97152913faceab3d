"""Gates, late prices, replans, charging profiles and the order of runs."""

import datetime as dt
import json

import pandas as pd
import pytest
from operated import (
    CARS,
    COST,
    DAY,
    NEXT_DAY,
    POSITION,
    PRICES,
    at,
    car,
    column,
    contents,
    document,
    hours,
    plan,
    set_clock,
    skip_charts,
    steer,
    write_series,
    write_site,
)

from chargeahead.flows.served import nightly
from chargeahead.models.core.errors import BadInput, SolverError
from chargeahead.models.planning.group_plan import METHODS

GATE = POSITION + 'gate_closure = "12:00"'
TRADED = hours(10, h3=20, h18=0)
REPLAN = "[operation]\nreplan_above_kw = 5"


@pytest.fixture(autouse=True)
def _no_charts(monkeypatch):
    skip_charts(monkeypatch)


@pytest.mark.parametrize(("given", "warned"), [("", [True, False]), ("peak_so_far_kw = 0", [False, False])])
def test_the_first_plan_within_a_month_says_that_it_knows_no_peak(tmp_path, given, warned):
    site = write_site(tmp_path, f"peak_price_per_kw = 1\n{given}")
    assert ["Set grid.peak_so_far_kw" in " ".join(plan(site, day).warnings) for day in (DAY, NEXT_DAY)] == warned


def position(summary):
    return column(summary.schedule, "grid", "target_kw")[:24]


@pytest.mark.parametrize(
    ("terms", "hour", "fixed"),
    [
        (GATE, -12.5, False),
        (GATE, -12, True),
        (GATE, 9, True),
        (GATE, 60, True),
        (POSITION, -1, False),
        (POSITION, 9, True),
        (POSITION, 60, False),
    ],
)
def test_a_position_is_kept_once_its_gate_has_closed(tmp_path, monkeypatch, terms, hour, fixed):
    set_clock(monkeypatch, at(-14))
    assert position(plan(write_site(tmp_path, terms))) == pytest.approx(TRADED)
    set_clock(monkeypatch, at(hour))
    again = plan(write_site(tmp_path, terms, load=14))
    assert position(again) == pytest.approx(TRADED if fixed else hours(14, h3=24, h18=4))
    assert any("position can no longer change" in warning for warning in again.warnings) == fixed
    assert again.degraded == []


def test_a_position_outlives_damaged_tables_and_a_new_step_length(tmp_path, monkeypatch):
    set_clock(monkeypatch, at(-14))
    (plan(write_site(tmp_path, GATE)).schedule.parent / "commitments.parquet").unlink()
    set_clock(monkeypatch, at(-2))
    site = write_site(tmp_path, GATE, load=14)
    site.write_text(site.read_text().replace("step_minutes = 60", "step_minutes = 30"))
    assert column(plan(site).schedule, "grid", "target_kw") == pytest.approx([kw for kw in TRADED for _ in "ab"])


def test_a_first_plan_after_the_gate_says_so(tmp_path, monkeypatch):
    set_clock(monkeypatch, at(-11))
    summary = plan(write_site(tmp_path, GATE))
    assert summary.degraded == ["gate missed"]
    assert "the gate closed at 2026-06-09 12:00" in summary.warnings[0]


@pytest.fixture
def evening(tmp_path, monkeypatch):
    """20:00 on `DAY`, with no prices for the next day. The clock moves only while a run sleeps."""

    class Evening:
        now, prices_come = at(20), None

        def sleep(self, seconds):
            self.now += dt.timedelta(seconds=seconds)
            if self.prices_come and self.now >= self.prices_come:
                write_series(tmp_path / "prices.csv", PRICES + [2 * price for price in PRICES])

    own = Evening()
    write_series(tmp_path / "prices.csv", PRICES)
    monkeypatch.setattr("chargeahead.tasks.run.clock", lambda: own.now)
    monkeypatch.setattr("chargeahead.tasks.waiting.time", own)
    return own


def test_late_prices_are_waited_for(tmp_path, evening):
    evening.prices_come = at(21)
    site = write_site(tmp_path)
    (tmp_path / "prices.csv").unlink()
    summary = nightly.fn(site, tmp_path / "out")
    assert (summary.day, summary.degraded, evening.now) == (NEXT_DAY, [], at(21))
    assert summary.objective == pytest.approx(92.02)


@pytest.mark.parametrize(("grid", "deadline"), [("", 22), (POSITION + 'gate_closure = "21:00"', 20.75)])
def test_prices_are_estimated_at_the_deadline_or_before_the_gate(tmp_path, evening, grid, deadline):
    summary = nightly.fn(write_site(tmp_path, grid, '[operation]\nprice_deadline = "22:00"'), tmp_path / "out")
    assert (summary.day, summary.degraded, evening.now) == (NEXT_DAY, ["estimated prices"], at(deadline))
    assert summary.objective == pytest.approx(COST)


def test_an_older_rerun_never_replaces_a_newer_one(tmp_path):
    site = write_site(tmp_path)
    plan(site)
    newer, older = steer(site, at(18), 1.0), steer(site, at(3), 0.5)
    assert (newer.setpoints_kw["battery"], older.setpoints_kw["battery"]) == (-10, 10)
    assert document(site, "setpoints.json")["setpoints_kw"] == newer.setpoints_kw
    assert "Newer set-points are published already" in older.warnings[-1]
    assert json.loads(older.setpoints.read_text())["setpoints_kw"] == older.setpoints_kw


def test_a_plan_that_began_earlier_never_replaces_a_newer_one(tmp_path, monkeypatch):
    set_clock(monkeypatch, at(-3))
    plan(write_site(tmp_path))
    set_clock(monkeypatch, at(-4))
    site = write_site(tmp_path, load=14)
    assert "has published its plan already" in plan(site).warnings[-1]
    assert document(site, DAY, "plan.json")["objective"] == pytest.approx(COST)


def test_a_bad_state_is_refused_by_field_and_the_setpoints_stay(tmp_path):
    site = write_site(tmp_path)
    steer(site, at(3), 0.5)
    before = contents(tmp_path / "out")
    with pytest.raises(BadInput) as error:
        steer(site, at(4), "half", peak_so_far_kw="high")
    assert sorted(fault.split()[1] for fault in error.value.faults) == ["batteries.battery.soc", "peak_so_far_kw"]
    assert contents(tmp_path / "out") == before


@pytest.mark.parametrize("method", METHODS)
def test_a_deviation_replans_the_rest_of_the_day_under_the_same_position(tmp_path, method):
    site = write_site(tmp_path, POSITION, f"{CARS}\n{REPLAN}", load="10\ndeviation = 0.1\nbudget_hours = 2")
    site.write_text(site.read_text().replace('"deterministic"', f'"{method}"').replace("1e-6", "1e-2"))
    traded, before = position(plan(site)), document(site, DAY, "plan.json")

    assert not steer(site, at(11), 1.0, "track", measured_kw={"hall": 14.9}, vehicles=[]).replanned
    summary = steer(site, at(12.5), 0.4, "track", measured_kw={"hall": 18}, vehicles=[car(at(20), 15)])
    assert summary.replanned
    assert summary.warnings[0] == "hall is 8.0 kW above the plan, so the rest of the day is planned again."
    assert document(site, DAY, "plan.json") == before

    schedule = tmp_path / "out/yard" / str(DAY) / document(site, DAY, "replan.json")["folder"] / "schedule.parquet"
    assert pd.read_parquet(schedule)["time"].min() == at(12.5)
    assert column(schedule, "grid", "target_kw") == pytest.approx(traded[12:])
    assert column(schedule, "hall")[0] == pytest.approx(18)
    vans = column(schedule, "cars")
    assert vans[0] / 2 + sum(vans[1:]) == pytest.approx(15)
    assert column(schedule, "battery", "stored_kwh")[0] == pytest.approx(8 + column(schedule, "battery")[0] / 2)


def test_control_follows_the_replan_until_there_is_a_new_plan(tmp_path):
    site = write_site(tmp_path, more=REPLAN)
    plan(site)
    # The plan has the battery idle at 14:00. The replan knows of a cheap hour then, and fills it.
    write_series(tmp_path / "prices.csv", hours(0.2, h3=0.1, h14=0.15, h18=0.5))
    assert steer(site, at(12), 0.5, "track", measured_kw={"grid": 30}).replanned
    assert steer(site, at(14), 0.5, "track").setpoints_kw["battery"] == pytest.approx(10, abs=0.1)
    write_series(tmp_path / "prices.csv", PRICES)
    write_site(tmp_path, more=REPLAN, load=11)
    plan(site)
    assert steer(site, at(14), 0.5, "track").setpoints_kw["battery"] == pytest.approx(0, abs=0.1)


def test_a_look_ahead_on_a_lighter_day_is_no_shortfall(tmp_path):
    rows = [f"{name},0.5,{at(hour).isoformat()},{kw}" for name, kw in (("a", 6), ("b", 8)) for hour in range(24)]
    (tmp_path / "days.csv").write_text("\n".join(["scenario,probability,time,hall", *rows]))
    site = write_site(tmp_path)
    site.write_text(site.read_text().replace("control = { scenarios = 1 }", 'scenarios = { file = "days.csv" }'))
    plan(site)
    summary = steer(site, at(10), 1.0)
    assert (summary.warnings, summary.degraded) == ([], [])


def test_a_solver_that_errs_leaves_a_labelled_plan_and_no_replan(tmp_path, monkeypatch):
    def broken(request):
        raise SolverError("numerical trouble")

    monkeypatch.setitem(METHODS, "deterministic", broken)
    site = write_site(tmp_path, more=REPLAN)
    summary = plan(site)
    assert (summary.status, summary.degraded) == ("fallback", ["fallback"])
    answer = steer(site, at(12), 0.5, measured_kw={"hall": 30})
    assert not answer.replanned
    assert "The old one holds" in answer.warnings[0]


def test_plans_and_intraday_runs_write_charging_profiles(tmp_path):
    (tmp_path / "booked.csv").write_text(
        f"session,arrival,departure,energy_kwh,charger\nvan,{at(2).isoformat()},{at(5).isoformat()},11,CP-1\n"
    )
    site = write_site(tmp_path, more=CARS + 'booked = { file = "booked.csv" }\nocpp = { version = "1.6" }')
    (profile,) = json.loads(plan(site).ocpp.read_text())["profiles"]
    periods = profile["payload"]["csChargingProfiles"]["chargingSchedule"]["chargingSchedulePeriod"]
    assert profile["charger"] == "CP-1"
    assert [(one["startPeriod"], one["limit"]) for one in periods] == [(0, 0), (3600, 11000), (7200, 0)]

    vehicles = [car(at(5), 11, connector=2, transaction=4711), car(at(6), 5, "guest")]
    summary = steer(site, at(3), 0.5, vehicles=vehicles)
    (profile,) = document(site, "ocpp.json")["profiles"]
    assert summary.ocpp == tmp_path / "out/yard/ocpp.json"
    assert (profile["payload"]["connectorId"], profile["payload"]["csChargingProfiles"]["transactionId"]) == (2, 4711)
    assert any("no profile for guest" in warning for warning in document(site, "setpoints.json")["warnings"])

    steer(site, at(2), 0.5, vehicles=[])
    assert document(site, "ocpp.json")["profiles"] == [profile]


def test_a_name_cannot_lead_out_of_the_store(tmp_path):
    summary = plan(write_site(tmp_path / "site", name="../../{yard}"))
    assert summary.schedule.resolve().is_relative_to(tmp_path / "site" / "out")
