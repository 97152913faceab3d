"""Small sites with answers worked out by hand, each run through the flows. `cases/NAME/expect.toml` says why."""

import datetime as dt
import json
import shlex
import time
import tomllib
from pathlib import Path

import pandas as pd
import pytest

from chargeahead.flows import day_ahead, intraday, settle
from chargeahead.models.core.errors import BadInput

CASES = sorted(path.parent for path in (Path(__file__).parent / "cases").glob("*/expect.toml"))


def run(line, case, out):
    command, site, *rest = shlex.split(line)
    options = dict(zip(rest[::2], rest[1::2], strict=True))
    if command == "plan":
        return day_ahead.fn(case / site, dt.date.fromisoformat(options["--day"]), out=out)
    if command == "settle":
        return settle.fn(case / site, dt.date.fromisoformat(options["--day"]), out=out)
    return intraday.fn(case / site, case / options["--state"], options.get("--controller"), out=out)


def assert_near(actual, wanted):
    """A pair is a closed range."""
    low, high = wanted if isinstance(wanted, list) else (wanted, wanted)
    assert low - 0.005 <= actual <= high + 0.005


@pytest.fixture
def expect(case, monkeypatch):
    expected = tomllib.loads((case / "expect.toml").read_text())
    for name, value in expected.get("env", {}).items():
        monkeypatch.setenv(name, value)
    time.tzset()
    yield expected
    monkeypatch.undo()
    time.tzset()


@pytest.mark.parametrize("case", CASES, ids=lambda case: case.name)
def test_case(case, expect, tmp_path):
    out = tmp_path / "out"
    if expect.get("exit"):
        with pytest.raises(BadInput) as refusal:
            run(expect["commands"][0], case, out)
        assert all(word in str(refusal.value) for word in expect["mentions"])
        assert not out.exists()
        return

    summary = [json.loads(run(line, case, out).model_dump_json()) for line in expect["commands"]][-1]
    assert all(word in " ".join(summary["warnings"]) for word in expect.get("mentions", []))
    assert summary.get("status", "optimal") == "optimal"
    for path, wanted in expect.get("summary", {}).items():
        first, *rest = path.split(".")
        assert_near(summary[first][rest[0]] if rest else summary[first], wanted)
    for rule in expect.get("energy", []):
        key = "session" if "session" in rule else "asset"
        rows = pd.read_parquet(summary["vehicles" if key == "session" else "schedule"])
        rows = rows[rows[key] == rule[key]]
        if "start" in rule:
            rows = rows[(rows["time"] >= pd.Timestamp(rule["start"])) & (rows["time"] < pd.Timestamp(rule["end"]))]
        assert_near(
            rows["power_kw"].sum() * tomllib.loads((case / "site.toml").read_text())["step_minutes"] / 60, rule["kwh"]
        )
