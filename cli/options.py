"""The arguments and options that several commands take."""

import datetime as dt
from pathlib import Path
from typing import Annotated, Any

import typer

SitePath = Annotated[Path, typer.Argument(metavar="SITE", help="A site or portfolio file.", show_default=False)]
Out = Annotated[Path, typer.Option("--out", metavar="DIR", help="The store: plans, reports and the cache.")]
Json = Annotated[bool, typer.Option("--json", help="Print one JSON object; all else goes to standard error.")]
Dask = Annotated[
    str | None,
    typer.Option(
        metavar="ADDRESS", help="Run on this Dask cluster, whose workers share the site's files and the store."
    ),
]
EXAMPLES_HELP = "depot, microgrid, aggregator, highway, station, workplace or garage."


def day_option(meaning: str, *names: str) -> Any:
    return typer.Option(*names, parser=_day, metavar="YYYY-MM-DD", help=meaning)


def _day(text: str) -> dt.date:
    try:
        return dt.datetime.strptime(text, "%Y-%m-%d").date()
    except ValueError:
        raise typer.BadParameter(f"{text!r} is not a day. Write it as YYYY-MM-DD, such as 2026-06-10.") from None
