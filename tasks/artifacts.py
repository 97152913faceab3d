"""What a run shows in the Prefect UI. A cached stage skips its body, so flows call these themselves."""

import pandas as pd
from prefect.artifacts import create_markdown_artifact, create_table_artifact
from prefect.context import FlowRunContext

from ..data.store import Ref, Store
from ..models.core.results import Summary
from ..reports.artifacts import artifact_key, warnings_markdown
from .outputs import Report


def rows_file(store: Store, table: pd.DataFrame) -> Ref:
    """A report's `rows`, in the form that a table artifact takes."""
    return store.keep_file(table.to_json(orient="records"), ".json")


def show(summary: Summary, subject: str, report: Report, *, current: bool = True) -> None:
    """Create artifacts of a report and of the summary's warnings, under keys that stay the same from run to run.

    What is not `current` gets no key, so that the latest artifact of a key is what is published.
    """

    def key(suffix: str) -> str | None:
        return artifact_key(summary.name, subject + suffix) if current else None

    if FlowRunContext.get():
        create_markdown_artifact(report.markdown, key=key(""))
        if (rows := report.rows) is not None:
            create_table_artifact(rows, key=key("-table"))
        create_markdown_artifact(warnings_markdown(summary.warnings), key=key("-warnings"))
