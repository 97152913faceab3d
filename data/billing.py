"""Reads the meters and prices of a portfolio's sites, and bills them."""

import datetime as dt

from ..models.core.errors import BadInput
from ..models.core.schema.site import Portfolio, Site
from ..models.simulation.meter_bill import METER, bill_meter, connection_only, earliest_day
from ..models.tariff.statement import PeriodBill, Statement
from .ingest import read_all, sources_of, to_inputs

_YEARS = range(1980, 2101)
"""A day outside these is taken for a typing error."""


def bill_portfolio(portfolio: Portfolio, first: dt.date, last: dt.date) -> Statement:
    """Each site's bills from `first` to `last`, which is included. All faults are raised together."""
    for option, day in (("--from", first), ("--to", last)):
        if day.year not in _YEARS:
            raise BadInput(f"{option} {day}: give a day in the years {_YEARS[0]} to {_YEARS[-1]}.")
    if last < first:
        raise BadInput(f"--to {last} is before --from {first}. Give the earlier day as --from.")
    periods: list[PeriodBill] = []
    warnings: list[str] = []
    faults: list[str] = []
    for site in portfolio.sites:
        try:
            site_periods, site_warnings = _bill_site(site, first, last)
        except BadInput as error:
            faults += error.faults
            continue
        periods += site_periods
        warnings += site_warnings
    if faults:
        raise BadInput(*faults)
    return Statement(
        name=portfolio.name,
        warnings=list(dict.fromkeys(warnings)),
        currency=portfolio.sites[0].currency,
        periods=periods,
        total=sum(period.total for period in periods),
    )


def _bill_site(site: Site, first: dt.date, last: dt.date) -> tuple[list[PeriodBill], list[str]]:
    if site.grid.measured_kw is None:
        raise BadInput(
            f"{site.name}: {METER} is missing, and a bill is made from the connection's meter. "
            'Add it under [grid], such as measured_kw = { file = "meter.csv" }.'
        )
    meter = {key: source for key, source in sources_of(site, "settlement").items() if key.startswith(METER)}
    readings = read_all(meter, site.timezone, earliest_day(site, first), last)
    readings |= read_all(sources_of(connection_only(site), "prices"), site.timezone, first, last)
    inputs = to_inputs({key: reading.frame for key, reading in readings.items()})
    periods, warnings = bill_meter(site, inputs, first, last)
    return periods, [*(warning for reading in readings.values() for warning in reading.warnings), *warnings]
