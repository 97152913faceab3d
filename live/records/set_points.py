"""What the link takes from `setpoints.json`."""

from pathlib import Path

from pydantic import AwareDatetime

from ...data.documents import DocumentPart
from ...data.store import read_document
from ...models.control.guard.orders import Orders


class SetPoints(DocumentPart):
    time: AwareDatetime
    setpoints_kw: dict[str, float]
    guard: Orders | None = None

    @classmethod
    def read(cls, file: Path) -> "SetPoints":
        return cls.of(read_document(file))
