"""What stages return. A stage that has more to say than files and warnings declares a subclass of `Output`."""

import json
from pathlib import Path

from pydantic import BaseModel, ConfigDict, JsonValue

from ..data.store import Ref, Store


class Output(BaseModel):
    """What every stage returns. Later stages are keyed on the content of its files alone.

    A stage that depends on any other field of an output has to take that field as an argument.
    """

    model_config = ConfigDict(frozen=True)

    files: dict[str, Ref] = {}
    warnings: list[str] = []
    notes: list[str] = []
    final: bool = True
    """False for an answer that may still change, such as prices that are not yet published. It is never reused."""


class Publication(Output):
    """Of a stage that publishes a document. It has a warning only if a later run had published already."""

    is_current: bool
    """Whether readers of the store now find this document."""

    def folder(self, store: Store) -> str:
        """Where its tables were published, from the store's root."""
        tables = [ref.path for ref in self.files.values() if ref.path.suffix == ".parquet"]
        return tables[0].parent.relative_to(store.root).as_posix()


class Report(Output):
    """Of a stage that writes for people. Its files include those from `report_files`."""

    @property
    def markdown(self) -> str:
        """The summary for the Prefect UI."""
        return self.files["summary"].path.read_text(encoding="utf-8")

    @property
    def page(self) -> Path:
        """The HTML page. The report of set-points has none."""
        return self.files["page"].path

    def html(self) -> str:
        """The text of the page. Raises an `OSError` if the file has changed since it was written."""
        return self.files["page"].read_bytes().decode()

    @property
    def rows(self) -> list[dict[str, JsonValue]] | None:
        """The table for the Prefect UI, if there is one."""
        return json.loads(self.files["rows"].read_bytes()) if "rows" in self.files else None


def report_files(*, markdown: Ref, page: Ref | None = None, rows: Ref | None = None) -> dict[str, Ref]:
    """The files of a `Report`."""
    return {name: ref for name, ref in (("page", page), ("summary", markdown), ("rows", rows)) if ref}
