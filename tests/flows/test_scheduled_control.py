"""Scheduled control: the state file is a measurement from the past, and the clock says what is now."""

import json

import pytest
from operated import (
    CARS,
    DAY,
    at,
    car,
    contents,
    document,
    plan,
    set_clock,
    skip_charts,
    steer,
    write_site,
    write_state,
)

from chargeahead.flows.served import control
from chargeahead.models.core.errors import BadInput


@pytest.fixture(autouse=True)
def _no_charts(monkeypatch):
    skip_charts(monkeypatch)


@pytest.fixture
def site(tmp_path):
    site = write_site(tmp_path, more=f'{CARS}\n[operation]\nstate_file = "state.json"')
    plan(site)
    return site


@pytest.fixture
def run_at(site, monkeypatch):
    """Gives the summary, and the state that the run acted on."""

    def run(hour):
        set_clock(monkeypatch, at(hour))
        summary = control.fn(site, site.parent / "out")
        latest = max((site.parent / "out/yard" / str(DAY) / "intraday").glob("*Z.json"))
        return summary, json.loads(latest.read_text())["state"]

    return run


def test_a_fresh_state_from_the_step_before_gives_setpoints_for_this_one(site, run_at):
    write_state(site.parent, at(2.9), 0.5, measured_kw={"hall": 12}, vehicles=[])
    summary, _ = run_at(3)
    assert (summary.time, summary.until, summary.warnings) == (at(3), at(4), [])
    assert summary.setpoints_kw == {"grid": 22, "hall": 12, "battery": 10, "cars": 0}


def test_a_grid_reading_counts_once_however_many_runs_read_it(site, run_at):
    write_state(site.parent, at(2.9), 0.5, measured_kw={"hall": 12, "grid": 40}, vehicles=[])
    assert run_at(2.9)[1]["measured_kw"] == {"hall": 12, "grid": 40}
    assert run_at(3)[1]["measured_kw"] == {"hall": 12}


def test_a_stale_state_is_named_and_rolled_forward(site, run_at):
    vehicles = [car(at(3), 5, "gone"), car(at(9), 8, connector=1, transaction="7")]
    write_state(site.parent, at(2), 0.2, measured_kw={"hall": 50}, vehicles=vehicles)
    summary, state = run_at(3.5)
    assert (summary.time, summary.degraded) == (at(3.5), ["stale state"])
    assert "state.json is stale: it is from 2026-06-10 02:00, 90 minutes ago" in summary.warnings[0]
    assert summary.setpoints_kw["hall"] == 10
    # 4 kWh were measured, and the plan has charged at 10 kW for half an hour since.
    assert state["batteries"]["battery"]["soc"] == pytest.approx(9 / 20)
    assert [(one["session"], one["transaction"]) for one in state["vehicles"]] == [("van", "7")]

    # The same file again: the first run's half hour at 10 kW is added, and nothing twice.
    _, state = run_at(4)
    assert state["batteries"]["battery"]["soc"] == pytest.approx(14 / 20)
    assert state["vehicles"][0]["remaining_kwh"] == pytest.approx(8 - 11 / 2)


def test_a_newer_measurement_outranks_the_file(site, run_at):
    steer(site, at(10), 0.9, "track", vehicles=[])
    write_state(site.parent, at(9.9), 0.1, vehicles=[])
    assert run_at(10.1)[1]["batteries"]["battery"]["soc"] == pytest.approx(0.9, abs=1e-3)


@pytest.mark.parametrize(("written", "cause"), [(None, "is missing"), (-30, "too old to use")])
def test_with_no_usable_state_the_plan_is_assumed(site, run_at, written, cause):
    if written:
        write_state(site.parent, at(written), 0.0)
    summary, _ = run_at(18)
    assert cause in summary.warnings[0]
    assert (summary.setpoints_kw["battery"], summary.degraded) == (-10, ["stale state"])


def test_a_state_from_the_future_or_half_written_is_refused(site, run_at):
    write_state(site.parent, at(3), 0.5)
    run_at(3)
    before = contents(site.parent / "out")
    write_state(site.parent, at(6), 0.5)
    with pytest.raises(BadInput, match=r"state\.json: time is 2026-06-10 06:00, which is still to come"):
        run_at(4)
    (site.parent / "state.json").write_text('{"time": "2026-')
    with pytest.raises(BadInput, match=r"state\.json, line 1"):
        run_at(4)
    assert contents(site.parent / "out") == before


def test_a_late_scheduled_run_gives_way_to_one_that_has_answered(site, run_at, monkeypatch):
    write_state(site.parent, at(5), 0.5)
    run_at(5)
    monkeypatch.setattr("chargeahead.flows.served.is_scheduled", lambda: True)
    monkeypatch.setattr("chargeahead.flows.served.due", lambda: at(4))
    assert run_at(5.2)[0] is None
    # And one that is started early answers for the step that it is due in.
    monkeypatch.setattr("chargeahead.flows.served.due", lambda: at(6))
    assert run_at(5.999)[0].time == at(6)


def test_a_state_that_is_sent_with_the_run_is_now(site):
    summary = control.fn(site, site.parent / "out", state=write_state(site.parent, at(18), 1.0).read_text())
    assert (summary.time, document(site, "setpoints.json")["setpoints_kw"]["battery"]) == (at(18), -10)


def test_each_site_of_a_portfolio_has_its_own_state_and_setpoints(tmp_path, monkeypatch):
    write_site(tmp_path, name="north", file="north.toml")
    write_site(tmp_path, more='[operation]\nstate_file = "state.json"', name="south", file="south.toml", load=30)
    both = tmp_path / "both.toml"
    both.write_text('name = "yard"\nsites = ["north.toml", "south.toml"]\n[plan]\nmethod = "deterministic"')
    plan(both)
    write_state(tmp_path, at(18), 1.0)
    set_clock(monkeypatch, at(18))
    assert control.fn(both, tmp_path / "out", "south").degraded == []
    assert document(both, "setpoints-south.json")["setpoints_kw"]["grid"] == 20
    with pytest.raises(BadInput, match=r"north: operation\.state_file is missing"):
        control.fn(both, tmp_path / "out", "north")
