"""The flows, errors and commands of release 0.1.0 can be called as they were."""

import inspect
import io
import os
import re
from functools import cache
from importlib.metadata import version
from pkgutil import resolve_name

import pandas as pd
import pytest
from commands import run, run_json
from prefect import Flow
from released.using import DAY, HERE, INTERFACE, NEXT_DAY, WORKS

from chargeahead import flows
from chargeahead.models import BadInput, SolverError

FLOWS = INTERFACE["flows"] | INTERFACE["entry_points"]


@cache
def help_of(command):
    return run(command, "--help", cwd=HERE).stdout


@pytest.mark.parametrize("path", FLOWS)
def test_a_flow_has_its_name_parameters_and_defaults(path):
    flow, released = resolve_name(path), FLOWS[path]["parameters"]
    assert isinstance(flow, Flow)
    assert flow.name == FLOWS[path]["name"]
    parameters = list(inspect.signature(flow.fn).parameters.values())
    kept, added = parameters[: len(released)], parameters[len(released) :]
    assert [each.name if each.default is each.empty else f"{each.name}={each.default}" for each in kept] == released
    assert {each.kind for each in kept} == {inspect.Parameter.POSITIONAL_OR_KEYWORD}
    assert [each.name for each in added if each.default is each.empty] == []


def test_a_flow_runs_on_a_server_with_the_text_parameters_of_a_deployment(prefect_api, works):
    summary = flows.settle(site=str(works.file), day=str(DAY), out=str(works.out))
    assert summary.cost == pytest.approx(WORKS.document(f"{DAY}/settlement.json")["cost"])


def test_bad_input_lists_its_faults_and_leaves_the_store_as_it_was(works):
    text = works.file.read_text().replace("capacity_kwh = 40", "capacity_kwh = -40").replace("start_cost", "start_cots")
    works.file.write_text(text)
    with pytest.raises(BadInput) as raised:
        flows.day_ahead.fn(works.file, NEXT_DAY, out=works.out)
    assert sorted(re.search("capacity_kwh|start_cots", fault)[0] for fault in raised.value.faults) == [
        "capacity_kwh",
        "start_cots",
    ]
    refused = run("plan", "site.toml", "--day", NEXT_DAY, "--json", cwd=works.folder, expect=2)
    assert refused.stdout == ""
    assert all(fault in refused.stderr for fault in raised.value.faults)
    assert works.hashes() == WORKS.hashes()


def test_a_solver_error_is_not_bad_input():
    assert issubclass(SolverError, Exception)
    assert not issubclass(SolverError, BadInput)


@pytest.mark.parametrize("name", INTERFACE["commands"])
def test_a_command_has_its_flags(name):
    assert set(INTERFACE["commands"][name]) <= set(re.findall(r"^  (--[\w-]+)", help_of(name), re.M))


@pytest.mark.parametrize("usage", INTERFACE["flag_values"])
def test_a_flag_has_its_values(usage):
    name, flag = usage.split()
    (entry,) = re.findall(rf"^  {flag} (.*?)^  --", help_of(name), re.M | re.S)
    assert set(INTERFACE["flag_values"][usage]) <= set(re.findall(r"\w+", entry))


def test_the_commands_that_need_no_server(works, tmp_path):
    assert run("--version", cwd=tmp_path).stdout.strip() == version("chargeahead")

    run("init", "new", "--example", "microgrid", "--day", DAY, cwd=tmp_path)
    assert str(DAY) in (tmp_path / "new" / "forecast.csv").read_text()

    flags = "--as", "power", "--column", "hall_kw", "--timezone", "Europe/Berlin", "--set", "scale=2"
    first = pd.read_csv(io.StringIO(run("read", "series.csv", *flags, cwd=works.folder).stdout)).iloc[0]
    assert (pd.Timestamp(first["time"]), first["value"]) == (pd.Timestamp("2025-06-09 22:00Z"), 2 * 30)

    run("prune", "--days", 1, "--out", works.out, cwd=tmp_path)
    assert works.hashes() == WORKS.hashes()


def test_the_command_that_controls(prefect_api, works, tmp_path):
    flags = "--state", works.write_state("2025-06-10T23:30:00+02:00"), "--controller", "adjust", "--out", works.out
    printed = run_json("intraday", works.file, *flags, cwd=tmp_path, env={**os.environ, "PREFECT_API_URL": prefect_api})
    assert set(INTERFACE["results"]["intraday"]) <= printed.keys()
    assert (printed["controller"], printed["time"]) == ("adjust", "2025-06-10T23:30:00+02:00")
    assert works.document("setpoints.json")["setpoints_kw"] == printed["setpoints_kw"]
