"""The commands that keep running."""

from contextlib import suppress
from typing import Annotated

import typer

from .running import clean_exit, say
from .server import is_up, own_server, quiet_prefect, running_server


def ui(port: Annotated[int, typer.Option(min=1, max=65535, help="On this machine only.")] = 4200) -> None:
    """Open the Prefect UI on past runs and their artifacts."""
    quiet_prefect()
    with clean_exit(), suppress(KeyboardInterrupt):
        if (api := running_server()) and is_up(api):
            print(f"A Prefect server is running already. Its UI is at {api.removesuffix('/api')}")
            return
        say("starting Prefect ...")
        with own_server("127.0.0.1", port) as (address, process):
            print(f"Runs: {address}/v2/runs\nArtifacts: {address}/v2/artifacts\nPress Ctrl-C to stop.", flush=True)
            process.wait()


COMMANDS = (ui,)
