import os
import time

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from commands import run
from operated import DAY, contents, document, plan, skip_charts, write_site

from chargeahead.data.store import Store, file_hash, read_table
from chargeahead.models.core.errors import BadInput


@pytest.fixture(autouse=True)
def _no_charts(monkeypatch):
    skip_charts(monkeypatch)


def test_a_table_of_a_newer_format_is_refused(tmp_path):
    pq.write_table(pa.table({"kw": [1.0]}).replace_schema_metadata({"chargeahead.format": "2"}), tmp_path / "a.parquet")
    with pytest.raises(BadInput, match=r"format 2.*Upgrade"):
        read_table(tmp_path / "a.parquet")


def test_a_plan_records_what_it_was_made_from_but_not_where(tmp_path):
    site = write_site(tmp_path, more='[operation]\nstate_file = "state.json"')
    folder = plan(site).schedule.parent
    record = document(site, DAY, "plan.json")
    assert record["inputs"]["yard"]["grid.import_price"]["source"]["sha256"] == file_hash(tmp_path / "prices.csv")
    assert (record["format"], record["settings"]["seed"], record["versions"]["pandas"]) == (1, 0, pd.__version__)
    assert {pq.read_schema(table).metadata[b"chargeahead.format"] for table in folder.glob("*.parquet")} == {b"1"}
    assert tmp_path.name not in str(record) + pd.read_parquet(folder / "sites.parquet")["definition"][0]


def test_pruning_removes_what_is_old_and_unpublished(tmp_path):
    site, out = write_site(tmp_path), tmp_path / "out"
    plan(site)
    published = contents(out / "yard")
    (out / "yard" / f".{'0' * 32}.tmp").write_text("left by a killed run")
    for path in out.rglob("*"):
        os.utime(path, (time.time() - 10 * 86400,) * 2)
    assert run("prune", cwd=tmp_path).stdout.startswith("Removed 0 files")

    # The same content again is not written, but counts as used.
    table = pd.read_parquet(next(out.glob("yard/*/plan-*/audit.parquet")))
    used = Store.at(out).keep({"audit": table})["audit"].path
    assert used.stem == document(site, DAY, "plan.json")["tables"]["audit"]
    run("prune", "--days", 7, cwd=tmp_path)
    assert [path for path in (out / "_cache").rglob("*") if path.is_file()] == [used]
    assert contents(out / "yard") == published
    assert "no such store" in run("prune", "--out", "elsewhere", cwd=tmp_path, expect=2).stderr
