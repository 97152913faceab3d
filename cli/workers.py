"""Where a flow's stages run."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from ..models.core.errors import BadInput

if TYPE_CHECKING:
    from prefect import Flow

_CONNECT_SECONDS = 10
"""How long a Dask scheduler has to answer. More would only delay the message about a wrong address."""


def on_processes(flow: Flow[..., Any], workers: int | None) -> Flow[..., Any]:
    """The flow with its stages in local processes, by default one for each core."""
    from prefect.task_runners import ProcessPoolTaskRunner

    runner: Any = ProcessPoolTaskRunner(max_workers=workers)
    return flow.with_options(task_runner=runner)


def on_dask(flow: Flow[..., Any], address: str | None) -> Flow[..., Any]:
    """The flow with its stages on a cluster, if there is an address."""
    if address is None:
        return flow
    try:
        from distributed import Client
        from prefect_dask.task_runners import DaskTaskRunner
    except ImportError:
        raise BadInput("--dask needs prefect-dask. Install it with: pip install prefect-dask") from None
    try:
        with Client(address, timeout=_CONNECT_SECONDS, set_as_default=False) as client:  # type: ignore[no-untyped-call]
            workers = client.nthreads()
    except (OSError, ValueError):
        raise BadInput(
            f"--dask {address}: no Dask scheduler answers there. Start one, and give its address as tcp://HOST:PORT."
        ) from None
    if not workers:
        raise BadInput(f"--dask {address}: the cluster has no worker. Start one with: dask worker {address}")
    runner: Any = DaskTaskRunner(address=address)
    return flow.with_options(task_runner=runner)
