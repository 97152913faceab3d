"""What the commands say when they cannot do as asked. None of these starts a server."""

import os
import socket

import pytest
from commands import run, run_json
from operated import POSITION, at, document, write_site, write_state
from prefect.settings import PREFECT_SERVER_API_AUTH_STRING, temporary_settings

from chargeahead.cli import server, server_process
from chargeahead.cli.reruns import reruns_of
from chargeahead.cli.serving import load_served
from chargeahead.models.core.errors import BadInput


@pytest.fixture
def server_down():
    """An environment whose server is a port that this test holds, and on which nothing listens."""
    with socket.socket() as held:
        held.bind(("127.0.0.1", 0))
        yield {**os.environ, "PREFECT_API_URL": f"http://me:hidden@127.0.0.1:{held.getsockname()[1]}/api"}


def test_bad_input_exits_2_with_every_fault_and_makes_no_store(tmp_path):
    site = write_site(tmp_path, "peak_price_per_kw = -1", '[operation]\nplan_at = "late"\nstate_fiel = "a"')
    done = run("plan", site, "--json", cwd=tmp_path, expect=2)
    places = [line.split()[2].rstrip(":") for line in done.stderr.splitlines()]
    assert places == ["grid.peak_price_per_kw", "operation.plan_at", "operation.state_fiel"]
    assert done.stdout == ""
    assert not (tmp_path / "out").exists()


def test_a_day_in_another_format_is_refused_with_the_right_one(tmp_path):
    said = run("plan", "site.toml", "--day", "10.06.2026", cwd=tmp_path, expect=2).stderr
    assert "'--day': '10.06.2026' is not a day. Write it as YYYY-MM-DD" in said


def test_intraday_answers_while_the_server_is_down(tmp_path, server_down):
    site, state = write_site(tmp_path), write_state(tmp_path, at(18), 1.0)
    answer = run_json("intraday", site, "--state", state, cwd=tmp_path, env=server_down)
    assert answer["setpoints_kw"]["battery"] == document(site, "setpoints.json")["setpoints_kw"]["battery"] == -10
    assert "does not answer" in answer["warnings"][-1]
    assert "hidden" not in answer["warnings"][-1]


def test_trigger_says_when_no_run_was_created(tmp_path, server_down):
    site, state = write_site(tmp_path), write_state(tmp_path, at(18), 1.0)
    said = run("trigger", site, "--state", state, cwd=tmp_path, env=server_down, expect=1).stderr
    assert "does not answer" in said
    assert said.endswith("No run was created.\n")
    with pytest.raises(BadInput, match=r"operation\.state_file is missing"):
        reruns_of(site, None)
    with pytest.raises(BadInput, match=r"batteries\.battery\.soc"):
        reruns_of(site, write_state(tmp_path, at(18), "full"))


def test_serve_refuses_a_plan_after_the_gate_and_a_name_used_twice(tmp_path):
    files = [write_site(tmp_path, POSITION + 'gate_closure = "12:00"'), write_site(tmp_path, file="other.toml")]
    with pytest.raises(BadInput) as error:
        load_served(files, tmp_path / "out")
    late, twice = error.value.faults
    assert "operation.plan_at is 20:00, but the gate of yard closes at 12:00" in late
    assert "2 of these files serve 'yard'" in twice


@pytest.mark.parametrize(
    ("host", "login", "allowed"),
    [
        ("127.0.0.1", None, True),
        ("localhost", None, True),
        ("::1", None, True),
        ("0.0.0.0", "me:secret", True),
        ("0.0.0.0", None, False),
        ("::", "", False),
        ("", "me:", False),
        ("depot.example", None, False),
    ],
)
def test_listening_beyond_loopback_needs_a_password(monkeypatch, host, login, allowed):
    class Reached(Exception):
        pass

    def stop_before_any_socket():
        raise Reached

    monkeypatch.setattr(server_process, "_one_start_at_a_time", stop_before_any_socket)
    settings = {} if login is None else {PREFECT_SERVER_API_AUTH_STRING: login}
    with temporary_settings(settings), pytest.raises(Reached if allowed else BadInput), server.new_server(host, 1):
        pass
