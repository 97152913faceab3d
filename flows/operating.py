"""What the flows that operate a site share."""

from collections.abc import Callable
from typing import Any, ParamSpec, TypeVar

from prefect import Flow
from pydantic_core import to_jsonable_python

from ..tasks.events import announce_failure
from ..tasks.naming import name_from_parameters

P = ParamSpec("P")
R = TypeVar("R")


class _OperatingFlow(Flow[P, R]):
    def serialize_parameters(self, parameters: dict[str, Any]) -> dict[str, Any]:
        """Prefect would import FastAPI for this, which takes as long as all the stages of a cached plan."""
        plain: dict[str, Any] = to_jsonable_python(parameters, fallback=lambda value: f"<{type(value).__name__}>")
        return plain


def operating_flow(name: str) -> Callable[[Callable[P, R]], Flow[P, R]]:
    """A flow whose failure is announced as an event of its `site`."""
    return lambda function: _OperatingFlow(
        function,
        name=name,
        flow_run_name=name_from_parameters,
        persist_result=False,
        on_failure=[announce_failure],
        on_crashed=[announce_failure],
    )
