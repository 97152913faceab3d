"""What a run shows in the Prefect UI. A cached stage skips its body, so flows call these themselves."""

import json
from collections.abc import Sequence

import pandas as pd
from prefect.artifacts import create_markdown_artifact, create_table_artifact
from prefect.context import FlowRunContext

from ..data.store import Ref, Store
from ..reports.artifacts import artifact_key, warnings_markdown
from .stage import Output


def rows_file(store: Store, table: pd.DataFrame) -> Ref:
    """A report's `rows`, in the form that a table artifact takes."""
    return store.keep_file(table.to_json(orient="records"), ".json")


def show(name: str, what: str, report: Output, warnings: Sequence[str], *, current: bool = True) -> None:
    """A report's summary and rows, and the warnings, under keys that stay the same from run to run.

    What is not `current` gets no key, so that the latest artifact of a key is what is published.
    """

    def key(what: str) -> str | None:
        return artifact_key(name, what) if current else None

    if FlowRunContext.get():
        create_markdown_artifact(report.files["summary"].path.read_text(encoding="utf-8"), key=key(what))
        if "rows" in report.files:
            create_table_artifact(json.loads(report.files["rows"].read_bytes()), key=key(f"{what}-table"))
        create_markdown_artifact(warnings_markdown(warnings), key=key(f"{what}-warnings"))
