"""Small sites with a past, for backtests."""

import datetime as dt

import numpy as np
import pandas as pd

from chargeahead.data.ingest import SiteData
from chargeahead.data.site_file import load_portfolio
from chargeahead.models.simulation.backtest.months import months_of, tied_together, true_month
from chargeahead.models.simulation.backtest.parts import perfect_months, played_month
from chargeahead.models.simulation.backtest.policies import BASELINES, settings_of

ZONE = "Europe/Berlin"
HOURS = pd.date_range("2026-05-10", "2026-06-04 23:00", freq="h", tz=ZONE)
DAYS = HOURS[::24]
FIRST, LAST = dt.date(2026, 5, 31), dt.date(2026, 6, 1)
LATE_MINUTE = 10 / 60 * (0.3 - 0.1)
"""A charger of 10 kW obeys a minute late, which moves that minute out of the cheap hours."""
BATTERY = """
[[batteries]]
name = "battery"
capacity_kwh = 40
charge_kw = 20
discharge_kw = 20
charge_efficiency = 1.0
discharge_efficiency = 1.0
"""


def series():
    """A load of 10 kW, and 0.30 a kWh but for 0.10 from 12:00 to 14:00."""
    return pd.DataFrame({"kw": 10.0, "price": np.where(HOURS.hour.isin([12, 13]), 0.1, 0.3)}, index=HOURS)


def log(arrival=8, departure=16, kwh=20.0):
    """One car a day."""
    return pd.DataFrame(
        {
            "session": [f"car-{day:%m-%d}" for day in DAYS],
            "arrival": DAYS + pd.Timedelta(hours=arrival),
            "departure": DAYS + pd.Timedelta(hours=departure),
            "energy_kwh": kwh,
        }
    )


def noisy(seed):
    """Series and a log in which no day is like another."""
    rng = np.random.default_rng(seed)
    table = pd.DataFrame({"kw": rng.uniform(5, 25, len(HOURS)), "price": rng.uniform(0.02, 0.4, len(HOURS))}, HOURS)
    parts = [log(kwh=rng.uniform(2, 25, len(DAYS))) for _ in range(2)]
    for number, part in enumerate(parts):
        part["session"] += f"-{number}"
        part["arrival"] += pd.to_timedelta(rng.integers(0, 600, len(DAYS)), "min")
        part["departure"] = part["arrival"] + pd.to_timedelta(rng.integers(90, 900, len(DAYS)), "min")
    return table.round(3), pd.concat(parts, ignore_index=True).round({"energy_kwh": 2})


def write_site(folder, table=None, sessions=None, grid="import_limit_kw = 100", more="", name="yard"):
    folder.mkdir(parents=True, exist_ok=True)
    (series() if table is None else table).rename_axis("time").to_csv(folder / "series.csv")
    (log() if sessions is None else sessions).to_csv(folder / "log.csv", index=False)
    (folder / "site.toml").write_text(f"""name = "{name}"
timezone = "{ZONE}"
step_minutes = 60

[grid]
import_price = {{ file = "series.csv", column = "price", unit = "EUR/kWh" }}
{grid}

[[loads]]
name = "building"
measured_kw = {{ file = "series.csv", column = "kw" }}

[[fleets]]
name = "cars"
charger_kw = 10
history = {{ file = "log.csv" }}
{more}""")
    return folder / "site.toml"


def read(path):
    site = load_portfolio(path).sites[0]
    return site, SiteData.read(site, FIRST, LAST).inputs


def backtested(path, policies=(), first=FIRST, last=LAST, knowledge="exact"):
    """The rows of every part."""
    (site, inputs), tables = read(path), []
    for spans in tied_together([site], months_of(first, last, site.grid.billing_day)):
        months = [true_month(site, inputs, *span, first) for span in spans]
        tables.append(perfect_months(months, 30).assign(policy="perfect", site=site.name))
        for policy in (policy for policy in (*BASELINES, *policies) if policy != "perfect"):
            own, settings = [], settings_of(policy, site.plan)
            for month in months:
                own.append(played_month(month, inputs, settings, knowledge, by_rule=policy == "rule", earlier=own))
            tables += [days.assign(policy=policy, site=site.name) for days in own]
    return pd.concat(tables, ignore_index=True).fillna(0.0)
