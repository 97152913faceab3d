"""How every command runs: progress and messages on standard error, a result on standard output, and clean exits."""

from __future__ import annotations

import gc
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, redirect_stdout, suppress
from functools import partial
from importlib import import_module
from pkgutil import resolve_name
from typing import TYPE_CHECKING, Any, cast

import typer

from ..models.core.errors import BadInput, SolverError
from .claims import Claim, holding, withdraw
from .flushing import flush
from .progress import showing_progress
from .server import claims_folder, connected, quiet_prefect
from .server_process import ServerDown
from .supervisor import stop_put_off

if TYPE_CHECKING:
    from prefect import Flow
    from prefect.client.schemas.objects import State

    from ..models.core.results import Summary


_LOADED_LATE = (
    "chargeahead.models.planning.plan",
    "highspy",
    "scipy.sparse",
    "scipy.special",
    "matplotlib.figure",
    "jinja2",
    "sklearn.metrics",
)
"""Stages import these only when they compute. The wait for an embedded server is time enough to load them."""


def say(text: str) -> None:
    print(text, file=sys.stderr, flush=True)


@contextmanager
def clean_exit() -> Iterator[None]:
    """Bad input exits with 2 and any other expected fault with 1, each with its message and no traceback."""
    try:
        yield
    except BadInput as error:
        say("\n".join(f"error: {fault}" for fault in error.faults))
        raise typer.Exit(2) from None
    except (SolverError, ServerDown) as error:
        say(f"error: {error}")
        raise typer.Exit(1) from None
    except OSError as error:
        if isinstance(error, BrokenPipeError) and not error.filename:
            raise  # nobody reads the output any more, and `ending_quietly_on_a_closed_pipe` deals with that
        say(f"error: {error.filename or 'the store'}: {error.strerror or error}. Check permissions and free space.")
        raise typer.Exit(1) from None
    except Exception as error:
        from ..data.web import FeedError

        if not isinstance(error, FeedError):
            raise
        say(f"error: {error}")
        raise typer.Exit(1) from None


def run_flow(
    flow_name: str,
    place: Callable[[Flow[..., Any]], Flow[..., Any]] = lambda flow: flow,
    /,
    *,
    serverless: bool = False,
    **parameters: Any,
) -> Any:
    """The summary of a flow's run. `flow_name` is `MODULE:FLOW`, and `place` says where its stages run.

    With `serverless`, a server that is down costs the run its cache and its place in the UI, but not its result.
    """
    quiet_prefect()
    with redirect_stdout(sys.stderr), showing_progress() as tell:
        tell("starting Prefect")
        with importing():
            flow = place(resolve_name(f"chargeahead.flows.{flow_name}"))
        from ..tasks.run import progress

        progress.set(tell)
        try:
            with connected(
                needed=not serverless, meanwhile=[partial(_load, name) for name in _LOADED_LATE]
            ) as embedded:
                state = _run_claimed(flow, parameters)
                flush(embedded=embedded)
                return state.result()
        except ServerDown as error:
            if not serverless:
                raise
            return flow.fn(**parameters).warned(f"{error} This run is not recorded there.")


def _load(module: str) -> None:
    """A library that fails to load is left to the stage that needs it, if any does."""
    with importing(), suppress(ImportError):
        import_module(module)


def _run_claimed(flow: Flow[..., Any], parameters: dict[str, Any]) -> State[Any]:
    """Runs the flow under a claim, so that the run is ended on the server even if this process is killed."""
    from prefect.client.orchestration import get_client
    from prefect.flow_engine import run_flow as run_in_engine
    from prefect.states import Pending

    from ..tasks.events import crash_event

    event = crash_event(flow, parameters)
    with ExitStack() as held, get_client(sync_client=True) as client:
        with stop_put_off():
            run = client.create_flow_run(flow, parameters=flow.serialize_parameters(parameters), state=Pending())
            claim = Claim("flow_runs", str(run.id), event)
            with suppress(OSError):  # a Prefect home that cannot be written is no reason to go without a result
                held.enter_context(holding(claim, claims_folder()))
        state = cast("State[Any]", run_in_engine(flow, run, parameters, return_type="state"))
        with suppress(OSError):
            withdraw(claim.file(claims_folder()))
    return state


def finish(summary: Summary, lines: list[str], *, as_json: bool) -> None:
    for warning in summary.warnings:
        say(f"warning: {warning}")
    if as_json:
        print(summary.model_dump_json(indent=2, by_alias=True))
    print("\n".join(lines), file=sys.stderr if as_json else sys.stdout)


def cache_use(summary: Summary) -> str:
    cached = sum(source == "cached" for source in summary.stages.values())
    return f"{cached} of {len(summary.stages)} stages came from the cache"


@contextmanager
def importing() -> Iterator[None]:
    """Turns garbage collection off. Modules live until the exit, and searching them adds a third to an import."""
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()
