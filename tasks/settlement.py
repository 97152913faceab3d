"""The stages that settle a past day."""

import datetime as dt
from collections import Counter
from dataclasses import replace

import pandas as pd
from pydantic import JsonValue

from ..data.day_tables import long_table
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
from .stage import Output, stage


class Record(Table):
    """What the store has on a site's day."""

    site: Site
    plan: Output
    later: list[Output]
    """The replan and the intraday runs, oldest first."""
    start: State
    """Of the assets that the plan had."""
    warnings: list[str]


def records_of(store: Store, portfolio: Portfolio, day: dt.date, now: dt.datetime) -> list[Record]:
    """Never cached, since the store moves on."""
    zone, records = portfolio.sites[0].timezone, []
    begins, ends = (midnight(one, zone) for one in (day, day + dt.timedelta(1)))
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
        then = planned.problem.site.model_copy(update={"grid": site.grid}) if planned else site
        history = replace(history, site=then)
        start = state_of(then, history.start_of(day), begins)
        records.append(Record(site=site, plan=plan, later=later, start=start, warnings=history.warnings))
    return records


@stage("settle")
def settle_sites(
    store: Store, name: str, day: dt.date, records: list[Record], inputs: list[list[Output]], warnings: list[str]
) -> Output:
    each = []
    for record, read in zip(records, inputs, strict=True):
        site = record.site
        plan, *later = filter(None, (site_plan(one.files, site.name) for one in (record.plan, *record.later)))
        start = start_from(plan.problem.site, record.start, initial_start(plan.problem.site))
        each.append(settle_day(site, inputs_of(read), plan, later, start))

    bill: Counter[str] = Counter()
    planned: Counter[str] = Counter()
    for one in each:
        bill.update(one.bill)
        planned.update(one.planned_bill)
    charging = Deliveries.of([stay for one in each for stay in one.deliveries])
    short = charging.warnings(records[0].site.timezone, with_site=len(each) > 1) if charging else ()
    summary = SettlementSummary(
        name=name,
        warnings=[],
        day=day,
        currency=records[0].site.currency,
        cost=sum(bill.values()),
        planned_cost=sum(planned.values()),
        energy_cost=energy_cost(bill),
        planned_energy_cost=energy_cost(planned),
        peak_charge=bill[PEAK],
        planned_peak_charge=planned[PEAK],
        bill=bill,
        planned_bill=planned,
        charging=charging,
    ).warned(*(text for one in each for text in one.warnings), *short, *warnings)
    if not all(one.metered for one in each):
        summary = summary.troubled("unmetered")
    if not all(one.priced for one in each):
        summary = summary.troubled("estimated prices")

    sites = {
        one.outcome.problem.site.name: {
            "metered": one.metered,
            "peak_kw": float(one.outcome.schedule.power_kw["grid"].max(initial=0)),
        }
        for one in each
    }
    parts = [_tables(one) for one in each]
    files = store.keep({table: pd.concat([own[table] for own in parts], ignore_index=True) for table in parts[0]})
    files["page"] = store.keep_file(settlement_page(summary, each), ".html")
    files["summary"] = store.keep_file(settlement_markdown(summary, each), ".md")
    return Output(files=files, facts={"summary": summary.model_dump(mode="json"), "sites": dict(sites)})


@stage("publish settlement")
def publish_settlement(
    store: Store, settled: Output, summary: SettlementSummary, sites: JsonValue, now: dt.datetime
) -> Output:
    facts = {**summary.model_dump(mode="json", exclude={"stages", "outcome", "report"}), "sites": sites}
    tables = {name: ref for name, ref in settled.files.items() if ref.path.suffix == ".parquet"}
    path, page = settlement_path(store, summary.name, summary.day), settled.files["page"].read_bytes().decode()
    files, current = publish(path, now, facts, tables, {"report.html": page})
    late = f"A run that began later has settled the day already, so this one is only kept beside {path}."
    return Output(files=files, warnings=[] if current else [late], final=current)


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
        table.insert(int("time" in table), "site", settled.outcome.problem.site.name)
    return tables
