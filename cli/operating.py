"""The commands that keep a site running."""

from __future__ import annotations

import time
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Annotated

import typer

from .options import Out, SitePath
from .running import clean_exit, say
from .server import joined, new_server, quiet_prefect, require_password, running_server
from .server_process import ServerDown
from .supervisor import runs_until_stopped

Port = Annotated[int, typer.Option(min=1, max=65535, help="Of the server that this starts, if none is running.")]


def serve(
    sites: Annotated[list[Path], typer.Argument(metavar="SITE...", help="Site or portfolio files.")],
    out: Out = Path("out"),
    host: Annotated[str, typer.Option(help="Beyond loopback, set PREFECT_SERVER_API_AUTH_STRING.")] = "127.0.0.1",
    port: Port = 4200,
) -> None:
    """Plan, control and settle on a schedule, until stopped."""
    quiet_prefect()
    runs_until_stopped()
    with clean_exit(), suppress(KeyboardInterrupt), ExitStack() as stack:
        from .live_serving import has_links, serve_with_links
        from .serving import load_served, serve_forever

        served = load_served(sites, out)
        if has_links(served):
            return serve_with_links(served, out.absolute(), host, port)
        require_password(host)
        if api := running_server():
            say("joining the Prefect server that is running already; --host and --port do not apply")
        else:
            say("starting Prefect ...")
            api = stack.enter_context(new_server(host, port))
        stack.enter_context(joined(api))
        return serve_forever(served, out.absolute(), _links(api))


def trigger(
    site: SitePath,
    state: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Its time is now. Default: the state file that the site names.")
    ] = None,
) -> None:
    """Ask `serve` for new set-points now."""
    quiet_prefect()
    created = False
    try:
        with clean_exit():
            from .reruns import hand_to_link, request_rerun, reruns_of

            reruns = reruns_of(site, state)
            if (sent := reruns[0].sent) and sent.site.live:
                hand_to_link(sent)
                print(f"{sent.site.name}: the link takes up its vehicles and limits, and then asks for set-points.")
                return
            if not (api := running_server()):
                raise ServerDown(f"No Prefect server is running. Start one with: chargeahead serve {site}")
            with joined(api):
                for rerun in reruns:
                    name = rerun.site.name
                    run = request_rerun(rerun)
                    created = True
                    print(f"{name}: created the run {run.name}, {api.removesuffix('/api')}/v2/runs/flow-run/{run.id}")
    except typer.Exit:
        say("No further run was created." if created else "No run was created.")
        raise


def ui(port: Port = 4200) -> None:
    """Serve the Prefect UI on past runs, to this machine only."""
    quiet_prefect()
    runs_until_stopped()
    with clean_exit(), suppress(KeyboardInterrupt):
        if api := running_server():
            with joined(api):
                print(f"A Prefect server is running already.\n{_links(api)}")
            return
        say("starting Prefect ...")
        with new_server("127.0.0.1", port) as api, joined(api):
            print(f"{_links(api)}\nPress Ctrl-C to stop.", flush=True)
            while True:
                time.sleep(3600)


def prune(
    days: Annotated[int, typer.Option(min=1, help="Keep what a run has used within this many days.")] = 14,
    out: Out = Path("out"),
) -> None:
    """Remove old entries from the store's cache.

    Nothing that is published is touched.
    """
    from ..data import housekeeping
    from ..data.store import Store

    with clean_exit():
        removed_files, removed_bytes = housekeeping.prune(Store.at(out), days)
    print(f"Removed {removed_files:,} files, {removed_bytes / 1e6:,.1f} MB.")


def _links(api: str) -> str:
    address = api.removesuffix("/api")
    return f"Runs: {address}/v2/runs\nArtifacts: {address}/v2/artifacts"


COMMANDS = (serve, trigger, ui, prune)
