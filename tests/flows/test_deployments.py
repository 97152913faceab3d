import asyncio
import datetime as dt
from itertools import pairwise
from pathlib import Path
from zoneinfo import ZoneInfo

import pytest
import yaml
from operated import write_site
from prefect.flows import load_flow_from_entrypoint
from prefect.server.schemas.schedules import CronSchedule

from chargeahead.data.site_file import load_portfolio
from chargeahead.flows.deployments import deployments_of
from chargeahead.tasks import waiting

POOL = Path(__file__).parents[2] / "deployments" / "prefect.yaml"


def test_schedules_are_in_the_sites_zone(tmp_path):
    site = write_site(tmp_path, more='[operation]\nplan_at = "13:45"\nsettle_at = "07:10"')
    found = {
        one.flow_name: [(own.schedule.cron, own.schedule.timezone) for own in one.schedules or ()]
        for one in deployments_of(load_portfolio(site), site, tmp_path)
    }
    zone = "Europe/Berlin"
    assert found == {"nightly": [("45 13 * * *", zone)], "control": [], "settle": [("10 7 * * *", zone)]}


def test_the_work_pools_file_says_what_serve_does(tmp_path):
    site = write_site(tmp_path, more='[operation]\nstate_file = "s.json"\ncontrol_minutes = 15', name="depot")
    served = deployments_of(load_portfolio(site), site, tmp_path)
    for pooled, own in zip(yaml.safe_load(POOL.read_text())["deployments"], served, strict=True):
        assert load_flow_from_entrypoint(pooled["entrypoint"]).name == own.flow_name
        assert (pooled["name"], pooled["concurrency_limit"]) == (own.name, own.concurrency_limit)
        assert pooled["schedules"][0]["cron"] == own.schedules[0].schedule.cron
        assert (pooled["schedules"][0]["timezone"] == "UTC") == (own.flow_name == "control")
        triggers = [(set(one["expect"]), one["match"]) for one in pooled.get("triggers", ())]
        assert triggers == [(one.expect, one.match.root) for one in own.triggers]


CLOCK_CHANGES = [
    ("Europe/Berlin", "2026-03-29", "02:30"),
    ("Europe/Berlin", "2026-10-25", "02:30"),
    ("America/St_Johns", "2026-11-01", "01:30"),  # 3:30 behind UTC
    ("Pacific/Chatham", "2026-04-05", "03:00"),  # 12:45 ahead
    ("Asia/Kolkata", "2026-10-25", "02:30"),  # 5:30 ahead, and no change
    ("America/Santiago", "2026-04-05", "23:30"),  # repeats the hour before midnight
    ("America/Santiago", "2026-09-06", "00:30"),  # skips the hour after it
    ("America/Nuuk", "2026-03-29", "23:30"),  # skips the hour before it
]


def served_in(folder, zone, operation):
    site = write_site(folder, more=f'[operation]\nstate_file = "s.json"\n{operation}')
    site.write_text(site.read_text().replace("Europe/Berlin", zone))
    portfolio = load_portfolio(site)
    return portfolio, {one.flow_name: one.schedules[0].schedule for one in deployments_of(portfolio, site, folder)}


def runs_around(day, schedule, zone):
    """What Prefect's scheduler makes of four local days, with `day` the third, when it looks ahead every hour."""
    first, end = (dt.datetime.fromisoformat(day).replace(tzinfo=ZoneInfo(zone)) + dt.timedelta(n) for n in (-2, 2))
    cron, found = CronSchedule(cron=schedule.cron, timezone=schedule.timezone), set()
    for instant in range(int(first.timestamp()), int(end.timestamp()), 3600):
        found |= {run.timestamp() for run in asyncio.run(cron.get_dates(5, dt.datetime.fromtimestamp(instant, dt.UTC)))}
    return [dt.datetime.fromtimestamp(run, dt.UTC) for run in sorted(found) if run < end.timestamp()]


@pytest.mark.parametrize("minutes", [20, 60])
@pytest.mark.parametrize(("zone", "day"), [change[:2] for change in CLOCK_CHANGES])
def test_control_keeps_its_beat_on_the_local_hour_through_a_clock_change(tmp_path, zone, day, minutes):
    runs = runs_around(day, served_in(tmp_path, zone, f"control_minutes = {minutes}")[1]["control"], zone)
    assert {later - run for run, later in pairwise(runs)} == {dt.timedelta(minutes=minutes)}
    assert {run.astimezone(ZoneInfo(zone)).minute for run in runs} == set(range(0, 60, minutes))


def test_control_runs_on_the_hour_before_and_after_a_change_by_half_an_hour(tmp_path):
    zone = "Australia/Lord_Howe"
    runs = runs_around("2026-04-05", served_in(tmp_path, zone, "")[1]["control"], zone)
    on_the_hour = [local for run in runs if (local := run.astimezone(ZoneInfo(zone))).minute == 0]
    assert [local.hour for local in on_the_hour] == [*range(24)] * 4


@pytest.mark.parametrize(("zone", "day", "time"), CLOCK_CHANGES)
def test_each_day_has_one_nightly_run_and_one_settlement_through_a_clock_change(tmp_path, zone, day, time):
    portfolio, schedules = served_in(tmp_path, zone, f'plan_at = "{time}"\nsettle_at = "{time}"')
    for flow in ("nightly", "settle"):
        runs = runs_around(day, schedules[flow], zone)
        days = [waiting.due_day(portfolio, dt.time.fromisoformat(time), run) for run in runs]
        assert days == [dt.date.fromisoformat(day) + dt.timedelta(n) for n in (-2, -1, 0, 1)]
