"""The command that runs a paper's study."""

from __future__ import annotations

from collections import Counter
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from .options import Json, Out
from .running import cache_use, clean_exit, finish, run_flow

if TYPE_CHECKING:
    from ..models.simulation.studies.design import StudySummary


def study(
    name: Annotated[str, typer.Argument(metavar="NAME", help="microgrid, aggregator, highway, station or workplace.")],
    quick: Annotated[
        bool, typer.Option("--quick", help="A small size, to try it out. Its figures mean little.")
    ] = False,
    out: Out = Path("out"),
    json: Json = False,
) -> None:
    """Write a paper's tables and plots for its example.

    A run that was stopped resumes.
    """
    with clean_exit():
        from ..models.simulation.studies import study_named

        study_named(name)  # reports a typing error without the wait for a server
        summary = run_flow("study:study", name=name, quick=quick, out=out.absolute())
    finish(summary, _lines(summary), as_json=json)


def _lines(summary: StudySummary) -> list[str]:
    import pandas as pd

    counts = Counter(solve.status for solve in summary.solves)
    statuses = ", ".join(f"{count} {status}" for status, count in counts.items())
    return [
        f"{summary.name}{' (quick)' if summary.quick else ''}, in {summary.currency}: {next(iter(summary.tables))}",
        pd.DataFrame(summary.headline).to_string(index=False, float_format="{:,.1f}".format, na_rep=""),
        f"Solves: {statuses}; {cache_use(summary)}",
        f"Tables    {summary.report.parent}",
        f"Report    {summary.report}",
    ]


COMMANDS = (study,)
