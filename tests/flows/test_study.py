import os

import pandas as pd
from commands import run, run_json
from prefect.artifacts import Artifact

from chargeahead.flows.study import study


def test_a_study_publishes_its_tables_and_resumes(prefect_api, tmp_path):
    environment = {**os.environ, "PREFECT_API_URL": prefect_api}
    first = run_json("study", "workplace", "--quick", "--out", "store", cwd=tmp_path, env=environment)
    folder = tmp_path / "store" / "studies" / "workplace-quick"
    assert first["report"] == str(folder / "report.html")
    assert [row["method"] for row in first["headline"]] == ["stochastic", "dro", "worst scenario"]
    methods = pd.read_csv(folder / "methods.csv")
    pd.testing.assert_frame_equal(methods, pd.read_parquet(first["tables"]["methods"]), check_dtype=False)
    assert f"{methods['cost'][1]:,.2f}" in (folder / "report.html").read_text(encoding="utf-8")
    assert "data:image/png" in Artifact.get("workplace--quick-study").data
    assert not list((tmp_path / "store").rglob("plan.json"))

    # As if the run had been stopped before its replay, and a table had been lost.
    for record in (tmp_path / "store" / "_cache" / "records").iterdir():
        if "profiles" in record.read_text(encoding="utf-8"):
            record.unlink()
    (folder / "methods.csv").unlink()
    second = study("workplace", quick=True, out=tmp_path / "store")
    solves = [source for stage, source in second.stages.items() if stage.startswith("solve")]
    assert solves == ["cached"] * 5
    assert [source for stage, source in second.stages.items() if stage.startswith("replay")] == ["computed"]
    pd.testing.assert_frame_equal(pd.read_csv(folder / "methods.csv"), methods)


def test_an_unknown_study_is_refused(tmp_path):
    refused = run("study", "depot", cwd=tmp_path, expect=2)
    assert "no study named 'depot'. Use one of microgrid, aggregator" in refused.stderr
    assert not list(tmp_path.iterdir())
