"""The wait at the end of a command, until its records have reached the Prefect server."""

import time

_FLUSH_SECONDS = 20
"""The wait for an embedded server to record the task runs ends after this long without progress."""
_FLUSH_POLL_SECONDS = 0.05
"""The pause between two counts of the recorded task runs. It adds to the time of a command."""
_LAST_WRITES_SECONDS = 0.2
"""A last pause before an embedded server is stopped. More would lose fewer records, and slow down every command."""


def flush(*, embedded: bool) -> None:
    """Wait until this process's logs and task records have arrived. An embedded server would lose them as it stops."""
    from prefect.client.orchestration import get_client
    from prefect.client.schemas.filters import FlowRunFilter, FlowRunFilterId
    from prefect.events.worker import EventsWorker
    from prefect.logging.handlers import APILogWorker

    from ..tasks.run import started_tasks

    APILogWorker.drain_all()
    EventsWorker.drain_all()
    if not embedded:
        return
    runs = FlowRunFilter(id=FlowRunFilterId(any_=list(started_tasks))).model_dump(mode="json", exclude_unset=True)
    ended = {"state": {"type": {"any_": ["COMPLETED", "FAILED", "CANCELLED", "CRASHED"]}}}
    recorded = 0
    deadline = time.monotonic() + _FLUSH_SECONDS
    with get_client(sync_client=True) as client:
        while recorded < started_tasks.total() and time.monotonic() < deadline:
            time.sleep(_FLUSH_POLL_SECONDS)
            count = client.request("POST", "/task_runs/count", json={"flow_runs": runs, "task_runs": ended}).json()
            if count > recorded:
                recorded = count
                deadline = time.monotonic() + _FLUSH_SECONDS
    time.sleep(_LAST_WRITES_SECONDS)
