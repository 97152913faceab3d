"""What makes a function a stage: cached on the content of its inputs and on the code, and retried on passing faults."""

from __future__ import annotations

import datetime as dt
import hashlib
import json
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import Any, Concatenate, Generic, ParamSpec

from prefect import Task
from prefect.client.schemas.objects import State
from prefect.context import TaskRunContext
from prefect.serializers import JSONSerializer
from pydantic import BaseModel, ConfigDict, JsonValue

from ..data.store import Ref, Store, file_hash, mark_used
from ..models.core.errors import BadInput

P = ParamSpec("P")

LIBRARIES = (
    "casadi",
    "highspy",
    "holidays",
    "matplotlib",
    "numpy",
    "pandas",
    "pvlib",
    "pyarrow",
    "scikit-fuzzy",
    "scikit-learn",
    "scipy",
)
RETRY_DELAYS_SECONDS = [1.0, 5.0]


class Output(BaseModel):
    """What a stage returns. Later stages are keyed on the content of its files alone."""

    model_config = ConfigDict(frozen=True)

    files: dict[str, Ref] = {}
    warnings: list[str] = []
    notes: list[str] = []
    facts: dict[str, JsonValue] = {}
    final: bool = True
    """False for an answer that may still change, such as prices that are not yet published. It is never reused."""


@dataclass(frozen=True)
class Stage(Generic[P]):
    name: str
    function: Callable[Concatenate[Store, P], Output]
    task: Task[Any, Output]


def stage(name: str, *, reads_files: bool = False) -> Callable[[Callable[Concatenate[Store, P], Output]], Stage[P]]:
    """With `reads_files`, the key holds the content of every path among the arguments; otherwise only its name.

    An argument named `now` is no part of the key: it may order results, but not change them.
    """

    def key(context: TaskRunContext, arguments: dict[str, Any]) -> str:
        store: Store = arguments["store"]
        own = {argument: value for argument, value in arguments.items() if argument not in ("store", "now")}
        text = json.dumps([name, code_version(), own], default=lambda value: _plain(value, reads_files), sort_keys=True)
        digest = hashlib.sha256(text.encode()).hexdigest()
        record = store.records / digest
        if output := _reusable(store, record):
            for path in (record, *(ref.path for ref in output.files.values() if ref.path.parent == store.tables)):
                mark_used(path)
        else:
            record.unlink(missing_ok=True)
        return digest

    def decorate(function: Callable[Concatenate[Store, P], Output]) -> Stage[P]:
        task: Task[Any, Output] = Task(
            function,
            name=name,
            cache_key_fn=key,
            persist_result=True,
            result_serializer="json",
            retries=len(RETRY_DELAYS_SECONDS),
            retry_delay_seconds=RETRY_DELAYS_SECONDS,
            retry_condition_fn=_may_pass,
        )
        return Stage(name, function, task)

    return decorate


@cache
def library_versions() -> dict[str, str]:
    return {name: metadata.version(name) for name in ("chargeahead", "prefect", *LIBRARIES)}


@cache
def code_version() -> str:
    """A hash of this package's code and of the libraries that shape its results."""
    digest, root = hashlib.sha256(json.dumps(library_versions()).encode()), Path(__file__).parents[1]
    for folder in ("data", "models", "reports", "tasks"):
        for path in sorted(path for pattern in ("*.py", "*.html") for path in (root / folder).rglob(pattern)):
            digest.update(path.read_bytes())
    return digest.hexdigest()


def _plain(value: Any, reads_files: bool) -> Any:
    if isinstance(value, Output):
        return {name: ref.sha256 for name, ref in value.files.items()}
    if isinstance(value, BaseModel):
        # Tables of clock times have keys that JSON cannot hold.
        return {key: {str(k): v for k, v in own.items()} if isinstance(own, dict) else own for key, own in value}
    if isinstance(value, Path):
        return [value.name, file_hash(value) if reads_files else None]
    if isinstance(value, dt.date | dt.time):
        return value.isoformat()
    raise TypeError(f"a stage cannot be keyed on a {type(value).__name__}")


def _reusable(store: Store, record: Path) -> Output | None:
    """Prefect would trust a record whose files are gone, and would import or unpickle whatever one names."""
    try:
        stored = json.loads(record.read_bytes())
        result = json.loads(stored["result"])
        output = Output.model_validate(result["data"])
        expected = {"__class__": f"{Output.__module__}.Output", "data": output.model_dump(mode="json")}
        serializer = stored["metadata"]["serializer"]
    except (OSError, ValueError, KeyError, TypeError):
        return None
    ours = result == expected and serializer == _serializer() and "__class__" not in json.dumps(result["data"])
    whole = ours and all(ref.path.is_relative_to(store.root) and ref.is_intact() for ref in output.files.values())
    return output if whole and output.final else None


@cache
def _serializer() -> dict[str, Any]:
    return JSONSerializer().model_dump(mode="json")


def _may_pass(task: Task[..., Any], run: Any, state: State[Any]) -> bool:
    return not isinstance(state.result(raise_on_failure=False), BadInput)
