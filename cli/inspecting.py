"""The commands that set a site up and show how its input is understood. They need no Prefect."""

import datetime as dt
import sys
from pathlib import Path
from typing import Annotated, Literal

import typer

from ..models.core.errors import BadInput
from .commissioning import check_modbus
from .options import EXAMPLES_HELP, SitePath, day_option
from .running import clean_exit, say


def init(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="A new or empty folder.")],
    example: Annotated[str | None, typer.Option(help=f"{EXAMPLES_HELP} Default: depot.")] = None,
    day: Annotated[dt.date | None, day_option("The example's first day to plan. Default: today.")] = None,
    exports: Annotated[
        Path | None,
        typer.Option("--from", metavar="FOLDER", help="Your meter exports, price files and charging logs."),
    ] = None,
) -> None:
    """Draft a site file from your exports, or copy an example with two weeks of data."""
    with clean_exit():
        if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
            raise BadInput(f"{folder} is not an empty folder, and nothing is overwritten. Name a new one.")
        if exports and (example or day):
            raise BadInput("--example and --day are for an example, and --from is for your own files. Give one kind.")
        print(_draft(folder, exports) if exports else _copy_example(folder, example or "depot", day))


def _copy_example(folder: Path, example: str, day: dt.date | None) -> str:
    from ..data.examples import write_example

    site = write_example(example, folder, day or dt.date.today())
    return f"Wrote {site}. Next:\n  chargeahead check {site}\n  chargeahead plan {site}" + (
        f" --day {day}" if day else ""
    )


def _draft(folder: Path, exports: Path) -> str:
    from ..data.onboarding import draft_site
    from ..data.open_questions import OPEN

    drafted = draft_site(folder, exports)
    site = drafted.site_file
    next_step = f"Wrote {site}. Answer its {drafted.open_questions} questions, each marked {OPEN}, and then run:"
    return "\n".join([*drafted.lines, "", next_step, f"  chargeahead check {site} --report"])


def check(
    site: SitePath,
    day: Annotated[dt.date | None, day_option("Also check that this day can be planned.")] = None,
    live: Annotated[bool, typer.Option("--live", help="Also read each Modbus device. Nothing is written.")] = False,
    report: Annotated[
        bool, typer.Option("--report", help="Draw each input with its gaps, on a page beside the site file.")
    ] = False,
) -> None:
    """Validate a site, and say how each input was understood."""
    from ..data.checking import check_portfolio
    from ..data.site_file import load_portfolio

    with clean_exit():
        portfolio = load_portfolio(site)
        checked = check_portfolio(portfolio, day)
    print("\n".join(checked.lines))
    for warning in checked.warnings:
        say(f"warning: {warning}")
    if report:
        from ..reports.inputs import inputs_page

        page = site.with_name(f"{site.stem}-inputs.html")
        html = inputs_page(portfolio.name, portfolio.sites[0].timezone, checked.inputs, checked.warnings)
        with clean_exit():
            page.write_text(html, encoding="utf-8", errors="surrogateescape")
        print(f"The inputs are drawn in {page}")
    if live:
        check_modbus(site)
    print(f"{site} is valid" + (f", and {day} can be planned." if day else "."))


def read(
    file: Annotated[Path, typer.Argument(metavar="FILE", show_default=False)],
    kind: Annotated[
        Literal["price", "power", "irradiance", "temperature", "wind_speed", "sessions"],
        typer.Option("--as", help="What the file holds."),
    ],
    column: Annotated[str | None, typer.Option(help="The column, if there are several.")] = None,
    timezone: Annotated[str | None, typer.Option(help="For times that name no zone, such as Europe/Berlin.")] = None,
    keys: Annotated[
        list[str] | None, typer.Option("--set", metavar="KEY=VALUE", help="Any other key of a source, such as unit=MW.")
    ] = None,
) -> None:
    """Print a file as it is understood, as CSV.

    A series has UTC starts, and values per kWh, in kW or in W/m². How it was read goes to standard error.
    """
    from ..data.checking import read_file

    given = {"column": column, "timezone": timezone}
    with clean_exit():
        text, reading = read_file(file, kind, {key: value for key, value in given.items() if value}, keys or [])
    for line in (*reading.notes, *(f"warning: {warning}" for warning in reading.warnings)):
        say(line)
    sys.stdout.write(text)


COMMANDS = (init, check, read)
