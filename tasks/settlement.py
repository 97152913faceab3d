"""The stages that settle a past day."""

import datetime as dt
from collections import Counter
from dataclasses import replace
from pathlib import Path

import pandas as pd

from ..data.day_tables import long_table
from ..data.documents import SettledSite
from ..data.history import History
from ..data.published import Published, plan_path, publish, settlement_path, site_plan
from ..data.store import Store
from ..models.assets.states import initial_start
from ..models.control.measured_state import start_from, state_of
from ..models.core.commitments import POSITION
from ..models.core.deliveries import Deliveries
from ..models.core.errors import BadInput
from ..models.core.results import PEAK, SettlementSummary, energy_cost
from ..models.core.schema.base import Table
from ..models.core.schema.site import Portfolio, Site
from ..models.core.schema.state import State
from ..models.core.timeline import local_label, midnight
from ..models.simulation.settlement import Settlement, settle_day
from ..reports.settlement import settlement_markdown, settlement_page
from .inputs import inputs_of
from .outputs import Output, Publication, Report, report_files
from .stage import stage


class StoredDay(Table):
    """What the store has on a site's day."""

    site: Site
    plan: Output
    later: list[Output]
    """The replan and the intraday runs, oldest first."""
    start: State
    """The state in which the day began, for the assets that the plan had."""
    warnings: list[str]


class Settled(Report):
    """A settlement that is not yet published. Its files are its tables and its report."""

    summary: SettlementSummary
    sites: dict[str, SettledSite]


class PublishedSettlement(Publication):
    @property
    def outcome(self) -> Path:
        return self.files["outcome"].path

    @property
    def page(self) -> Path:
        return self.files["report.html"].path


def stored_days(store: Store, portfolio: Portfolio, day: dt.date, now: dt.datetime) -> list[StoredDay]:
    """One for each site. Never cached, since every run changes the store."""
    zone = portfolio.sites[0].timezone
    stored = []
    begins, ends = (midnight(date, zone) for date in (day, day + dt.timedelta(1)))
    if now.timestamp() < ends:
        raise BadInput(f"--day {day}: it is not over yet. Settle it after {local_label(ends, zone)}.")
    for site in portfolio.sites:
        history = History(store, portfolio.name, site)
        if not (paths := history.plan_paths(day, ends)):
            path = plan_path(store, portfolio.name, day)
            remedy = f"Check --day and --out, or run chargeahead plan --day {day}."
            raise BadInput(*history.warnings, f"{path}: {site.name} has no plan to settle against. {remedy}")
        paths += filter(history.open, history.run_paths(day, ends))
        plan, *later = (Output(files=Published.read(path).tables) for path in paths)
        # The day began with the assets that it was planned with, whatever has become of them since.
        planned = history.open(paths[0])
        site_as_planned = planned.problem.site.model_copy(update={"grid": site.grid}) if planned else site
        history = replace(history, site=site_as_planned)
        start = state_of(site_as_planned, history.start_of(day), begins)
        stored.append(StoredDay(site=site, plan=plan, later=later, start=start, warnings=history.warnings))
    return stored


@stage("settle")
def settle_sites(
    store: Store, name: str, day: dt.date, stored: list[StoredDay], inputs: list[list[Output]], warnings: list[str]
) -> Settled:
    """`warnings` are those of the inputs."""
    settlements = []
    for stored_day, site_inputs in zip(stored, inputs, strict=True):
        site = stored_day.site
        plan, *later = filter(
            None, (site_plan(output.files, site.name) for output in (stored_day.plan, *stored_day.later))
        )
        under_todays_tariff = plan.problem.site.model_copy(update={"grid": site.grid})
        start = start_from(under_todays_tariff, stored_day.start, initial_start(under_todays_tariff))
        settlements.append(settle_day(site, inputs_of(site_inputs), plan, later, start))

    bill: Counter[str] = Counter()
    planned_bill: Counter[str] = Counter()
    for settlement in settlements:
        bill.update(settlement.bill)
        planned_bill.update(settlement.planned_bill)
    charging = Deliveries.of([stay for settlement in settlements for stay in settlement.deliveries])
    short_warnings = charging.warnings(stored[0].site.timezone, with_site=len(settlements) > 1) if charging else ()
    summary = SettlementSummary(
        name=name,
        warnings=[],
        day=day,
        currency=stored[0].site.currency,
        cost=sum(bill.values()),
        planned_cost=sum(planned_bill.values()),
        energy_cost=energy_cost(bill),
        planned_energy_cost=energy_cost(planned_bill),
        peak_charge=bill[PEAK],
        planned_peak_charge=planned_bill[PEAK],
        bill=bill,
        planned_bill=planned_bill,
        charging=charging,
    ).warned(*(warning for settlement in settlements for warning in settlement.warnings), *short_warnings, *warnings)
    summary = summary.warned(*(warning for stored_day in stored for warning in stored_day.warnings))
    if not all(settlement.metered for settlement in settlements):
        summary = summary.troubled("unmetered")
    if not all(settlement.priced for settlement in settlements):
        summary = summary.troubled("estimated prices")

    sites = {
        settlement.outcome.problem.site.name: SettledSite(
            metered=settlement.metered, peak_kw=float(settlement.outcome.schedule.power_kw["grid"].max(initial=0))
        )
        for settlement in settlements
    }
    tables_by_site = [_tables(settlement) for settlement in settlements]
    files = store.keep(
        {
            table_name: pd.concat([tables[table_name] for tables in tables_by_site], ignore_index=True)
            for table_name in tables_by_site[0]
        }
    )
    files |= report_files(
        page=store.keep_file(settlement_page(summary, settlements), ".html"),
        markdown=store.keep_file(settlement_markdown(summary, settlements), ".md"),
    )
    return Settled(files=files, summary=summary, sites=sites)


@stage("publish settlement")
def publish_settlement(
    store: Store, settled: Report, summary: SettlementSummary, sites: dict[str, SettledSite], now: dt.datetime
) -> PublishedSettlement:
    document = {
        **summary.model_dump(mode="json", exclude={"stages", "outcome", "report"}),
        "sites": {name: site.model_dump() for name, site in sites.items()},
    }
    tables = {name: ref for name, ref in settled.files.items() if ref.path.suffix == ".parquet"}
    path = settlement_path(store, summary.name, summary.day)
    files, is_current = publish(path, now, document, tables, {"report.html": settled.html()})
    late = f"A run that began later has settled the day already, so this one is only kept beside {path}."
    return PublishedSettlement(
        files=files, warnings=[] if is_current else [late], final=is_current, is_current=is_current
    )


def _tables(settled: Settlement) -> dict[str, pd.DataFrame]:
    planned, outcome = settled.planned.schedule, settled.outcome.schedule
    position = {"grid": outcome.commitments[POSITION]} if POSITION in outcome.commitments else {}
    power = {"planned_kw": planned.power_kw, "power_kw": outcome.power_kw, "position_kw": position}
    items = list(dict.fromkeys([*settled.planned_bill, *settled.bill]))
    tables = {
        "outcome": long_table(outcome.timeline, "asset", list(outcome.power_kw), **power),
        "bill": pd.DataFrame(
            {
                "item": items,
                "planned": [settled.planned_bill.get(item, 0.0) for item in items],
                "amount": [settled.bill.get(item, 0.0) for item in items],
            }
        ),
    }
    for table in tables.values():
        table.insert(1 if "time" in table else 0, "site", settled.outcome.problem.site.name)
    return tables
