"""The `chargeahead` command."""

import sys
from typing import Annotated

import typer

from . import backtesting, billing, inspecting, operating, planning, studying
from .closed_pipe import ending_quietly_on_a_closed_pipe
from .encoding import use_unicode
from .supervisor import supervise

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None)
for module in (planning, inspecting, operating, billing, backtesting, studying):
    for command in module.COMMANDS:
        app.command()(command)


def _print_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(version("chargeahead"))
        raise typer.Exit


@app.callback()
def options(
    version: Annotated[bool, typer.Option("--version", callback=_print_version, help="Show the version.")] = False,
) -> None:
    """Day-ahead plans and intraday control for EV charging sites and microgrids."""


def main() -> None:
    use_unicode()
    if "--help" not in sys.argv:  # which does no work that would have to be stopped
        supervise()
    with ending_quietly_on_a_closed_pipe():
        app()
