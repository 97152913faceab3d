"""How a backtest is cut into parts that can be played apart: groups of sites, and their months."""

import datetime as dt
from collections.abc import Sequence

from pydantic import BaseModel, ConfigDict

from ..models.core.inputs import Inputs
from ..models.core.schema.site import Portfolio, Shift, Site
from ..models.planning.groups import independent_groups
from ..models.planning.plan import SHIFTS_LOAD
from ..models.simulation.backtest.months import Month, true_months
from ..models.tariff.gate import BEFORE_GATE, gate_closure
from .inputs import inputs_of
from .outputs import Output

_ANY_DAY = dt.date(2026, 1, 15)
"""A gate closes at the same clock time on every day."""


class TiedSites(BaseModel):
    """Sites between which load may move, or a site on its own."""

    model_config = ConfigDict(frozen=True)

    sites: list[Site]
    inputs: list[list[Output]]
    """By site."""
    shifts: tuple[Shift, ...]

    @property
    def name(self) -> str:
        return " + ".join(site.name for site in self.sites)

    @property
    def billing_day(self) -> int:
        return self.sites[0].grid.billing_day

    def read(self) -> list[tuple[Site, Inputs]]:
        return [(site, inputs_of(tables)) for site, tables in zip(self.sites, self.inputs, strict=True)]


class AskedMonth(BaseModel):
    """The days of one billing month that are asked for."""

    model_config = ConfigDict(frozen=True)

    name: str
    """The year and month in which it begins."""
    first: dt.date
    last: dt.date
    since: dt.date
    """The backtest's first day, for which the site file's peaks so far hold."""

    def of(self, sites: list[tuple[Site, Inputs]]) -> list[Month]:
        return true_months(sites, self.first, self.last, self.since)


def as_played(portfolio: Portfolio) -> tuple[list[Site], list[str]]:
    """The sites on the portfolio's timetable, and warnings about what a backtest leaves aside."""
    plan = portfolio.plan.model_copy(update={"scenarios": None})
    timetable = portfolio.operation
    # One nightly run plans all sites, so the first gate ends the wait for every site's prices.
    gates = [gate for site in portfolio.sites if (gate := gate_closure(site, _ANY_DAY))]
    deadline = min([timetable.price_deadline, *((gate - BEFORE_GATE).time() for gate in gates)])
    times = {"plan_at": timetable.plan_at, "price_deadline": deadline}
    sites = [
        site.model_copy(update={"plan": plan, "operation": site.operation.model_copy(update=times)})
        for site in portfolio.sites
    ]
    aside = {
        "plan.scenarios holds one day, so scenarios are generated for each day instead.": portfolio.plan.scenarios,
        "Load is not moved between sites with different billing days.": len(_shifts(portfolio)) < len(portfolio.shifts),
        f"{plan.method} plans each site apart, so the default moves no load. Only deterministic and robust do.": (
            portfolio.shifts and plan.method not in SHIFTS_LOAD
        ),
    }
    return sites, [warning for warning, given in aside.items() if given]


def tied_sites(portfolio: Portfolio, sites: Sequence[Site], inputs: Sequence[list[Output]]) -> list[TiedSites]:
    """In groups that can be played apart."""
    return [
        TiedSites(
            sites=[sites[place] for place in group.sites],
            inputs=[inputs[place] for place in group.sites],
            shifts=group.shifts,
        )
        for group in independent_groups([site.name for site in sites], _shifts(portfolio))
    ]


def _shifts(portfolio: Portfolio) -> list[Shift]:
    """Those between sites that can be played in the same months."""
    billing_days = {site.name: site.grid.billing_day for site in portfolio.sites}
    return [shift for shift in portfolio.shifts if len({billing_days[name] for name in shift.between}) == 1]
