"""A site goes on from what release 0.1.0 stored. The README beside this file says what the stores hold.

The last stored run of `works` is at 23:00. It found the battery at 38 kWh, the engine on for 2 of its least 5 hours,
the pump 3 kWh behind, and two vans that need 30 and 35 kWh. It told the battery to give 10 kW, which takes 12.5 kW from
its cells, and the pump to take 7 kW instead of 4.
"""

import datetime as dt
import json

import pandas as pd
import pytest
from released.using import DAY, LAST_RUN, NEXT_DAY, WORKS, YARD, column

from chargeahead import flows

NEEDED_AT_23_KWH = {"night-van": 30, "guest": 35}
METERED_PEAK_KW = 62


def approx(expected):
    """Set-points are published to a tenth of a watt."""
    return pytest.approx(expected, abs=1e-3)


def still_needed_kwh(hours_after_23):
    told_kw = WORKS.document(LAST_RUN)["vehicles_kw"]
    return {session: kwh - hours_after_23 * told_kw[session] for session, kwh in NEEDED_AT_23_KWH.items()}


def stored_before_kwh(schedule, hours):
    """What the battery of `works` held before a schedule's first step, which is `hours` long."""
    kw, after_kwh = column(schedule, "battery")[0], column(schedule, "battery", "stored_kwh")[0]
    return after_kwh - hours * (0.9 * kw if kw > 0 else kw / 0.8)


def assert_nothing_is_lost(site, summary, *replaced):
    """Only the documents that the run replaces have changed, and no warning sets a stored file aside."""
    now = site.hashes()
    assert WORKS.hashes().keys() <= now.keys()
    assert {path for path, stored in WORKS.hashes().items() if now[path] != stored} <= set(replaced)
    names = [path.rpartition("/")[2] for path in WORKS.hashes()]
    assert [warning for warning in summary.warnings if any(name in warning for name in names)] == []
    assert summary.degraded == []


@pytest.mark.parametrize("controller", ["economic", "track", "adjust"])
def test_control_goes_on_from_the_last_stored_run(works, controller):
    summary = flows.intraday.fn(works.file, works.write_state("2025-06-10T23:30:00+02:00"), controller, works.out)
    run = f"{DAY}/intraday/20250610T213000Z.json"

    assert (summary.controller, summary.replanned) == (controller, False)
    assert stored_before_kwh(works.table(run, "schedule"), hours=0.5) == approx(38 - 12.5 / 2)
    assert summary.setpoints_kw["engine"] <= -5 + 1e-3
    # The pump is still 1.5 kWh behind, and the day has half an hour left.
    assert summary.setpoints_kw["pump"] == approx(4 + 1.5 / 0.5)
    assert works.table(run, "sessions").set_index("session")["energy_kwh"].to_dict() == approx(still_needed_kwh(0.5))
    assert summary.vehicles_kw.keys() == NEEDED_AT_23_KWH.keys()
    chargers = {profile["charger"]: profile["sessions"] for profile in json.loads(summary.ocpp.read_text())["profiles"]}
    assert (chargers["CP-2"], chargers["CP-3"]) == (["night-van"], ["guest"])
    assert_nothing_is_lost(works, summary, "setpoints.json", "ocpp.json")


def test_control_follows_the_stored_replan_and_leaves_later_set_points_alone(works):
    # The plan has 30 kW for the hall at 14:00, and the replan 56. More than 25 kW off is planned again.
    state = works.write_state("2025-06-10T14:00:00+02:00", measured_kw={"hall": 60})
    summary = flows.intraday.fn(works.file, state, out=works.out)
    assert not summary.replanned
    assert_nothing_is_lost(works, summary)


def test_a_new_replan_revises_the_stored_plan_and_keeps_its_position(replanned):
    site, summary = replanned
    plan = WORKS.document(f"{DAY}/plan.json")
    assert summary.replanned
    assert site.document(f"{DAY}/replan.json")["revises"] == plan["folder"]
    position_kw = column(site.table(f"{DAY}/replan.json", "schedule"), "grid", "target_kw")
    assert position_kw[0] == approx(plan["sites"]["works"]["position_kw"][23])
    assert_nothing_is_lost(site, summary, "setpoints.json", "ocpp.json", f"{DAY}/replan.json")


def test_the_next_day_starts_with_the_stored_charge(next_day):
    assert stored_before_kwh(pd.read_parquet(next_day[1].schedule), hours=1) == approx(38 - 12.5)


def test_the_next_day_keeps_the_engine_on_for_the_rest_of_its_minimum_time(next_day):
    # It started at 21:00, and costs far more than the grid.
    assert column(pd.read_parquet(next_day[1].schedule), "engine")[:4] == approx([-5, -5, 0, 0])


def test_the_next_day_finishes_the_sessions_that_stayed_the_night(next_day):
    charged_kwh = pd.read_parquet(next_day[1].vehicles).groupby("session")["power_kw"].sum().to_dict()
    assert charged_kwh == approx({**still_needed_kwh(1), "next-van": 15})


def test_the_next_day_gives_the_pump_that_days_energy_alone(next_day):
    # What it was owed at 23:00 belongs to the day before.
    assert sum(column(pd.read_parquet(next_day[1].schedule), "pump")) == approx(24 * 4)


def test_the_next_day_pays_only_for_what_exceeds_the_settled_peak(next_day):
    # At 18:00 the hall takes 100 kW, less 3 of wind and 10 from the battery. A kW of peak costs 1.
    assert next_day[1].bill["peak"] == approx(100 - 3 - 10 - METERED_PEAK_KW)


def test_the_next_day_keeps_the_position_that_was_stored_before_the_gate(next_day):
    site, summary = next_day
    position_kw = WORKS.document(f"{NEXT_DAY}/plan.json")["sites"]["works"]["position_kw"]
    assert column(pd.read_parquet(summary.schedule), "grid", "target_kw") == approx(position_kw)
    assert summary.status == "optimal"
    assert_nothing_is_lost(site, summary, f"{NEXT_DAY}/plan.json")


def test_settling_the_stored_day_again_gives_the_stored_bill(settled):
    site, summary = settled
    path = f"{DAY}/settlement.json"
    stored = WORKS.document(path)
    assert (summary.cost, summary.planned_cost) == approx((stored["cost"], stored["planned_cost"]))
    for bill, stored_bill in ((summary.bill, stored["bill"]), (summary.planned_bill, stored["planned_bill"])):
        assert {item: bill[item] for item in stored_bill} == approx(stored_bill)
    assert summary.bill["peak"] == approx(METERED_PEAK_KW)

    outcome, stored_outcome = (one.table(path, "outcome").set_index(["asset", "time"]) for one in (site, WORKS))
    pd.testing.assert_frame_equal(outcome.loc[stored_outcome.index, stored_outcome.columns], stored_outcome, atol=1e-3)
    assert_nothing_is_lost(site, summary, path)


def test_the_yard_is_settled_planned_and_controlled_from_its_store(tmp_path):
    """Its run at 23:00 found the lossless battery at 70% of 20 kWh, and a van plugged in."""
    yard, day = YARD.copy_into(tmp_path), dt.date(2026, 6, 10)

    settlement = flows.settle.fn(yard.file, day, yard.out)
    assert settlement.cost == approx(YARD.document(f"{day}/settlement.json")["cost"])
    # 10 kW for 22 hours at 0.2, 20 kWh at 0.1 at 03:00, and wear.
    assert settlement.planned_cost == approx(22 * 10 * 0.2 + 20 * 0.1 + 0.02)
    assert column(pd.read_parquet(settlement.outcome), "grid", "position_kw")[3] == approx(20)

    plan = flows.day_ahead.fn(yard.file, day + dt.timedelta(1), out=yard.out)
    schedule = pd.read_parquet(plan.schedule)
    assert column(schedule, "battery", "stored_kwh")[0] - column(schedule, "battery")[0] == approx(14)
    assert column(schedule, "cars")[0] == approx(11)
    assert json.loads(yard.table(f"{plan.day}/plan.json", "sites")["start"][0])["peak_so_far_kw"] == approx(27)
    assert settlement.warnings == plan.warnings == []

    state = yard.write_state("2026-06-10T22:00:00+02:00", batteries={"battery": {"soc": 0.5}})
    assert "Newer set-points" in flows.intraday.fn(yard.file, state, out=yard.out).warnings[-1]
    assert yard.document("setpoints.json") == YARD.document("setpoints.json")
