"""The events that runs emit, for users to attach notifications to, and the one that asks for a rerun."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from prefect import Flow
from prefect.client.schemas.objects import FlowRun, State
from prefect.context import FlowRunContext
from prefect.events import emit_event

from ..data.site_file import load_portfolio
from ..data.store import slug
from ..models.core.errors import BadInput
from ..models.core.results import OperatingSummary

__all__ = ["RERUN", "announce", "announce_failure", "crash_event", "resource_id", "slug"]

DEGRADED = "chargeahead.run.degraded"
FAILED = "chargeahead.run.failed"
RERUN = "chargeahead.rerun"
_MOST_WARNINGS = 20
"""How many warnings an event's message holds. The run's artifact has them all."""
_MOST_CHARACTERS = 5000
"""The length at which an event's message is cut, since Prefect refuses a large event."""


def resource_id(name: str) -> str:
    return f"chargeahead.site.{slug(name)}"


def announce(summary: OperatingSummary) -> None:
    """Log how a run has ended, and emit an event if it is degraded."""
    context = FlowRunContext.get()
    if not (context and context.flow and context.flow_run):
        return
    _log(
        summary.name,
        context.flow,
        context.flow_run,
        f"degraded: {', '.join(summary.degraded)}" if summary.degraded else "done",
    )
    if summary.degraded:
        message = "\n".join(summary.warnings[:_MOST_WARNINGS])
        _emit(DEGRADED, summary.name, context.flow, context.flow_run, message, reasons=list(summary.degraded))


def announce_failure(flow: Flow[..., Any], flow_run: FlowRun, state: State[Any]) -> None:
    """A hook for runs that fail, and for those whose process dies."""
    name = _site_name(flow_run.parameters)
    _log(name, flow, flow_run, f"failed: {state.message}")
    _emit(FAILED, name, flow, flow_run, state.message or "", reasons=[str(state.name).lower()])


def crash_event(flow: Flow[..., Any], parameters: Mapping[str, Any]) -> dict[str, Any] | None:
    """What `announce_failure` would emit, for a run that is killed together with whatever could call the hook."""
    if announce_failure not in flow.on_crashed_hooks:
        return None
    return _event(FAILED, _site_name(parameters), flow, "", ["crashed"])


def _site_name(parameters: Mapping[str, Any]) -> str:
    file = Path(parameters.get("site", "site"))
    try:
        return parameters.get("member") or load_portfolio(file).name
    except BadInput:
        return file.stem


def _log(name: str, flow: Flow[..., Any], run: FlowRun, outcome: str) -> None:
    """A line in the log of the service. A command says how its own run ended."""
    if run.deployment_id:
        print(f"{name}: {flow.name} ({run.name}) {outcome}", flush=True)


def _emit(event: str, name: str, flow: Flow[..., Any], run: FlowRun, message: str, reasons: list[str]) -> None:
    related = [{"prefect.resource.id": f"prefect.flow-run.{run.id}", "prefect.resource.role": "flow-run"}]
    emit_event(**_event(event, name, flow, message, reasons), related=related)


def _event(event: str, name: str, flow: Flow[..., Any], message: str, reasons: list[str]) -> dict[str, Any]:
    return {
        "event": event,
        "resource": {"prefect.resource.id": resource_id(name), "prefect.resource.name": name},
        "payload": {"site": name, "flow": flow.name, "reasons": reasons, "message": message[:_MOST_CHARACTERS]},
    }
