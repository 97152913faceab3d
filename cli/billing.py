"""The command that bills the grid's meter. It needs no Prefect."""

from __future__ import annotations

import datetime as dt
from collections.abc import Iterator
from typing import TYPE_CHECKING, Annotated

from .options import Json, SitePath, day_option
from .running import clean_exit, finish

if TYPE_CHECKING:
    from ..models.tariff.statement import DemandLine, PeriodBill, Statement


def bill(
    site: SitePath,
    first: Annotated[dt.date, day_option("The first day.", "--from")],
    last: Annotated[dt.date, day_option("The last day, which is included.", "--to")],
    json: Json = False,
) -> None:
    """Bill the grid's meter under the site's tariff, to compare with invoices."""
    from ..data.billing import bill_portfolio
    from ..data.site_file import load_portfolio

    with clean_exit():
        statement = bill_portfolio(load_portfolio(site), first, last)
    finish(statement, _lines(statement), as_json=json)


def _lines(statement: Statement) -> list[str]:
    tables = [list(_rows(period)) for period in statement.periods]
    width = max(len(item) for rows in tables for item, *_ in rows)

    def line(item: str, quantity: str, amount: float, remark: str = "") -> str:
        return f"  {item:<{width}}{quantity:>18}{amount:>z16,.2f}  {remark}".rstrip()

    lines = [f"{statement.name}, in {statement.currency}"]
    for period, rows in zip(statement.periods, tables, strict=True):
        of_site = f"{period.site}, " if period.site != statement.name else ""
        doubts = f" (incomplete: {', '.join(period.incomplete)})" if period.incomplete else ""
        lines += ["", f"{of_site}{period.first_day} to {period.last_day}{doubts}", *(line(*row) for row in rows)]
    if len(tables) > 1:
        lines += ["", "All periods", line("total", "", statement.total)]
    return lines


def _rows(period: PeriodBill) -> Iterator[tuple[str, str, float, str]]:
    """Each row's item, quantity, amount and remark."""
    exported = f"after earnings for {period.export_kwh:,.1f} kWh of export" if period.export_kwh else ""
    yield "energy", f"{period.import_kwh:,.1f} kWh", period.energy, exported
    for name, charge in period.demand.items():
        yield f"demand: {name}", f"{charge.kw:,.1f} kW", charge.amount, _origin(charge)
    yield "fixed", "", period.fixed, ""
    if period.minimum_top_up:
        yield "up to the minimum", "", period.minimum_top_up, ""
    yield "total", "", period.total, ""


def _origin(charge: DemandLine) -> str:
    """Where the billed power comes from."""
    when = f"set {charge.set_at:%Y-%m-%d %H:%M}" if charge.set_at else "no import at its times"
    return f"by the ratchet; own peak {charge.peak_kw:,.1f} kW, {when}" if charge.kw > charge.peak_kw else when


COMMANDS = (bill,)
