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
from typing import Any, Concatenate, Generic, ParamSpec, TypeVar, get_type_hints

from prefect import Task
from prefect.client.schemas.objects import State
from prefect.context import TaskRunContext
from prefect.serializers import JSONSerializer
from pydantic import BaseModel

from ..data.store import Store, file_hash, mark_used
from ..models.core.errors import BadInput
from .outputs import Output

P = ParamSpec("P")
R = TypeVar("R", bound=Output)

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
"""The libraries that shape results. A new version of any of them empties the cache."""
RETRY_DELAYS_SECONDS = [1.0, 5.0]
"""The wait before each retry. Longer waits would outlast more faults, but would hold up set-points."""


@dataclass(frozen=True)
class Stage(Generic[P, R]):
    name: str
    function: Callable[Concatenate[Store, P], R]
    task: Task[Any, R]


def stage(name: str, *, reads_files: bool = False) -> Callable[[Callable[Concatenate[Store, P], R]], Stage[P, R]]:
    """Makes a function a stage. Its return annotation is the only class that its cache records may name.

    With `reads_files`, the key holds the content of every path among the arguments; otherwise only its name.
    An argument named `now` is no part of the key: it may order results, but not change them.
    """

    def decorate(function: Callable[Concatenate[Store, P], R]) -> Stage[P, R]:
        output_class = get_type_hints(function).get("return", Output)

        def key(context: TaskRunContext, arguments: dict[str, Any]) -> str:
            digest = _cache_key(name, arguments, reads_files)
            _keep_or_drop_record(arguments["store"], digest, output_class)
            return digest

        task: Task[Any, R] = Task(
            function,
            name=name,
            cache_key_fn=key,
            persist_result=True,
            result_serializer="json",
            retries=len(RETRY_DELAYS_SECONDS),
            retry_delay_seconds=RETRY_DELAYS_SECONDS,
            retry_condition_fn=_should_retry,
        )
        return Stage(name, function, task)

    return decorate


@cache
def library_versions() -> dict[str, str]:
    return {name: metadata.version(name) for name in ("chargeahead", "prefect", *LIBRARIES)}


@cache
def code_version() -> str:
    """A hash of this package's code and of the libraries that shape its results."""
    digest = hashlib.sha256(json.dumps(library_versions()).encode())
    root = Path(__file__).parents[1]
    for folder in ("data", "models", "reports", "tasks"):
        for path in sorted(path for pattern in ("*.py", "*.html") for path in (root / folder).rglob(pattern)):
            digest.update(path.read_bytes())
    return digest.hexdigest()


def _cache_key(name: str, arguments: dict[str, Any], reads_files: bool) -> str:
    keyed = {argument: value for argument, value in arguments.items() if argument not in ("store", "now")}
    text = json.dumps([name, code_version(), keyed], default=lambda value: _plain(value, reads_files), sort_keys=True)
    return hashlib.sha256(text.encode()).hexdigest()


def _plain(value: Any, reads_files: bool) -> Any:
    """What stands in a cache key for a value that JSON cannot hold."""
    if isinstance(value, Output):
        return {name: ref.sha256 for name, ref in value.files.items()}
    if isinstance(value, BaseModel):
        # Tables of clock times have keys that JSON cannot hold.
        return {
            name: {str(key): entry for key, entry in field.items()} if isinstance(field, dict) else field
            for name, field in value
        }
    if isinstance(value, Path):
        return [value.name, file_hash(value) if reads_files else None]
    if isinstance(value, dt.date | dt.time):
        return value.isoformat()
    raise TypeError(f"a stage cannot be keyed on a {type(value).__name__}")


def _keep_or_drop_record(store: Store, digest: str, output_class: type[Output]) -> None:
    """Before Prefect looks for a record: mark one that can be reused as used, and remove any other."""
    record = store.records / digest
    if output := _reusable(store, record, output_class):
        for path in (record, *(ref.path for ref in output.files.values() if ref.path.parent == store.tables)):
            mark_used(path)
    else:
        record.unlink(missing_ok=True)


def _reusable(store: Store, record: Path, output_class: type[Output]) -> Output | None:
    """The output in a record, if the record is exactly what the stage would have written and its files are intact.

    Prefect would trust a record whose files are gone, and would import or unpickle whatever a record names.
    """
    try:
        stored = json.loads(record.read_bytes())
        result = json.loads(stored["result"])
        output = output_class.model_validate(result["data"])
        class_name = f"{output_class.__module__}.{output_class.__qualname__}"
        expected = {"__class__": class_name, "data": output.model_dump(mode="json")}
        serializer = stored["metadata"]["serializer"]
    except (OSError, ValueError, KeyError, TypeError):
        return None
    is_ours = result == expected and serializer == _serializer() and "__class__" not in json.dumps(result["data"])
    is_intact = is_ours and all(
        ref.path.is_relative_to(store.root) and ref.is_intact() for ref in output.files.values()
    )
    return output if is_intact and output.final else None


@cache
def _serializer() -> dict[str, Any]:
    return JSONSerializer().model_dump(mode="json")


def _should_retry(task: Task[..., Any], run: Any, state: State[Any]) -> bool:
    return not isinstance(state.result(raise_on_failure=False), BadInput)
