"""One run of a flow: it starts stages, gathers their faults, and leaves the store as it was if the input is bad."""

from __future__ import annotations

import datetime as dt
from collections import Counter
from collections.abc import Callable, Iterable
from contextlib import ExitStack, suppress
from contextvars import ContextVar
from dataclasses import dataclass
from pathlib import Path
from types import TracebackType
from typing import Any, Generic, Literal, ParamSpec, Self, TypeVar
from uuid import UUID

from prefect.context import FlowRunContext
from prefect.futures import PrefectFuture

from ..data.housekeeping import in_use, used_by_others
from ..data.store import Store
from ..models.core.errors import BadInput
from ..models.core.results import Summary
from .outputs import Output
from .stage import Stage, code_version

P = ParamSpec("P")
R = TypeVar("R", bound=Output)
S = TypeVar("S", bound=Summary)

progress: ContextVar[Callable[[str], None]] = ContextVar("progress", default=lambda _: None)
"""The function that is told what a run is working on."""
started_tasks: Counter[UUID] = Counter()
"""How many tasks each flow run of this process has started."""


def clock() -> dt.datetime:
    return dt.datetime.now(dt.UTC)


@dataclass
class Job(Generic[R]):
    """A stage that has been started."""

    label: str
    future: PrefectFuture[R] | None = None
    result: R | BaseException | None = None
    record: Path | None = None
    cached: bool = False


class Run:
    """Outside a flow, stages are simply called: no cache and no retries, but no need for a server either."""

    def __init__(self, out: Path | str) -> None:
        self.store = Store.at(out)
        self.now = clock()
        self._jobs: list[Job[Any]] = []
        self._exit = ExitStack()
        folders = *self.store.cache, self.store.runs
        self._cached_before = {path for folder in folders for path in folder.glob("*")}
        self._new_folders = [folder for folder in (*folders, *folders[0].parents) if not folder.exists()]

    def __enter__(self) -> Self:
        # Before any stage starts, or each of those that start side by side would work it out.
        code_version()
        self._lock_file = self._exit.enter_context(in_use(self.store))
        return self

    def __exit__(
        self, kind: type[BaseException] | None, error: BaseException | None, trace: TracebackType | None
    ) -> None:
        with self._exit:
            if not isinstance(error, BadInput) or not self._undo():
                return
        for folder in self._new_folders:
            with suppress(OSError):
                folder.rmdir()

    def clock(self) -> dt.datetime:
        """The present time. `now` is the time at which the run began."""
        return clock()

    def __call__(self, stage: Stage[P, R], *args: P.args, **kwargs: P.kwargs) -> R:
        """Run a stage, and wait for its output."""
        return self.wait([self.start("", stage, *args, **kwargs)])[0]

    def start(self, suffix: str, stage: Stage[P, R], *args: P.args, **kwargs: P.kwargs) -> Job[R]:
        """Start a stage beside others. `suffix` tells its runs apart."""
        job: Job[R] = Job(f"{stage.name} {suffix}".strip())
        self._jobs.append(job)
        progress.get()(job.label)
        if (context := FlowRunContext.get()) and context.flow_run:
            started_tasks[context.flow_run.id] += 1
            task: Any = stage.task.with_options(result_storage=self.store.records, task_run_name=_literal(job.label))
            job.future = task.submit(self.store, *args, **kwargs)
        else:
            try:
                job.result = _as_if_cached(stage.function(self.store, *args, **kwargs))
            except BadInput as error:
                job.result = error
        return job

    def wait(self, jobs: Iterable[Job[R]]) -> list[R]:
        """Their outputs. The faults of all of them are raised together."""
        results = [self._finish(job) for job in list(jobs)]
        if faults := [fault for result in results if isinstance(result, BadInput) for fault in result.faults]:
            raise BadInput(*faults)
        for result in results:
            if isinstance(result, BaseException):
                raise result
        return [result for result in results if result is not None and not isinstance(result, BaseException)]

    @property
    def stages(self) -> dict[str, Literal["cached", "computed"]]:
        """A stage that ran several times under one label is cached only if it was each time."""
        computed = {job.label for job in self._jobs if not job.cached}
        return {job.label: "computed" if job.label in computed else "cached" for job in self._jobs}

    def completed(self, summary: S, **paths: Path | None) -> S:
        """The summary that a flow returns: with the paths of what it published, and which stages were cached."""
        return summary.model_copy(update={**paths, "stages": self.stages})

    def _finish(self, job: Job[R]) -> R | BaseException | None:
        if job.future and job.result is None:
            result = job.future.result(raise_on_failure=False)
            job.result = result if isinstance(result, BaseException) else _as_if_cached(result)
            state = job.future.state
            job.cached = state.name == "Cached"
            if key := getattr(getattr(state.data, "metadata", None), "storage_key", None):
                job.record = self.store.records / Path(key).name
        return job.result

    def _undo(self) -> bool:
        """Remove what this run added to the cache. Returns False if another run is at work, which may be reading it."""
        results = [self._finish(job) for job in self._jobs]
        if used_by_others(self.store, self._lock_file):
            return False
        made = [ref.path for result in results if isinstance(result, Output) for ref in result.files.values()]
        for path in filter(None, [*made, *(job.record for job in self._jobs), *self.store.feeds.glob("*.parquet")]):
            if path.parent in self.store.cache and path not in self._cached_before:
                path.unlink(missing_ok=True)
        return True


def _as_if_cached(output: R) -> R:
    """The output after a trip through JSON, so that nothing depends on whether a stage was computed or cached.

    A time then has a fixed offset in place of its zone.
    """
    return output.model_validate(output.model_dump(mode="json"))


def _literal(label: str) -> str:
    """Prefect formats a task run's name, and a site's name may hold braces."""
    return label.replace("{", "{{").replace("}", "}}")
