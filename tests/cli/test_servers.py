"""The commands with real Prefect servers on loopback: the embedded one, `ui` in a browser, and `serve`."""

import datetime as dt
import os
import shutil
import socket
import sqlite3
import subprocess
import sys
import time
import uuid
from contextlib import closing, contextmanager
from pathlib import Path
from urllib.parse import urlsplit

import httpx
import pytest
from commands import COMMAND, descendants, exit_code, run
from operated import CARS, DAY, NEXT_DAY, at, car, document, write_site, write_state

pytestmark = pytest.mark.xdist_group("servers")
PATIENCE_SECONDS = 600
CHROMIUM = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)


def eventually(find, process):
    deadline = time.monotonic() + PATIENCE_SECONDS
    while not (found := find()):
        assert process.poll() is None
        assert time.monotonic() < deadline
        time.sleep(0.5)
    return found


class Patient(httpx.HTTPTransport):
    """Prefect answers 503 while its SQLite database is locked, and expects clients to ask again as its own does."""

    def handle_request(self, request):
        for _ in range(20):
            if (response := super().handle_request(request)).status_code != 503:
                return response
            print(f"503 for {request.url.path}")
            response.close()
            time.sleep(0.5)
        return super().handle_request(request)


@contextmanager
def started(*arguments, cwd, env):
    """A command that runs until it is stopped, with a client for its server. It must stop that too, and cleanly."""
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    log = cwd / f"{arguments[0]}.log"
    with log.open("w") as file:
        command = [COMMAND, *arguments, "--port", str(port)]
        process = subprocess.Popen(command, cwd=cwd, env=env, stdout=file, stderr=subprocess.STDOUT)
    try:
        eventually(lambda: "Ctrl-C" in log.read_text(), process)
        with httpx.Client(
            base_url=f"http://127.0.0.1:{port}/api", timeout=120, trust_env=False, transport=Patient()
        ) as api:
            yield process, api
    finally:
        if process.poll() is None:
            children = descendants(process)
            process.terminate()
            assert exit_code(process, children) == 0
        print(log.read_text())
    assert "Traceback" not in log.read_text()
    with socket.socket() as probe:
        assert probe.connect_ex(("127.0.0.1", port))


def listed(api, kind, **filters):
    return api.post(f"/{kind}/filter", json=filters).raise_for_status().json()


@pytest.fixture(scope="module")
def env(tmp_path_factory):
    return {**os.environ, "PREFECT_HOME": str(tmp_path_factory.mktemp("prefect"))}


@pytest.fixture(scope="module")
def planned(tmp_path_factory, env):
    """A plan made with no server running."""
    site = write_site(tmp_path_factory.mktemp("planned"), name="<b>yard")
    return site, run("plan", site, "--day", DAY, cwd=site.parent, env=env)


@pytest.fixture(scope="class")
def api(planned, env):
    with started("ui", cwd=planned[0].parent, env=env) as (_, api):
        yield api


class TestUi:
    def test_an_embedded_run_is_quiet_and_recorded_whole(self, planned, api):
        assert [line for line in planned[1].stderr.splitlines() if not line.endswith(" ...")] == []
        assert [(one["name"], one["state_name"]) for one in listed(api, "flow_runs")] == [
            ("<b>yard 2026-06-10", "Completed")
        ]
        assert [one["state_name"] for one in listed(api, "task_runs")] == ["Completed"] * 11

    @pytest.mark.skipif(not CHROMIUM, reason="no Chromium is on the PATH")
    def test_a_browser_sees_the_charts_and_asks_for_nothing_outside(self, api):
        browsers = pytest.importorskip("playwright.sync_api", reason="playwright is not installed")
        (summary,) = [one for one in listed(api, "artifacts") if "--plan--" in one["key"]]
        own, outside = api.base_url.netloc.decode(), []

        def only_own(route):
            if urlsplit(route.request.url).netloc == own:
                return route.continue_()
            outside.append(route.request.url)
            return route.abort()

        with browsers.sync_playwright() as playwright:
            page = playwright.chromium.launch(executable_path=CHROMIUM).new_page()
            page.set_default_timeout(1000 * PATIENCE_SECONDS)
            page.route("**/*", only_own)
            page.goto(f"http://{own}/v2/artifacts/artifact/{summary['id']}")
            # In one look, since the page draws itself again as its data comes in.
            widths = page.wait_for_function(
                """() => {
                    const charts = [...document.querySelectorAll("img[src^='data:image/png']")];
                    return charts.length > 1 && charts.every(c => c.complete) && charts.map(c => c.naturalWidth);
                }"""
            ).json_value()
            page.get_by_role("heading", name="<b>yard", exact=True).wait_for()
            page.get_by_role("link", name="<b>yard 2026-06-10").wait_for()
        assert min(widths) > 500
        assert outside == []


STUCK_IN_THE_SOLVER = """
import ctypes, pathlib
from chargeahead.cli.main import app, main

@app.callback()
def stuck():
    import highspy

    def run(*_):
        pathlib.Path("solving").touch()
        ctypes.PyDLL(None).sleep(600)  # it holds the interpreter, so that no Python code of this process runs

    highspy.Highs.run = run

main()
"""


def test_sigterm_in_the_solver_ends_the_run_and_the_embedded_server_and_keeps_the_last_plan(planned, env):
    site = planned[0]
    (published,) = site.parent.glob(f"out/*/{DAY}/plan.json")
    before = published.read_bytes()
    write_site(site.parent, name="<b>yard", load=20)
    command = [sys.executable, "-c", STUCK_IN_THE_SOLVER, "plan", site, "--day", str(DAY)]
    process = subprocess.Popen(command, cwd=site.parent, env=env)
    eventually((site.parent / "solving").exists, process)
    children = descendants(process)
    process.terminate()
    assert exit_code(process, children) == 143
    assert published.read_bytes() == before
    with closing(sqlite3.connect(Path(env["PREFECT_HOME"], "prefect.db"))) as database:
        states = database.execute("select state_name from flow_run where name like '<b>yard%' order by created")
        assert states.fetchall() == [("Completed",), ("Crashed",)]


@pytest.fixture(scope="module")
def night_without_server(tmp_path_factory, env):
    """`serve` loses its server to `kill -9` while a nightly run waits for prices. The run's id, and the exit code."""
    folder, env = tmp_path_factory.mktemp("night"), {**env, "PREFECT_RUNNER_POLL_FREQUENCY": "1"}
    site = write_site(folder)
    noon = f"Etc/GMT{dt.datetime.now(dt.UTC).hour - 12:+}"  # hours before the price deadline
    site.write_text(site.read_text().replace("Europe/Berlin", noon))
    (folder / "prices.csv").unlink()
    with started("serve", site, cwd=folder, env=env) as (process, api):
        nightly = api.get("/deployments/name/nightly/yard").json()["id"]
        run_id = api.post(f"/deployments/{nightly}/create_flow_run", json={}).json()["id"]
        eventually(lambda: api.get(f"/flow_runs/{run_id}").json()["state_type"] == "RUNNING", process)
        children = descendants(process)
        (server,) = [child for child in children if "server" in child.cmdline()]
        server.kill()
        return run_id, exit_code(process, children)


def test_serve_exits_when_its_server_dies_during_a_run(night_without_server):
    assert night_without_server[1] == 1


def test_the_servers_leases_outlast_it_so_that_they_can_expire(night_without_server, env):
    assert Path(env["PREFECT_HOME"], "concurrency_leases", "expirations.json").is_file()


@pytest.mark.slow
def test_serve_runs_after_a_kill_on_schedule_late_on_a_trigger_a_plug_in_and_an_event(
    tmp_path, env, night_without_server
):
    killed_run = night_without_server[0]
    env = {**env, "PREFECT_SERVER_API_AUTH_STRING": "operator:a-password", "PREFECT_RUNNER_POLL_FREQUENCY": "2"}
    site = write_site(tmp_path, more=CARS + '[operation]\nstate_file = "state.json"\ncontrol_minutes = 1')
    write_state(tmp_path, dt.datetime.now(dt.UTC) - dt.timedelta(hours=2), 0.5, vehicles=[])

    with started("serve", "site.toml", cwd=tmp_path, env=env) as (process, api):
        assert api.post("/flow_runs/filter").status_code == 401
        api.auth = ("operator", "a-password")
        nightly, control, settle = (
            api.get(f"/deployments/name/{flow}/yard").json() for flow in ("nightly", "control", "settle")
        )

        def run_late(deployment, due):
            state = {"type": "SCHEDULED", "state_details": {"scheduled_time": due.isoformat()}}
            late = (
                api.post(f"/deployments/{deployment['id']}/create_flow_run", json={"state": state})
                .raise_for_status()
                .json()
            )
            return {one["key"] for one in artifacts(completed(lambda one: one["id"] == late["id"]))}

        def completed(wanted):
            def find():
                runs = [one for one in listed(api, "flow_runs") if wanted(one)]
                assert not [one["state"]["message"] for one in runs if one["state_type"] in ("FAILED", "CRASHED")]
                return next((one for one in runs if one["state_type"] == "COMPLETED" and artifacts(one)), None)

            return eventually(find, process)

        def still_to_come():
            return listed(api, "flow_runs", flow_runs={"state": {"type": {"any_": ["SCHEDULED"]}}})

        def artifacts(flow_run):
            return listed(api, "artifacts", artifacts={"flow_run_id": {"any_": [flow_run["id"]]}})

        def events(name, flow="control"):
            found = listed(api, "events", filter={"event": {"name": [name]}})["events"]
            return [
                one["payload"]
                for one in found
                if (one["resource"]["prefect.resource.id"], one["payload"]["flow"]) == ("chargeahead.site.yard", flow)
            ]

        # The run that was killed has ended, which frees the one slot that nightly runs have.
        assert api.get(f"/flow_runs/{killed_run}").json()["state_type"] == "CRASHED"
        (crash,) = eventually(lambda: events("chargeahead.run.failed", "nightly"), process)
        assert (crash["site"], crash["reasons"]) == ("yard", ["crashed"])

        # The evening of DAY is long past, and its run still plans the day after it.
        assert run_late(nightly, at(20)) == {"yard--plan", "yard--plan-table", "yard--plan-warnings"}
        assert document(site, NEXT_DAY, "plan.json")["objective"] == pytest.approx(46.02)

        scheduled = completed(lambda one: one["auto_scheduled"] and one["deployment_id"] == control["id"])
        assert any("state.json is stale" in one["data"] for one in artifacts(scheduled))
        assert {"yard--set-points", "yard--set-points-warnings"} <= {one["key"] for one in listed(api, "artifacts")}
        assert "stale state" in eventually(lambda: events("chargeahead.run.degraded"), process)[0]["reasons"]
        eventually(lambda: all(one["name"].startswith("yard 20") for one in still_to_come()), process)
        assert still_to_come()
        api.post(f"/deployments/{control['id']}/pause_deployment").raise_for_status()

        (tmp_path / "sent").mkdir()
        said = run(
            "trigger", site, "--state", write_state(tmp_path / "sent", at(18, NEXT_DAY), 1.0), cwd=tmp_path, env=env
        )
        triggered = completed(lambda one: one["id"] in said.stdout)
        assert "created the run yard 2026-06-11 18:00 CEST" in said.stdout
        assert any("Set-points from 2026-06-11 18:00" in one["data"] for one in artifacts(triggered))
        assert document(site, NEXT_DAY, "intraday", "20260611T160000Z.json")["setpoints_kw"]["battery"] == -10

        # The next morning's settlement bills that day.
        assert run_late(settle, at(24 + 6, NEXT_DAY)) == {"yard--settlement", "yard--settlement-warnings"}
        assert document(site, NEXT_DAY, "settlement.json")["cost"] == pytest.approx(46.02)

        # With the schedule paused, a van that plugs in still gets a set-point.
        known, now = {one["id"] for one in listed(api, "flow_runs")}, dt.datetime.now(dt.UTC)
        write_state(tmp_path, now, 0.5, vehicles=[car(now + dt.timedelta(hours=1), 11)])
        completed(lambda one: one["id"] not in known and one["deployment_id"] == control["id"])
        assert document(site, "setpoints.json")["setpoints_kw"]["cars"] == pytest.approx(11)

        # A rerun by an event finds a bad state: it fails, says why, and leaves the set-points.
        write_state(tmp_path, dt.datetime.now(dt.UTC), "half")
        rerun = {"event": "chargeahead.rerun", "resource": {"prefect.resource.id": "chargeahead.site.yard"}}
        stamp = {"id": str(uuid.uuid4()), "occurred": dt.datetime.now(dt.UTC).isoformat()}
        api.post("/events", json=[rerun | stamp]).raise_for_status()
        eventually(
            lambda: [
                one
                for one in listed(api, "flow_runs")
                if (one["created_by"] or {}).get("type") == "AUTOMATION" and one["state_type"] == "FAILED"
            ],
            process,
        )
        assert "batteries.battery.soc" in eventually(lambda: events("chargeahead.run.failed"), process)[0]["message"]
        assert document(site, "setpoints.json")["controller"] == "economic"
