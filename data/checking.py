"""Shows how a site's inputs, or one file, are understood."""

import calendar
import datetime as dt
import tomllib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

import pandas as pd
from pydantic import ValidationError

from ..models.assets.states import initial_start
from ..models.core.errors import BadInput
from ..models.core.holidays import weekend
from ..models.core.schema.site import Portfolio, Site
from ..models.core.schema.sources import (
    ClockTable,
    DayTables,
    FileSeries,
    FileSessions,
    Kind,
    TimeOfUse,
    WebSeries,
    terms_of,
)
from ..models.core.sessions import Sessions
from ..models.core.shown_input import ShownInput
from ..models.core.timeline import local
from ..models.core.trace import Trace
from ..models.planning.posing import check_places, pose
from ..models.tariff.description import describe_tariff
from ..models.tariff.energy_tiers import tariff_warnings
from .ingest import SiteData
from .plausibility import doubts_about
from .readers import Reading, read_series, read_sessions
from .readers.tables.units import STANDARD_UNITS
from .validation import faults_of


@dataclass(frozen=True)
class CheckedPortfolio:
    lines: list[str]
    """How each site's inputs are read."""
    warnings: list[str]
    inputs: list[ShownInput]


def check_portfolio(portfolio: Portfolio, day: dt.date | None) -> CheckedPortfolio:
    """Reads all inputs. A `day` is also forecast and priced."""
    inputs: list[ShownInput] = []
    lines: list[str] = []
    warnings: list[str] = []
    faults: list[str] = []
    read_for = day or dt.date.today() + dt.timedelta(1)
    for site in portfolio.sites:
        try:
            site_data = SiteData.read(site, read_for, read_for)
            check_places(site, site_data.inputs)
            lines += _describe(site, site_data)
            owner = f"{site.name}: " * (len(portfolio.sites) > 1)
            inputs += _shown_inputs(site, site_data, owner)
            lines += _days_on_record(site, site_data)
            warned_of_size = {key for key, reading in site_data.readings.items() if reading.size_warning}
            warnings += [f"{owner}{doubt}" for doubt in doubts_about(site, site_data.inputs, warned_of_size)]
            warnings += [warning for reading in site_data.readings.values() for warning in reading.warnings]
            warnings += [f"{site.name}: {warning}" for warning in tariff_warnings(site.grid)]
            if day:
                notes, day_warnings = _rehearse(site, site_data, day)
                lines += [f"  {note}" for note in notes]
                warnings += day_warnings
        except BadInput as error:
            faults += error.faults
    if faults:
        raise BadInput(*faults)
    lines.append(f"Planned by {portfolio.plan.method}, controlled by {portfolio.plan.control.controller}.")
    return CheckedPortfolio(lines, list(dict.fromkeys(warnings)), inputs)


def _shown_inputs(site: Site, site_data: SiteData, owner: str) -> Iterator[ShownInput]:
    units = {
        key: f"{site.currency} per kWh" if measures.kind == "price" else STANDARD_UNITS[measures.kind].name
        for key, _, measures in (*site.terms(), *site.terms(afterwards=True))
    }
    tables: dict[str, Trace | Sessions] = {**site_data.inputs.traces, **site_data.inputs.sessions}
    for key, data in tables.items():
        notes = site_data.readings[key].notes
        yield ShownInput(f"{owner}{key}", site_data.source_names[key], units.get(key, "kWh a day"), data, notes)


def _days_on_record(site: Site, site_data: SiteData) -> Iterator[str]:
    """The period that a backtest can replay, if the site has a meter or a log."""
    traces, sessions = site_data.inputs.traces, site_data.inputs.sessions
    meters = [traces.get(f"{asset.name}.measured_kw") for asset in site.forecast_assets]
    logs = [log for key, log in sessions.items() if key.endswith(".history") and len(log)]
    if not (any(meters) or logs):
        return
    terms = terms_of("grid.import_price", site.grid.import_price)
    prices = [traces[key] for key, term in terms.items() if isinstance(term, FileSeries)]
    periods = [(trace.start[0], trace.start[-1]) for trace in (*meters, *prices) if trace]
    periods += [(log.arrival.min(), log.arrival.max()) for log in logs]
    firsts, lasts = zip(*periods, strict=True)
    first, last = local(max(firsts), site.timezone).date(), local(min(lasts), site.timezone).date()
    if first <= last:
        yield f"  All meters, price files and logs cover {first} to {last}."
    else:
        yield (
            f"  The meters, price files and logs share no day: one ends on {last}, and another begins on {first}. "
            "For a backtest, export the same period of each."
        )


def read_file(
    file: Path, kind: Kind | Literal["sessions"], keys: dict[str, Any], settings: Sequence[str]
) -> tuple[str, Reading]:
    """The file as it is understood, as CSV and as a reading. `settings` are further keys, each as KEY=VALUE."""
    table = {"file": file, **keys, **dict(map(_key_and_value, settings))}
    try:
        if kind == "sessions":
            reading = read_sessions(FileSessions.model_validate(table), None)
        else:
            reading = read_series(FileSeries.model_validate(table), kind, None)
    except ValidationError as error:
        raise BadInput(*faults_of(error, FileSessions if kind == "sessions" else FileSeries, table)) from None
    frame = reading.frame if kind == "sessions" else reading.frame[["time", "value"]]
    times = {
        name: column.map(pd.Timestamp.isoformat, na_action="ignore")
        for name, column in frame.items()
        if column.dtype.kind == "M"
    }
    return frame.assign(**times).to_csv(index=False, float_format="%.12g", lineterminator="\n"), reading


def _key_and_value(setting: str) -> tuple[str, Any]:
    key, equals, value = setting.partition("=")
    if not equals:
        raise BadInput(f"--set {setting}: write it as KEY=VALUE, such as unit=MW.")
    try:
        return key.strip(), tomllib.loads(f"value = {value}")["value"]
    except tomllib.TOMLDecodeError:
        return key.strip(), value.strip()


def _describe(site: Site, site_data: SiteData) -> Iterator[str]:
    assets = ", ".join(asset.name for asset in site.assets) or "none"
    yield f"{site.name}: {site.timezone}, steps of {site.step_minutes} minutes, {site.currency}. Assets: {assets}."
    for key, series, _ in site.series():
        terms = terms_of(key, series)
        if isinstance(series, tuple):
            yield f"  {key}: {' + '.join(terms)}"
        for term_key, term in terms.items():
            if isinstance(term, TimeOfUse):
                yield from _time_of_use_in_words(term_key, term, site.holidays)
            elif not isinstance(term, FileSeries | WebSeries):
                yield f"  {term_key}: {term:g}"
    for tier in site.grid.energy_tiers:
        per = {"month": "a month", "day": "for each day of the month", "kw": "for each kW of billed demand"}[tier.per]
        heading = f"Above {tier.above_kwh:,.10g} kWh {per}, the import price changes by"
        if isinstance(tier.price_change, TimeOfUse):
            yield from _time_of_use_in_words(heading, tier.price_change, site.holidays)
        else:
            yield f"  {heading}: {tier.price_change:g}"
    for key, reading in site_data.readings.items():
        yield f"  {key}: {site_data.source_names[key]}"
        yield from (f"      {note}" for note in reading.notes)
    yield from (f"  {line}" for line in describe_tariff(site))


def _time_of_use_in_words(heading: str, series: TimeOfUse, holidays: str | None) -> Iterator[str]:
    yield f"  {heading}: {_day_tables_in_words(series, holidays)}"
    for season in series.seasons:
        months = ", ".join(calendar.month_name[month] for month in season.months)
        yield f"      In {months}: {_day_tables_in_words(season, holidays)}"


def _day_tables_in_words(tables: DayTables, holidays: str | None) -> str:
    def in_words(table: ClockTable) -> str:
        return ", ".join(f"{value:g} from {time:%H:%M}" for time, value in sorted(table.items()))

    parts = [in_words(tables.time_of_use)]
    if tables.weekend:
        days = " and ".join(calendar.day_name[day] for day in weekend(holidays))
        parts.append(f"on {days} {in_words(tables.weekend)}")
    if tables.holiday:
        parts.append(f"on public holidays {in_words(tables.holiday)}")
    return "; ".join(parts)


def _rehearse(site: Site, site_data: SiteData, day: dt.date) -> tuple[tuple[str, ...], list[str]]:
    """Forecasts the day and poses its problem without solving it. Returns the notes and the warnings."""
    from ..models.forecast import forecast_site

    settings = site.plan
    forecast = forecast_site(
        site.demands, site_data.inputs, day, settings.forecast, settings.reduction.draws, settings.seed
    )
    return forecast.notes, [
        *forecast.warnings,
        *pose(site, site_data.inputs, forecast.outlook, None, initial_start(site))[1],
    ]
