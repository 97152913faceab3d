"""The manual's pages on outputs and operation stay true to what is written and read."""

import re
from pathlib import Path
from typing import get_args

import pandas as pd
import pytest
from operated import DAY, POSITION, at, document, hours, plan, settle, skip_charts, steer, write_series, write_site

from chargeahead.models.assets.files import StateFile
from chargeahead.models.core.results import Trouble
from chargeahead.models.core.schema.operation import Operation
from chargeahead.models.core.schema.state import State, VehicleState

DOCS = Path(__file__).parents[2] / "docs"
OUTPUTS = (DOCS / "outputs.md").read_text(encoding="utf-8")


def quoted(text):
    return {part for words in re.findall(r"`([^`\n]+)`", text) for part in words.split(".")}


def test_every_key_table_and_column_is_described(tmp_path, monkeypatch):
    skip_charts(monkeypatch)
    site = write_site(tmp_path, 'measured_kw = { file = "meter.csv" }\n' + POSITION)
    write_series(tmp_path / "meter.csv", hours(10), "kw")
    planned, steered, settled = plan(site), steer(site, at(3)), settle(site)
    written = [document(site, *path) for path in [(DAY, "plan.json"), (DAY, "settlement.json"), ["setpoints.json"]]]
    keys = {
        key for one in (*written, *(summary.model_dump() for summary in (planned, steered, settled))) for key in one
    }
    assert keys | set(get_args(Trouble)) <= quoted(OUTPUTS)

    for heading, folder in (("Of a plan", planned.schedule.parent), ("Of a settlement", settled.outcome.parent)):
        section = OUTPUTS.split(f"### {heading}")[1].split("\n#")[0]
        listed = {name: quoted(columns) | {"site"} for name, columns in re.findall(r"\| `(\w+)` \| ([^|]+)\|", section)}
        assert listed == {table.stem: set(pd.read_parquet(table)) for table in folder.glob("*.parquet")}


@pytest.mark.parametrize(("model", "page"), [(State, "outputs"), (VehicleState, "outputs"), (Operation, "operating")])
def test_every_key_that_users_write_is_described(model, page):
    assert set(model.model_fields) <= quoted((DOCS / f"{page}.md").read_text(encoding="utf-8"))


def test_the_example_state_is_valid():
    assert StateFile.model_validate_json(OUTPUTS.split("```json")[1].split("```")[0]).batteries["battery"].soc == 0.62
