"""Backtest the reference sites on one core, and print each case's table with its CPU time and memory.

    python benchmarks/reference_sites.py DATA_FOLDER SITES_FOLDER
    OMP_NUM_THREADS=1 python benchmarks/backtest_policies.py SITES_FOLDER OUT_FOLDER [CASE ...] [--from D --to D]

It calls the functions that the stages of `chargeahead backtest` call, without Prefect, so that each paper's method
can have that paper's scenario reducer. Finished months are kept in OUT_FOLDER; empty it after changing the code.
"""

import argparse
import datetime as dt
import time
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path

import pandas as pd
from reference_sites import VARIANTS
from stopwatch import peak_megabytes

from chargeahead.data.ingest import SiteData
from chargeahead.data.site_file import load_portfolio
from chargeahead.models.core.choices import Knowledge
from chargeahead.models.core.inputs import Inputs
from chargeahead.models.core.schema.settings import ControlSettings, PlanSettings, ReductionSettings
from chargeahead.models.simulation.backtest.compare import measures
from chargeahead.models.simulation.backtest.forecasts import PastForecasts
from chargeahead.models.simulation.backtest.months import Month, months_of, tied_together, true_month
from chargeahead.models.simulation.backtest.parts import perfect_months, played_month
from chargeahead.models.simulation.backtest.policies import DEFAULT, MPC, PERFECT, RULE, UNCONTROLLED, settings_of

# With each one's reducer. A paper with no intraday stage follows its plan, and lets grid and generators take the error.
PAPERS = {
    "hybrid:adjust": "fuzzy",
    "dro:track": "forward",
    "interval:adjust": "medoids",
    "robust:adjust": "fuzzy",
    "reserve:adjust": "fuzzy",
}
QUICK = {"gap": 0.01, "time_limit_seconds": 10.0}
AUTUMN = dt.date(2019, 9, 1), dt.date(2019, 12, 31)


@dataclass(frozen=True)
class Case:
    site: str
    first: dt.date
    last: dt.date
    knowledge: Knowledge = "exact"
    guard: bool = True
    others: tuple[str, ...] = (RULE, MPC)
    """The policies beside the default, `uncontrolled` and `perfect`."""
    plan: Mapping[str, object] = field(default_factory=dict)


WITH_PAPERS = (RULE, MPC, *PAPERS)
CASES = {
    "office-exact": Case("office", *AUTUMN),
    "office-unguarded": Case("office", *AUTUMN, guard=False),
    "office-stated": Case("office", *AUTUMN, "stated"),
    "office-none": Case("office", *AUTUMN, "none"),
    **{name: Case(name, *AUTUMN, "stated") for name in VARIANTS},
    "school": Case("school", dt.date(2019, 9, 1), dt.date(2019, 11, 30), others=(RULE,)),
    "metal-works": Case("metal-works", dt.date(2024, 9, 1), dt.date(2024, 11, 30), others=(RULE,)),
    "farm": Case("farm", dt.date(2020, 9, 1), dt.date(2020, 11, 30), others=(RULE,)),
    "fast-charge": Case("fast-charge", dt.date(2024, 11, 11), dt.date(2024, 11, 30), "none", True, WITH_PAPERS, QUICK),
    "island": Case("island", dt.date(2020, 11, 2), dt.date(2020, 11, 8), "none", True, WITH_PAPERS, QUICK),
}


def part(
    months: list[Month], inputs: Inputs, forecasts: PastForecasts, policy: str, own: PlanSettings, knowledge: Knowledge
) -> pd.DataFrame:
    began = time.process_time()
    if policy == PERFECT:
        days = perfect_months(months, PlanSettings().time_limit_seconds / 3)
    else:
        settings = settings_of(policy, own)
        if settings and policy in PAPERS:
            reduction = ReductionSettings.model_validate({"reducer": PAPERS[policy]})
            settings = settings.model_copy(update={"reduction": reduction})
        tables: list[pd.DataFrame] = []
        for month in months:
            tables.append(
                played_month(
                    month, inputs, settings, knowledge, by_rule=policy == RULE, earlier=tables, forecasts=forecasts
                )
            )
        days = pd.concat(tables, ignore_index=True)
    memory_mb = peak_megabytes()
    return days.assign(policy=policy, cpu_seconds=(time.process_time() - began) / len(days), memory_mb=memory_mb)


def run(cases: Mapping[str, Case], sites: Path, out: Path) -> dict[str, pd.DataFrame]:
    """Cases of one site and period, which share their forecasts."""
    first = next(iter(cases.values()))
    site = load_portfolio(sites / first.site / "site.toml").sites[0]
    inputs = SiteData.read(site, first.first, first.last).inputs
    tables: dict[str, list[pd.DataFrame]] = {name: [] for name in cases}
    for spans in tied_together([site], months_of(first.first, first.last, site.grid.billing_day)):
        months = [month for span in spans if (month := true_month(site, inputs, *span, first.first)).stretches]
        forecasts = PastForecasts(site, inputs)
        for name, case in cases.items() if months else ():
            own = site.plan.model_copy(update={"control": ControlSettings(guard=case.guard), **case.plan})
            for policy in (UNCONTROLLED, PERFECT, DEFAULT, *case.others):
                owner = case.site if policy in (UNCONTROLLED, PERFECT) else name
                path = out / f"{owner}_{spans[0][0]}_{spans[-1][1]}_{policy.replace(':', '-')}.parquet"
                if not path.exists():
                    part(months, inputs, forecasts, policy, own, case.knowledge).assign(site=site.name).to_parquet(path)
                tables[name].append(pd.read_parquet(path))
    return {name: pd.concat(parts, ignore_index=True).fillna(0.0) for name, parts in tables.items() if parts}


def table(days: pd.DataFrame) -> pd.DataFrame:
    columns = ["undelivered_kwh", "undelivered_charging_kwh", "cpu_seconds", "feasible_plans", "fallback_plans"]
    sums = days.reindex(columns=["policy", *columns], fill_value=0.0).groupby("policy").sum()
    rows = {
        policy: {
            "cost": one.cost,
            "bill": one.cost - one.components.get("undelivered energy", 0.0),
            "captured %": 100 * (one.captured or 0.0),
            "above default": "{amount:.0f} ({low:.0f} to {high:.0f})".format(**one.above_default.model_dump()),
            "real imbalance": one.cost_at_imbalance_prices,
            "delivered %": 100 * (one.delivered or 0.0),
            "unserved load": sums["undelivered_kwh"][policy] - sums["undelivered_charging_kwh"][policy],
            "peak": one.peak_kw,
            "violations": one.violations,
            "overruns": one.overruns,
            "sessions": one.sessions,
            "left short": one.sessions_short,
            "changes": one.changes_per_session,
            "at most 3 pauses %": one.seldom_paused and 100 * one.seldom_paused,
            "fallback steps": one.fallback_steps,
            "unproved plans": sums["feasible_plans"][policy],
            "fallback plans": sums["fallback_plans"][policy],
            "CPU s": sums["cpu_seconds"][policy],
        }
        for policy, one in measures(days).items()
    }
    return pd.DataFrame.from_dict(rows, orient="index").dropna(axis=1, how="all")


def main() -> None:
    parser = argparse.ArgumentParser(description="Backtest the reference sites on one core.")
    parser.add_argument("sites", type=Path, help="the folder that reference_sites.py wrote")
    parser.add_argument("out", type=Path, help="finished months are kept here")
    parser.add_argument("cases", nargs="*", help=f"any of {', '.join(CASES)}; default: all")
    parser.add_argument("--from", dest="first", type=dt.date.fromisoformat, help="in place of the case's first day")
    parser.add_argument("--to", dest="last", type=dt.date.fromisoformat, help="in place of the case's last day")
    parser.add_argument("--policies", nargs="*", help="in place of the case's policies beside the default")
    arguments = parser.parse_args()
    if unknown := set(arguments.cases) - set(CASES):
        parser.error(f"no case is named {', '.join(sorted(unknown))}. Use any of {', '.join(CASES)}.")
    arguments.out.mkdir(parents=True, exist_ok=True)
    alike: dict[tuple[str, dt.date, dt.date], dict[str, Case]] = defaultdict(dict)
    for name in arguments.cases or CASES:
        case = replace(CASES[name], first=arguments.first or CASES[name].first, last=arguments.last or CASES[name].last)
        if arguments.policies is not None:
            case = replace(case, others=tuple(arguments.policies))
        alike[case.site, case.first, case.last][name] = case
    for (_, first, last), cases in alike.items():
        for name, days in run(cases, arguments.sites, arguments.out).items():
            print(f"\n{name}, {first} to {last}, {days['day'].nunique()} days played")
            print(table(days).round(2).to_string())
            for month, own in days.groupby(days["day"].dt.to_period("M")):
                shown = table(own)[["cost", "captured %", "peak", "CPU s"]]
                print(f"\n{month}: highest memory so far {own['memory_mb'].max():.0f} MB\n{shown.round(1).to_string()}")


if __name__ == "__main__":
    main()
