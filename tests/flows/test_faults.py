"""Whatever goes wrong, the last published plan stays whole and the next run recovers."""

import errno
import json
import os
import signal
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path

import pytest
from commands import COMMAND, run_json
from operated import (
    COST,
    DAY,
    NEXT_DAY,
    PRICES,
    at,
    contents,
    document,
    plan,
    skip_charts,
    steer,
    write_site,
    write_state,
)

from chargeahead.data.published import Published
from chargeahead.data.web import FeedError
from chargeahead.flows import day_ahead, intraday
from chargeahead.models.core.errors import BadInput

COST_AT_14_KW = COST + 4 * sum(PRICES)
TOKEN = "secret-4f1c-token"


@pytest.fixture(autouse=True)
def _no_charts(monkeypatch):
    skip_charts(monkeypatch)


def published_load(site):
    found = Published.read(site.parent / "out/yard" / str(DAY) / "plan.json")
    return found.site_plan("yard").schedule.power_kw["hall"][0]


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
@pytest.mark.slow
def test_a_run_killed_as_it_writes_leaves_a_whole_plan(tmp_path):
    plan(write_site(tmp_path))
    site = write_site(tmp_path, load=14)
    script = [sys.executable, Path(__file__).with_name("killed.py"), site, str(DAY)]
    done = subprocess.run(script, capture_output=True, text=True, check=True, timeout=900)
    *killed, last = map(json.loads, done.stdout.splitlines())
    assert last == pytest.approx([0, COST_AT_14_KW, 14])
    assert len(killed) >= 14
    found = [(status, round(cost, 2), load) for status, cost, load in killed]
    assert found[0] == (-signal.SIGKILL, COST, 10)
    assert set(found) <= {(-signal.SIGKILL, COST, 10), (-signal.SIGKILL, round(COST_AT_14_KW, 2), 14)}


@pytest.mark.parametrize("code", [errno.ENOSPC, errno.EROFS])
@pytest.mark.parametrize("place", ["_cache", "plan-", ""])
def test_a_store_that_cannot_be_written_keeps_its_plan(tmp_path, monkeypatch, code, place):
    """It fails in the cache, in the plan's folder, or at plan.json itself."""
    plan(write_site(tmp_path))
    site, real_open = write_site(tmp_path, load=14), Path.open

    def failing(path, mode="r", *more, **keywords):
        folder = path.parent.relative_to(tmp_path).as_posix() if "w" in mode else None
        if folder and (place in folder if place else folder.endswith(str(DAY))):
            if code == errno.ENOSPC:
                with real_open(path, mode) as file:
                    file.write(b"half")
            raise OSError(code, os.strerror(code))
        return real_open(path, mode, *more, **keywords)

    with monkeypatch.context() as patch, pytest.raises(OSError) as error:
        patch.setattr(Path, "open", failing)
        plan(site)
    assert error.value.errno == code
    assert Path(error.value.filename).is_relative_to(tmp_path / "out")
    assert published_load(site) == 10
    assert not list(tmp_path.rglob("*.tmp"))
    assert plan(site).objective == pytest.approx(COST_AT_14_KW)
    assert published_load(site) == 14


@pytest.mark.slow
def test_writes_that_the_system_refuses_leave_a_whole_plan(tmp_path, prefect_api):
    """Under a limit on the size of files, a write stops partway, as it does on a full disk."""
    plan(write_site(tmp_path))
    site, out = write_site(tmp_path, load=14), tmp_path / "out"
    arguments, before = ["plan", site, "--day", str(DAY)], contents(out / "yard")
    # The limit would cut Python's bytecode short too.
    env = os.environ | {"PREFECT_API_URL": prefect_api, "PYTHONDONTWRITEBYTECODE": "1"}

    def file_refused(kilobytes):
        limited = ["bash", "-c", f'ulimit -f {kilobytes} && exec "$@"', "limited", COMMAND, *arguments]
        done = subprocess.run(limited, cwd=tmp_path, env=env, capture_output=True, text=True, timeout=600)
        (said,) = [line for line in done.stderr.splitlines() if not line.endswith(" ...")]
        kind, file, why = said.split(": ")
        assert (done.returncode, kind) == (1, "error")
        assert why == f"{os.strerror(errno.EFBIG)}. Check permissions and free space."
        assert not Path(file).exists()
        assert not list(out.rglob("*.tmp"))
        return Path(file)

    assert file_refused(1).is_relative_to(out / "_cache")
    assert contents(out / "yard") == before

    # There is room for the tables, but not for the report that follows them.
    report = file_refused(32)
    assert published_load(site) == 14

    recovered = run_json(*arguments, cwd=tmp_path, env=env)
    assert (recovered["objective"], recovered["report"]) == (pytest.approx(COST_AT_14_KW), str(report))
    assert report.read_text(encoding="utf-8").rstrip().endswith("</html>")


def test_two_runs_at_once_leave_one_whole_plan(tmp_path):
    sites = [write_site(tmp_path, load=load, file=f"{load}.toml") for load in (10, 14)]
    with ThreadPoolExecutor() as pool:
        assert [one.objective for one in pool.map(plan, sites)] == pytest.approx([COST, COST_AT_14_KW])
    cost = document(sites[0], DAY, "plan.json")["objective"]
    assert cost == pytest.approx({10: COST, 14: COST_AT_14_KW}[published_load(sites[0])])


@pytest.mark.parametrize(
    ("file", "run"), [(f"{DAY}/plan.json", plan), ("setpoints.json", lambda site: steer(site, at(4)))]
)
def test_what_a_newer_release_wrote_is_neither_read_nor_replaced(tmp_path, file, run):
    site = write_site(tmp_path)
    path = tmp_path / "out/yard" / file
    path.parent.mkdir(parents=True)
    path.write_text('{"format": 2}')
    with pytest.raises(BadInput, match="is in format 2, and this release reads up to 1"):
        run(site)
    assert path.read_text() == '{"format": 2}'


@pytest.fixture
def market(monkeypatch):
    """ENTSO-E on loopback, with `DAY`'s prices. While `status` is not 200, it repeats the request instead."""
    points = "".join(
        f"<Point><position>{hour}</position><price.amount>{1000 * price}</price.amount></Point>"
        for hour, price in enumerate(PRICES, 1)
    )
    prices = (
        '<?xml version="1.0"?>'
        '<Publication_MarketDocument xmlns="urn:iec62325.351:tc57wg16:451-3:publicationdocument:7:3">'
        "<type>A44</type><TimeSeries><currency_Unit.name>EUR</currency_Unit.name>"
        "<price_Measure_Unit.name>MWH</price_Measure_Unit.name><curveType>A01</curveType><Period><timeInterval>"
        "<start>2026-06-09T22:00Z</start><end>2026-06-10T22:00Z</end></timeInterval><resolution>PT60M</resolution>"
        f"{points}</Period></TimeSeries></Publication_MarketDocument>"
    )

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            server.asked.append(self.path)
            self.send_response(server.status)
            self.end_headers()
            self.wfile.write((prices if server.status == 200 else self.path).encode())

        def log_message(self, *_):
            pass

    monkeypatch.setenv("ENTSOE_API_TOKEN", TOKEN)
    monkeypatch.setenv("NO_PROXY", "127.0.0.1")
    monkeypatch.setattr("chargeahead.data.web.client.WAITS_SECONDS", ())
    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        server.status, server.asked = 200, []
        server.price = (
            f'{{ service = "entsoe", bidding_zone = "BE", base_url = "http://127.0.0.1:{server.server_port}" }}'
        )
        threading.Thread(target=server.serve_forever, args=[0.05], daemon=True).start()
        yield server
        server.shutdown()


def test_a_feed_that_is_down_is_replaced_by_its_last_answer(tmp_path, market):
    site = write_site(tmp_path, price=market.price)
    market.status = 503
    with pytest.raises(FeedError, match="entsoe: status 503"):
        plan(site)
    market.status = 200
    assert plan(site).degraded == []

    market.status = 503
    answer, tomorrow = steer(site, at(18), 1.0), plan(site, NEXT_DAY)
    assert (answer.setpoints_kw["battery"], answer.degraded) == (-10, ["feed down"])
    assert (tomorrow.objective, tomorrow.degraded) == (pytest.approx(COST), ["estimated prices", "feed down"])
    assert any("uses its last answer, for 2026-06-10" in warning for warning in tomorrow.warnings)


def test_no_token_is_written_to_the_store_or_to_prefect(tmp_path, market, prefect_api):
    import httpx
    from prefect.events.worker import EventsWorker
    from prefect.logging.handlers import APILogWorker

    site, out = write_site(tmp_path, price=market.price), tmp_path / "out"
    day_ahead(site, DAY, out=out)
    market.status = 401
    assert intraday(site, write_state(tmp_path, at(18)), out=out).degraded == ["feed down"]
    failed = day_ahead(site, DAY, out=out, return_state=True)
    APILogWorker.drain_all()
    EventsWorker.drain_all()
    assert all(TOKEN in path for path in market.asked)

    latest = {"sort": "TIMESTAMP_DESC"}
    kinds = {"flow_runs": {}, "task_runs": {}, "logs": latest, "artifacts": {}, "events": {}}
    recorded = "".join(httpx.post(f"{prefect_api}/{kind}/filter", json=body).text for kind, body in kinds.items())
    assert "Check ENTSOE_API_TOKEN" in failed.message
    assert "Check ENTSOE_API_TOKEN" in recorded
    assert TOKEN not in recorded
    assert not [path for path, sha in contents(out).items() if sha and TOKEN.encode() in path.read_bytes()]
