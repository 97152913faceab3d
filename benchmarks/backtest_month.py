"""One month of a backtest under the default policy, timed. It runs on this checkout, or on the first release."""

import datetime as dt
import sys
from importlib import import_module
from pathlib import Path

from stopwatch import Facts, answer, timed


def month(site: str, first: str, last: str, knowledge: str = "", guard: bool = False, released: str = "") -> Facts:
    """`released` is a folder with the first release's package, whose replay has neither knowledge nor a guard."""
    if released:
        sys.path.insert(0, released)
    from chargeahead.data.ingest import SiteData
    from chargeahead.data.site_file import load_portfolio

    package = "chargeahead.models.backtest" if released else "chargeahead.models.simulation.backtest"
    months, parts = import_module(f"{package}.months"), import_module(f"{package}.parts")
    office, days = load_portfolio(Path(site)).sites[0], [dt.date.fromisoformat(day) for day in (first, last)]
    inputs = SiteData.read(office, *days).inputs
    truth, arguments = months.true_month(office, inputs, *days), [office.plan]
    if not released:
        control = office.plan.control.model_copy(update={"guard": guard})
        arguments = [office.plan.model_copy(update={"control": control}), knowledge]
    played, facts = timed(lambda: parts.played_month(truth, inputs, *arguments))
    return facts | {"violations": int(played["violations"].sum()), "fallbacks": int(played["fallback_steps"].sum())}


if __name__ == "__main__":
    answer(month)
