"""Today's results, documents and tables have all that those of release 0.1.0 had. They may have more."""

import json

import pandas as pd
import pyarrow.parquet as pq
import pytest
from released.using import DAY, INTERFACE, LAST_RUN, NEXT_DAY, WORKS

from chargeahead import flows
from chargeahead.models import ControlSummary, PlanSummary

NEW_RUN = f"{DAY}/intraday/20250610T214000Z.json"
WITH_TABLES = [
    ("next_day", f"{NEXT_DAY}/plan.json", f"{NEXT_DAY}/plan.json"),
    ("replanned", f"{DAY}/replan.json", f"{DAY}/replan.json"),
    ("replanned", NEW_RUN, LAST_RUN),
    ("settled", f"{DAY}/settlement.json", f"{DAY}/settlement.json"),
]
"""A fixture, a document that it writes, and the stored document of the same kind."""


def assert_has_fields(result, kind):
    """As attributes, and in what `--json` prints."""
    fields = INTERFACE["results"][kind]
    assert [field for field in fields if not hasattr(result, field)] == []
    assert set(fields) <= json.loads(result.model_dump_json()).keys()


def test_a_plans_summary(next_day):
    site, summary = next_day
    assert isinstance(summary, PlanSummary)
    assert_has_fields(summary, "plan")
    assert (summary.name, summary.day, summary.steps, summary.method) == ("works", NEXT_DAY, 24, "deterministic")
    folder = site.tables_folder(f"{NEXT_DAY}/plan.json")
    paths = [summary.schedule, summary.vehicles, summary.report, summary.ocpp]
    assert paths == [folder / name for name in ("schedule.parquet", "vehicles.parquet", "report.html", "ocpp.json")]
    assert all(path.is_file() for path in paths)


def test_an_intraday_runs_summary(replanned):
    site, summary = replanned
    assert isinstance(summary, ControlSummary)
    assert_has_fields(summary, "intraday")
    assert summary.until.isoformat() == "2025-06-11T00:00:00+02:00"
    assert (summary.setpoints, summary.ocpp) == (site.published / "setpoints.json", site.published / "ocpp.json")
    assert WORKS.document(LAST_RUN)["setpoints_kw"].keys() <= summary.setpoints_kw.keys()


def test_a_settlements_summary(settled):
    _, summary = settled
    assert_has_fields(summary, "settle")
    assert_has_fields(summary.charging, "settle.charging")
    (short,) = summary.charging.short
    assert_has_fields(short, "settle.charging.short")
    assert (short.session, short.shortfall_kwh, short.left_early) == ("day-van", 20 - 12, True)
    assert summary.report.is_file()


def test_a_backtests_summary_and_daily_table(tmp_path):
    (tmp_path / "site.toml").write_text(
        'name = "hall"\ntimezone = "Europe/Berlin"\nstep_minutes = 60\n'
        "grid = { import_limit_kw = 100, import_price = 0.2 }\n"
        'loads = [{ name = "hall", forecast_kw = 10, measured_kw = 12 }]\n'
        'plan = { method = "deterministic", reduction = { draws = 3 }, control = { scenarios = 1 } }\n'
    )
    summary = flows.backtest.fn(tmp_path / "site.toml", DAY, DAY, ["robust:adjust"], False, tmp_path / "out")

    assert_has_fields(summary, "backtest")
    assert_has_fields(summary.recommendation, "backtest.recommendation")
    assert_has_fields(summary.policies["mpc"], "backtest.policies")
    assert_has_fields(summary.policies["mpc"].above_default, "backtest.policies.above_default")
    daily = pd.read_parquet(summary.daily).set_index(["policy", "site", "day"])
    for policy in ("default", "mpc", "uncontrolled", "perfect", "robust:adjust"):
        assert summary.policies[policy].cost == pytest.approx(24 * 12 * 0.2)
        assert daily.loc[(policy, "hall", DAY), "import"] == pytest.approx(24 * 12 * 0.2)
    assert summary.report.is_file()


@pytest.mark.parametrize(
    ("run", "path", "stored_path"),
    [*WITH_TABLES, *(("replanned", name, name) for name in ("setpoints.json", "ocpp.json"))],
)
def test_a_document_has_the_released_keys(request, run, path, stored_path):
    document, stored = request.getfixturevalue(run)[0].document(path), WORKS.document(stored_path)
    assert document["time"] != stored["time"]
    assert stored.keys() <= document.keys()
    assert {
        key for key, value in stored.items() if value is not None and type(document[key]) is not type(value)
    } == set()
    if "sites" in stored:
        assert stored["sites"]["works"].keys() <= document["sites"]["works"].keys()
    for profile in document.get("profiles", []):
        assert stored["profiles"][0].keys() <= profile.keys()


@pytest.mark.parametrize(("run", "path", "stored_path"), WITH_TABLES)
def test_the_tables_have_the_released_columns(request, run, path, stored_path):
    def columns(folder, name):
        """Text is text, whichever of its two types the installed pandas writes."""
        schema = pq.read_schema(folder / f"{name}.parquet")
        assert b"chargeahead.format" in schema.metadata
        return {(name, field.name, str(field.type).removeprefix("large_")) for field in schema}

    folder, stored_folder = request.getfixturevalue(run)[0].tables_folder(path), WORKS.tables_folder(stored_path)
    for name in WORKS.document(stored_path)["tables"]:
        assert columns(stored_folder, name) - columns(folder, name) == set()


def test_a_plans_rows_have_the_released_names(next_day):
    path = f"{NEXT_DAY}/plan.json"
    named_by = {"schedule": "asset", "forecast": "asset", "commitments": "name", "series": "name", "bill": "item"}
    for table, label in named_by.items():
        assert set(WORKS.table(path, table)[label]) <= set(next_day[0].table(path, table)[label])


def test_the_schedule_for_spreadsheets_begins_with_the_released_columns(next_day):
    table, stored = (
        pd.read_csv(site.tables_folder(f"{NEXT_DAY}/plan.json") / "schedule.csv") for site in (next_day[0], WORKS)
    )
    assert list(table.columns[: len(stored.columns)]) == list(stored.columns)
    assert (table["time"][0], table["end"][0]) == (stored["time"][0], stored["end"][0])
