"""Which command answers for which flow runs, so that a run whose process is gone does not stay `Running` for ever.

Such a run would also keep its deployment's concurrency slot, and so block the runs after it. A claim is a file in
Prefect's home that its command keeps locked. The system frees the lock however the command ends. The runs of a claim
that nobody holds are abandoned, and whoever finds it marks them as crashed.

The supervisor has no time to import Prefect, so this speaks to the server's REST API directly.
"""

from __future__ import annotations

import datetime as dt
import json
import time
import uuid
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any, Literal

Post = Callable[[str, Any], Any]
"""Sends JSON to a path of the server's API, and returns the answer's JSON."""

_UNFINISHED = {"type": {"any_": ["PENDING", "RUNNING", "CANCELLING"]}}
_RETRY_SECONDS = 0.1
"""The pause before a busy server is asked again. It is short, since a stop has only seconds."""
_LOCK_WAIT_SECONDS = 5.0
"""Enough for another command to finish with an abandoned claim."""
_FOREIGN_CLAIM_SECONDS = 30 * 86400
"""How long a claim is kept that this server knows nothing of. It may be another server's."""


@dataclass(frozen=True)
class Claim:
    """A command's claim to one flow run with its subflows, or to every run of a deployment."""

    kind: Literal["flow_runs", "deployments"]
    id: str
    crash_event: dict[str, Any] | None = None
    """What is emitted for each run that is abandoned, but for its message."""

    def write(self, folder: Path) -> Path:
        folder.mkdir(parents=True, exist_ok=True)
        (file := self.file(folder)).write_text(json.dumps(asdict(self)))
        return file

    def file(self, folder: Path) -> Path:
        return folder / f"{self.id}.json"


@contextmanager
def holding(claim: Claim, folder: Path) -> Iterator[None]:
    """The claim outlasts the block, since its runs may. `withdraw` it once they are known to have ended."""
    folder.mkdir(parents=True, exist_ok=True)
    with _locked(claim.file(folder), _LOCK_WAIT_SECONDS):  # or else another `serve` answers for this deployment
        claim.write(folder)
        yield


def withdraw(file: Path) -> None:
    for path in (file, file.with_suffix(".lock")):
        path.unlink(missing_ok=True)


def end_abandoned_runs(folder: Path, post: Post, reason: str = "Its process was killed, or lost its server.") -> None:
    """A claim that cannot be settled now, because the server or the disk fails, is left for the next command."""
    for file in folder.glob("*.json"):
        import httpx

        with suppress(OSError, httpx.HTTPError), _locked(file, 0) as abandoned:
            if not abandoned:
                continue
            try:
                claim = Claim(**json.loads(file.read_text()))
            except (ValueError, TypeError):  # its command was killed while writing it
                withdraw(file)
                continue
            if post(f"/{claim.kind}/count", {claim.kind: {"id": {"any_": [claim.id]}}}):
                _end_runs(claim, post, reason)
                withdraw(file)
            elif time.time() - file.stat().st_mtime > _FOREIGN_CLAIM_SECONDS:
                withdraw(file)


def end_abandoned_runs_over_http(folder: Path, api: str, headers: Mapping[str, str], reason: str) -> None:
    """It tries a busy server for as long as it takes, so the caller sets the time limit."""
    if not any(folder.glob("*.json")):
        return
    import httpx

    def post(path: str, body: Any) -> Any:
        # The server answers so while its SQLite database is locked.
        while (response := client.post(path, json=body)).status_code == httpx.codes.SERVICE_UNAVAILABLE:
            time.sleep(_RETRY_SECONDS)
        return _json_of(response.raise_for_status())

    with httpx.Client(base_url=api, headers=headers) as client:
        end_abandoned_runs(folder, post, reason)


def end_abandoned_runs_through_prefect(folder: Path) -> None:
    from prefect.client.orchestration import get_client

    if any(folder.glob("*.json")):
        with get_client(sync_client=True) as client:
            request: Any = client.request
            end_abandoned_runs(folder, lambda path, body: _json_of(request("POST", path, json=body)))


def _json_of(response: Any) -> Any:
    return response.json() if response.content else None


def _end_runs(claim: Claim, post: Post, reason: str) -> None:
    def unfinished(kind: str, **filters: Any) -> list[str]:
        filters[kind] = {**filters.get(kind, {}), "state": _UNFINISHED}
        return [run["id"] for run in post(f"/{kind}/filter", filters)]

    def crash(kind: str, run_ids: list[str]) -> None:
        for run_id in run_ids:
            post(f"/{kind}/{run_id}/set_state", {"state": {"type": "CRASHED", "message": reason}, "force": True})

    if not (runs := unfinished("flow_runs", **{claim.kind: {"id": {"any_": [claim.id]}}})):
        return
    subflows = unfinished("flow_runs", flow_runs={"parent_flow_run_id": {"any_": runs}})
    # Subflows first: if this is cut short, the next command can only find them through an unfinished parent.
    crash("flow_runs", [*subflows, *runs])
    if claim.crash_event:
        post("/events", [_event_of(run_id, claim.crash_event, reason) for run_id in runs])
    crash("task_runs", unfinished("task_runs", flow_runs={"id": {"any_": [*subflows, *runs]}}))


def _event_of(run_id: str, event: Mapping[str, Any], message: str) -> dict[str, Any]:
    return {
        **event,
        "id": str(uuid.uuid4()),
        "occurred": dt.datetime.now(dt.UTC).isoformat(),
        "related": [{"prefect.resource.id": f"prefect.flow-run.{run_id}", "prefect.resource.role": "flow-run"}],
        "payload": {**event["payload"], "message": message},
    }


@contextmanager
def _locked(file: Path, wait_seconds: float) -> Iterator[bool]:
    """Yields whether this process has got the lock."""
    from filelock import FileLock, Timeout

    lock = FileLock(file.with_suffix(".lock"), thread_local=False)
    with suppress(Timeout):
        lock.acquire(timeout=wait_seconds)
    try:
        yield lock.is_locked
    finally:
        lock.release()
