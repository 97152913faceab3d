"""Drafts a site file from a folder of exports.

`survey` finds what each file holds, from the `roles` that its headings name and from a `trial` of the readers. `draft`
writes the site file. Whatever no file states is left open, with a question that `check` repeats until it is answered.
"""

from dataclasses import dataclass
from pathlib import Path

from ...models.core.errors import BadInput
from ..open_questions import open_questions
from .draft import site_text
from .findings import Finding, Unused
from .survey import survey

__all__ = ["Drafted", "draft_site"]

_MOST_FILES = 200
"""Far more than one site's exports, so that a wrong folder is refused before it is read."""


@dataclass(frozen=True)
class Drafted:
    site_file: Path
    lines: list[str]
    """What was made of each file."""
    open_questions: int


def draft_site(folder: Path, exports: Path) -> Drafted:
    """Writes `site.toml` into `folder`. It names the exports where they are, so that newer ones can replace them."""
    results = [result for file in _files_in(exports) for result in survey(file)]
    lines = [f"{result.file.relative_to(exports)}: {result.description}" for result in results]
    findings = [result for result in results if isinstance(result, Finding)]
    if not findings:
        raise BadInput(f"{exports}: no meter export, price file or charging log was recognised in it.", *lines)
    text = site_text(folder, findings, [result for result in results if isinstance(result, Unused)])
    folder.mkdir(parents=True, exist_ok=True)
    site_file = folder / "site.toml"
    site_file.write_text(text, encoding="utf-8", errors="surrogateescape")
    return Drafted(site_file, lines, len(list(open_questions(text))))


def _files_in(exports: Path) -> list[Path]:
    """Those of its subfolders too, without hidden files and the lock files of spreadsheets."""
    if not exports.is_dir():
        raise BadInput(f"--from {exports} is not a folder. Name the folder that holds the site's exports.")
    files = []
    for path in exports.rglob("*"):
        if path.is_file() and not any(part.startswith((".", "~$")) for part in path.relative_to(exports).parts):
            files.append(path)
        if len(files) > _MOST_FILES:
            raise BadInput(
                f"{exports} holds over {_MOST_FILES} files. Copy one site's exports to a folder of their own."
            )
    return sorted(files)
