"""A generator that is unavailable for some hours, or by the state's word.

The hall takes 10 kW, which costs 1.0 from the grid and 0.2 from the generator.
"""

import datetime as dt
from dataclasses import replace

import numpy as np
import operated
import pytest
from every_way import OPTIMISING, RULES, audited, cost, faults_if_changed
from pydantic import ValidationError
from sites import problem_of

TURBINE = {"name": "turbine", "min_kw": 2, "max_kw": 10, "cost_per_kwh": 0.2}


def site(import_limit_kw=100, **keys):
    grid = {"import_limit_kw": import_limit_kw, "import_price": 1.0}
    return problem_of(grid=grid, loads=[{"name": "hall", "forecast_kw": 10}], generators=[TURBINE | keys])


def off_hours(day):
    return np.flatnonzero(day.schedule.commitments["turbine.on"] < 0.5).tolist()


def outage(start, end):
    return {"start": f"2026-06-10T{start}", "end": f"2026-06-10T{end}"}


@pytest.mark.parametrize("way", OPTIMISING)
def test_it_is_off_at_night_and_in_every_step_that_an_outage_touches(way):
    day = audited(site(unavailable_hours=["22:30", "02:00"], outages=[outage("10:30", "12:00")]), way)
    assert off_hours(day) == [0, 1, 10, 11, 22, 23]
    assert cost(day) == pytest.approx(6 * 10 * 1.0 + 18 * 10 * 0.2)


@pytest.mark.parametrize("way", ["deterministic", "economic", "adjust", *RULES])
def test_an_outage_outranks_must_run_and_the_minimum_up_time_but_not_the_rest_after_it(way):
    keys = {"must_run": True, "on_for_hours": 0, "min_up_hours": 8, "min_down_hours": 3}
    day = audited(site(outages=[outage("02:00", "03:00"), outage("07:00", "08:00")], **keys), way)
    assert off_hours(day) == [2, 3, 4, 7, 8, 9]


@pytest.mark.parametrize("way", ["deterministic", "economic", *RULES])
def test_on_an_island_the_load_of_an_outage_is_a_shortfall(way):
    (shortfall,) = audited(site(0, outages=[outage("10:00+02:00", "12:00+02:00")]), way).shortfalls
    assert (shortfall.asset, shortfall.kwh) == ("hall", pytest.approx(20))


def test_the_audit_finds_it_running():
    day = replace(audited(site(), "deterministic"), problem=site(outages=[outage("10:00", "11:00")]))
    assert faults_if_changed(day, "hall", 0, 10) == "turbine: it runs while it is unavailable at 2026-06-10 10:00"


def test_an_outage_that_ends_before_it_starts_is_refused():
    with pytest.raises(ValidationError, match="end must be after start"):
        site(outages=[outage("12:00", "10:00")])


@pytest.mark.parametrize("controller", ["economic", "track", "adjust"])
def test_the_states_word_holds_until_it_is_taken_back_or_runs_out(tmp_path, monkeypatch, controller):
    operated.skip_charts(monkeypatch)
    turbine = '[[generators]]\nname = "turbine"\nmax_kw = 5\ncost_per_kwh = 0.01\nmin_up_hours = 4'
    file = operated.write_site(tmp_path, more=turbine)
    operated.plan(file)

    def run(hour, **said):
        summary = operated.steer(file, operated.at(hour), 0.5, controller, generators={"turbine": said} if said else {})
        assert summary.controller == controller
        return summary.setpoints_kw["turbine"], any("unavailable" in warning for warning in summary.warnings)

    assert run(8, on=True, for_hours=0.5, available=False) == (0, True)
    assert [run(9), run(10, on=False)] == [(0, True)] * 2
    assert run(11, on=False, available=True) == (-5, False)
    assert run(22, on=False, available_from=operated.at(26).isoformat()) == (0, True)
    tomorrow = operated.plan(file, operated.DAY + dt.timedelta(1))
    assert operated.column(tomorrow.schedule, "turbine")[:3] == [0, 0, -5]
