"""What it is worth to know the whole tariff: `office` under a real rate, told all its demand charges or the flat one.

    python benchmarks/reference_sites.py DATA_FOLDER SITES_FOLDER
    OMP_NUM_THREADS=1 python benchmarks/backtest_tariff.py SITES_FOLDER RATE.json [--from D --to D]

The rate is a URDB file. Both policies have the site's default settings, and both are billed by the whole rate.
"""

import argparse
import datetime as dt
import re
import shutil
import tempfile
from pathlib import Path

import pandas as pd

from chargeahead.data.ingest import SiteData
from chargeahead.data.site_file import load_portfolio
from chargeahead.models.core.schema.settings import ControlSettings
from chargeahead.models.core.schema.site import Site
from chargeahead.models.simulation.backtest.compare import measures
from chargeahead.models.simulation.backtest.forecasts import PastForecasts
from chargeahead.models.simulation.backtest.months import months_of, true_month
from chargeahead.models.simulation.backtest.parts import perfect_months, played_month
from chargeahead.models.simulation.backtest.policies import DEFAULT, PERFECT, UNCONTROLLED


def under_rate(office: Path, rate: Path, folder: Path) -> Site:
    """A copy of the site, with the rate in place of all its prices. Export earns nothing unless the rate says so."""
    shutil.copytree(office, folder, dirs_exist_ok=True)
    shutil.copy(rate, folder / "rate.json")
    file = folder / "site.toml"
    text = re.sub(r"(?m)^(import_price|export_price|peak_price_per_kw|currency) = .*\n", "", file.read_text())
    file.write_text('currency = "USD"\n' + text.replace("[grid]\n", '[grid]\ntariff = { urdb = "rate.json" }\n'))
    return load_portfolio(file).sites[0]


def with_flat_charge_only(site: Site) -> Site:
    flat = tuple(charge for charge in site.grid.demand_charges if charge.name == "flat")
    return site.model_copy(update={"grid": site.grid.model_copy(update={"demand_charges": flat})})


def table(site: Site, first: dt.date, last: dt.date) -> pd.DataFrame:
    inputs = SiteData.read(site, first, last).inputs
    month = true_month(site, inputs, first, last)
    settings, forecasts = (
        site.plan.model_copy(update={"control": ControlSettings(guard=True)}),
        PastForecasts(site, inputs),
    )
    tables = {
        PERFECT: perfect_months([month], site.plan.time_limit_seconds),
        UNCONTROLLED: played_month(month, inputs, None),
        DEFAULT: played_month(month, inputs, settings, forecasts=forecasts),
        "told only the flat charge": played_month(
            month, inputs, settings, told=with_flat_charge_only(site), forecasts=forecasts
        ),
    }
    days = pd.concat([days.assign(policy=name, site=site.name) for name, days in tables.items()], ignore_index=True)
    rows = {}
    for policy, result in measures(days.fillna(0.0)).items():
        energy = result.components.get("import", 0.0) + result.components.get("export", 0.0)
        rows[policy] = {"bill": energy + result.peak_charge, "energy": energy}
        for name, charge in result.demand_charges.items():
            if charge.kw:
                rows[policy] |= {f"{name}, kW": charge.kw, name: charge.amount}
        rows[policy] |= {"cost": result.cost, "captured %": 100 * (result.captured or 0.0)}
        rows[policy] |= {"delivered %": 100 * (result.delivered or 0.0), "violations": result.violations}
    return pd.DataFrame.from_dict(rows, orient="index")


def main() -> None:
    parser = argparse.ArgumentParser(description="Backtest office under a real rate, told all of it or a part.")
    parser.add_argument("sites", type=Path, help="the folder that reference_sites.py wrote")
    parser.add_argument("rate", type=Path, help="a URDB rate with a flat demand charge and others")
    parser.add_argument("--from", dest="first", type=dt.date.fromisoformat, default=dt.date(2019, 9, 1))
    parser.add_argument("--to", dest="last", type=dt.date.fromisoformat, default=dt.date(2019, 9, 30))
    arguments = parser.parse_args()
    if len(months_of(arguments.first, arguments.last)) > 1:
        parser.error("--from and --to must lie in one month.")
    with tempfile.TemporaryDirectory() as folder:
        site = under_rate(arguments.sites / "office", arguments.rate, Path(folder))
        print(f"office under {arguments.rate.name}, {arguments.first} to {arguments.last}, in USD without fixed fees")
        print("The controller knows each vehicle's real departure and energy, and has a guard.")
        print("The cost is the bill, with battery wear and the price of broken promises.")
        print(table(site, arguments.first, arguments.last).round(2).to_string())


if __name__ == "__main__":
    main()
