"""What runs are called in Prefect's UI."""

import datetime as dt
import re

import pytest
from operated import DAY, at, set_clock, write_site, write_state
from prefect.client.orchestration import get_client

from chargeahead.flows import backtest, day_ahead, intraday, settle
from chargeahead.flows.demo import demo
from chargeahead.flows.served import control, nightly
from chargeahead.flows.study import study


def name_of_run(flow, *arguments, **keywords):
    state = flow(*arguments, **keywords, return_state=True)
    with get_client(sync_client=True) as client:
        return client.read_flow_run(state.state_details.flow_run_id).name


@pytest.fixture
def no_stages(monkeypatch):
    """A run has its name before its first stage."""

    def refuse(*_):
        raise RuntimeError("no stages in this test")

    monkeypatch.setattr("chargeahead.tasks.run.Run.start", refuse)


def test_a_run_is_named_by_its_site_and_its_day_or_time(prefect_api, no_stages, tmp_path, monkeypatch):
    site, out = write_site(tmp_path, name="yard {1}"), tmp_path / "out"
    set_clock(monkeypatch, at(20))
    monkeypatch.setattr("chargeahead.tasks.waiting.due", lambda: at(20))
    monkeypatch.setattr("chargeahead.flows.served.due", lambda: at(20.25))
    assert name_of_run(day_ahead, site, out=out) == "yard {1} 2026-06-11"
    assert name_of_run(nightly, site, out) == "yard {1} 2026-06-11"
    assert name_of_run(settle, site, out=out) == "yard {1} 2026-06-09"
    assert name_of_run(control, site, out) == "yard {1} 2026-06-10 20:15 CEST"
    state = write_state(tmp_path, at(18) + dt.timedelta(seconds=7))
    assert name_of_run(control, site, out, state=state.read_text()) == "yard {1} 2026-06-10 18:00:07 CEST"
    repeated = write_state(tmp_path, dt.datetime(2026, 10, 25, 1, 30, tzinfo=dt.UTC))
    assert name_of_run(intraday, site, repeated, out=out) == "yard {1} 2026-10-25 02:30 CET"
    in_threads = backtest.with_options(task_runner=day_ahead.task_runner)
    assert name_of_run(in_threads, site, DAY, DAY + dt.timedelta(2), out=out) == "yard {1} 2026-06-10 to 2026-06-12"
    assert re.fullmatch(r"station \d{4}-\d\d-\d\d \(quick\)", name_of_run(study, "station", True, out))


def test_the_demo_and_its_plan_are_both_named(prefect_api, no_stages, tmp_path):
    assert name_of_run(demo, "workplace", dt.date(2026, 7, 3), tmp_path) == "workplace 2026-07-03"
    with get_client(sync_client=True) as client:
        newest = client.read_flow_runs(sort="START_TIME_DESC", limit=1)[0]
    assert (newest.name, bool(newest.parent_task_run_id)) == ("workplace 2026-07-03", True)


def test_a_run_that_cannot_read_its_site_is_named_by_the_file(prefect_api, tmp_path):
    assert name_of_run(day_ahead, tmp_path / "yard" / "site.toml", DAY, out=tmp_path) == "yard/site.toml 2026-06-10"
