"""The backtest as a flow and as a command: on local processes, on a Dask cluster, and after being killed."""

import os
import signal
import socket
import subprocess
import time
from pathlib import Path

import pandas as pd
import pytest
from commands import COMMAND, run, run_json
from histories import BATTERY, FIRST, LAST, LATE_MINUTE, log, noisy, series, write_site

from chargeahead.flows import backtest, day_ahead
from chargeahead.models.core.errors import BadInput, SolverError

PERIOD = ("--from", FIRST, "--to", LAST)


def figures(summary):
    return {name: {**own, "solve_seconds": None} for name, own in summary["policies"].items()}


def portfolio(folder):
    """Each of two sites buys 68 a day for its building, and 20 kWh at 0.30 or at 0.10."""
    for name in "ab":
        write_site(folder / name, name=name)
    (folder / "both.toml").write_text('name = "both"\nsites = ["a/site.toml", "b/site.toml"]')
    return folder / "both.toml"


def estate(folder):
    """Site n buys 240 kWh at 0.10 + 0.01 n. The last moves 120 kWh to the first, and saves 0.12 on each."""
    for number in range(14):
        (folder / f"{number}.toml").write_text(
            f'name = "s{number}"\ntimezone = "UTC"\nstep_minutes = 60\n'
            f"grid = {{ import_limit_kw = 50, import_price = {0.1 + number / 100} }}\n"
            'loads = [{ name = "hall", forecast_kw = 10 }]'
        )
    (folder / "estate.toml").write_text(
        f'name = "estate"\nsites = {[f"{number}.toml" for number in range(14)]}\nplan.method = "deterministic"\n'
        'shifts = [{ between = ["s0", "s13"], load = "hall", max_kw = 5, cost_per_kwh = 0.01 }]'
    )
    return folder / "estate.toml", 240 * (1.4 + 0.91) - 120 * 0.12


def test_a_large_portfolio_is_solved_in_batches_that_keep_tied_sites_together(tmp_path):
    file, cost = estate(tmp_path)
    summary = day_ahead.fn(file, LAST, out=tmp_path / "out")

    assert [stage for stage in summary.stages if "solve" in stage] == ["solve batch 1", "solve batch 2"]
    assert (summary.status, summary.warnings) == ("optimal", [])
    assert [summary.objective, sum(summary.bill.values())] == pytest.approx([cost, cost])
    assert list(pd.read_parquet(summary.schedule)["site"].unique()) == [f"s{number}" for number in range(14)]


def test_a_backtest_says_when_the_fallback_rule_stood_in(tmp_path, monkeypatch):
    def broken(*_, **__):
        raise SolverError("no answer")

    monkeypatch.setattr("chargeahead.models.control.decide.economic", broken)
    summary = backtest.fn(write_site(tmp_path), LAST, LAST, out=tmp_path / "out")
    assert "default: the fallback rule decided 24 steps and made 0 plans." in summary.warnings


def test_a_portfolio_adds_up_its_sites_and_gets_a_report(tmp_path):
    summary = backtest.fn(portfolio(tmp_path), LAST, LAST, ["stochastic:economic"], out=tmp_path / "out")

    costs = {name: pytest.approx(one.cost) for name, one in summary.policies.items()}
    optimising = dict.fromkeys(("mpc", "default", "stochastic:economic"), 140 + 2 * LATE_MINUTE)
    assert costs == {"perfect": 140, "rule": 148, "uncontrolled": 148, **optimising}
    assert (summary.knowledge, summary.guard) == ("none", False)
    assert not any("stochastic" in stage for stage in summary.stages)
    daily = pd.read_parquet(summary.daily)
    assert daily.groupby("policy")["cost"].sum().to_dict() == costs
    page = summary.report.read_text(encoding="utf-8")
    assert all(text in page for text in ("148.00", "[plan.control]", "Cost against risk", "data:image/png"))
    assert all(text in page for text in ("Saved over rule", "The controllers knew", "Left short"))


def test_load_moves_to_the_cheaper_site_under_the_policies_whose_method_moves_it(tmp_path):
    file = portfolio(tmp_path)
    table = series()
    write_site(tmp_path / "b", table.assign(price=table["price"] + 0.1), name="b")
    shift = '{ between = ["a", "b"], load = "building", max_kw = 5, cost_per_kwh = 0.02 }'
    file.write_text(f"{file.read_text()}\nshifts = [{shift}]")
    summary = backtest.fn(file, LAST, LAST, out=tmp_path / "out")

    apart = 140 + 260 * 0.1
    costs = {name: summary.policies[name].cost for name in ("perfect", "mpc", "default")}
    moved, late = apart - 120 * 0.08, 2 * LATE_MINUTE
    assert costs == pytest.approx({"perfect": moved, "mpc": moved + late, "default": apart + late})
    assert summary.policies["mpc"].components["moving load"] == pytest.approx(120 * 0.02)
    assert any("the default moves no load" in warning for warning in summary.warnings)


def test_the_knowledge_is_what_drivers_stated_if_the_log_has_that(tmp_path):
    site = write_site(tmp_path, sessions=log().assign(stated_energy_kwh=30))
    assert backtest.fn(site, LAST, LAST, out=tmp_path / "out").knowledge == "stated"
    with pytest.raises(BadInput, match="--stated means --knowledge stated, and --knowledge is none"):
        backtest.fn(site, LAST, LAST, stated=True, out=tmp_path / "out", knowledge="none")


def test_a_period_outside_the_history_is_refused_and_leaves_nothing(tmp_path):
    with pytest.raises(BadInput, match=r"no day from 2027-06-01 to 2027-06-01 can be played.*Choose --from and --to"):
        backtest.fn(write_site(tmp_path), LAST.replace(year=2027), LAST.replace(year=2027), out=tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_a_period_that_runs_backwards_is_refused_before_anything_starts(tmp_path):
    done = run("backtest", write_site(tmp_path), "--from", LAST, "--to", FIRST, cwd=tmp_path, expect=2)
    assert done.stderr == "error: --to 2026-05-31 is before --from 2026-06-01. Swap them.\n"


def test_a_cluster_that_does_not_answer_is_named(monkeypatch):
    from chargeahead.cli import workers

    monkeypatch.setattr(workers, "_CONNECT_SECONDS", 0.2)
    with socket.socket() as unheard:
        unheard.bind(("127.0.0.1", 0))
        with pytest.raises(BadInput, match="no Dask scheduler answers there"):
            workers.on_dask(backtest, f"tcp://127.0.0.1:{unheard.getsockname()[1]}")


@pytest.mark.slow
def test_a_killed_run_resumes_and_matches_a_run_on_two_dask_workers(tmp_path, prefect_api):
    from distributed import LocalCluster

    site = write_site(tmp_path, *noisy(3), "import_limit_kw = 100\npeak_price_per_kw = 2", BATTERY)
    env, arguments = {**os.environ, "PREFECT_API_URL": prefect_api}, ("backtest", site, *PERIOD)

    progress = tmp_path / "progress.txt"
    with progress.open("w") as errors:
        command = [COMMAND, *map(str, arguments), "--workers", "1"]
        killed = subprocess.Popen(command, cwd=tmp_path, env=env, stderr=errors, start_new_session=True)
        while "3/10 parts done" not in progress.read_text():
            assert killed.poll() is None, progress.read_text()
            time.sleep(0.01)
        os.killpg(killed.pid, signal.SIGKILL)
        killed.wait()
    local = run_json(*arguments, "--workers", "1", cwd=tmp_path, env=env)
    finished = ("bound yard 2026-05", "play yard 2026-05 uncontrolled", "play yard 2026-05 rule")
    assert [local["stages"][stage] for stage in finished] == ["cached"] * 3
    assert local["stages"]["play yard 2026-06 default"] == "computed"
    assert Path(local["report"]).is_file()

    with LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None) as cluster:
        remote = run_json(*arguments, "--dask", cluster.scheduler_address, "--out", "remote", cwd=tmp_path, env=env)
        with cluster.get_client() as client:
            assert all(client.run(lambda dask_worker: dask_worker.state.executed_count).values())
        file, cost = estate(tmp_path)
        plan = run_json("plan", file, "--day", LAST, "--dask", cluster.scheduler_address, cwd=tmp_path, env=env)
    assert plan["objective"] == pytest.approx(cost)
    assert set(remote["stages"].values()) == {"computed"}
    assert figures(remote) == figures(local)
    assert remote["recommendation"] == local["recommendation"]


def test_months_that_a_ratchet_ties_are_played_in_turn_and_each_charge_is_shown(tmp_path):
    charges = """import_limit_kw = 100
demand_charges = [
    { name = "flat", price_per_kw = 10, ratchet = { share = 1, months = 1 } },
    { name = "night", price_per_kw = 2, hours = ["00:00", "06:00"] },
]"""
    table = series()
    table.loc["2026-05-31 03:00+02:00", "kw"] = 60
    summary = backtest.fn(write_site(tmp_path, table, grid=charges), FIRST, LAST, out=tmp_path / "out")
    for result in summary.policies.values():
        amounts = {name: charge.amount for name, charge in result.demand_charges.items()}
        assert amounts == pytest.approx({"flat": 2 * 10 * 60, "night": 2 * (60 + 10)})
    assert "night, kW" in summary.report.read_text(encoding="utf-8")
