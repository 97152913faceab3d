"""Each recipe of docs/tariffs.md, read from that page, against a bill whose arithmetic is written out here.

The load is constant but for a few quarter-hours. One that is 100 kW higher adds 25 kWh, and so 50 kW to the mean of its
half-hour and 25 kW to that of its hour.
"""

import datetime as dt
import re
import tomllib
from dataclasses import dataclass
from pathlib import Path

import pandas as pd
import pytest
import toml

from chargeahead.data.billing import bill_portfolio
from chargeahead.data.site_file import load_portfolio
from chargeahead.models.core.inputs import Inputs
from chargeahead.models.core.timeline import Timeline

PAGE = (Path(__file__).parents[2] / "docs" / "tariffs.md").read_text(encoding="utf-8")
RECIPES = [
    (section.partition("\n")[0], block)
    for section in re.split(r"^##+ ", PAGE, flags=re.MULTILINE)
    for block in re.findall(r"^```toml\n(.*?)^```", section, re.DOTALL | re.MULTILINE)
]


@dataclass(frozen=True)
class Invoice:
    """One billing period of 2026. The meter begins on 1 January, and spikes are in kW above `base_kw`."""

    heading: str
    days: tuple[str, str]
    base_kw: float
    spikes: dict[str, float]
    energy: float
    demand: dict[str, float]
    fixed: float = 0


INVOICES = [
    # 19 June is a public holiday, and 20 June a Saturday. 11 June is on the bill before.
    Invoice(
        "United States",
        ("06-12", "07-11"),
        100,
        {"06-11 17:00": 500, "06-19 17:00": 200, "06-20 17:00": 160, "07-07 20:45": 80, "07-07 21:00": 120},
        energy=30 * 100 * (5 * 0.22 + 19 * 0.12) + (50 + 40 + 20) * 0.22 + 30 * 0.12,
        demand={"all hours": 300 * 25.36, "summer peak": 180 * 29.54, "winter peak": 0},
        fixed=350,
    ),
    Invoice(
        "United States",
        ("01-12", "02-11"),
        100,
        {"01-14 15:45": 200, "02-03 16:00": 80},
        energy=31 * 100 * (5 * 0.16 + 19 * 0.11) + 50 * 0.11 + 20 * 0.16,
        demand={"all hours": 300 * 25.36, "summer peak": 0, "winter peak": 180 * 8.83},
        fixed=350,
    ),
    Invoice(
        "Germany",
        ("01-01", "01-31"),
        20,
        {"01-14 09:00": 180},
        energy=(744 * 20 + 45) * 0.2149,
        demand={"annual peak": 200 * 41.06},
    ),
    # March loses an hour to summer time.
    Invoice(
        "Germany",
        ("03-01", "03-31"),
        20,
        {"01-14 09:00": 180, "03-10 09:00": 200},
        energy=(743 * 20 + 50) * 0.2149,
        demand={"annual peak": (220 - 200) * 41.06},
    ),
    # January's 260 kW raised the contract.
    Invoice(
        "Netherlands",
        ("12-01", "12-31"),
        100,
        {"01-14 09:00": 160, "12-10 09:00": 80},
        energy=(744 * 100 + 20) * 0.15,
        demand={"monthly peak": 180 * 3.10, "above contract": 60 * 2.02},
        fixed=200 * 2.02,
    ),
    Invoice(
        "Flanders, low voltage",
        ("02-01", "02-28"),
        2,
        {"01-14 09:00": 40, "02-10 09:00": 20},
        energy=(672 * 2 + 5) * 0.25,
        demand={"capacity": (22 - 2.5) * 3.33},
        fixed=round(2.5 * 40 / 12, 2),
    ),
    Invoice(
        "Flanders, larger connections",
        ("02-01", "02-28"),
        100,
        {"01-14 09:00": 80, "02-10 09:00": 40},
        energy=(672 * 100 + 10) * 0.15,
        demand={"monthly peak": 140 * 3.20, "above access power": (180 - 150) * 1.5 * 3},
        fixed=150 * 3,
    ),
    # The second hour of 3 February does not count, nor does the fourth day.
    Invoice(
        "Norway, under 100 MWh a year",
        ("02-01", "02-28"),
        10,
        {"02-03 09:00": 60, "02-03 12:00": 56, "02-07 02:15": 40, "02-18 18:45": 20, "02-20 09:00": 8},
        energy=(672 * 10 + 15 + 14 + 10 + 5 + 2) * 1.10,
        demand={"capacity": (25 + 20 + 15) / 3 * 30},
        fixed=100,
    ),
    # The two spikes are in different hours of the clock.
    Invoice(
        "Norway, larger sites",
        ("02-01", "02-28"),
        100,
        {"02-03 09:45": 200, "02-03 10:00": 160},
        energy=(672 * 100 + 50 + 40) * 0.90,
        demand={"monthly peak": 150 * 90},
        fixed=340,
    ),
    Invoice(
        "Norway, larger sites",
        ("04-01", "04-30"),
        100,
        {"04-14 09:00": 200},
        energy=(720 * 100 + 50) * 0.90,
        demand={"monthly peak": 150 * 40},
        fixed=340,
    ),
    # 6 January is a public holiday.
    Invoice(
        "Sweden, small sites",
        ("01-01", "01-31"),
        10,
        {"01-06 09:00": 60, "01-13 19:00": 60, "01-14 07:00": 40, "01-15 18:45": 20},
        energy=(744 * 10 + 15 + 15 + 10 + 5) * 1.20,
        demand={"daytime peak": (20 + 15 + 10) / 3 * 60},
    ),
    # 17 January is a Saturday.
    Invoice(
        "Sweden, large sites",
        ("01-01", "01-31"),
        100,
        {"01-17 09:00": 400, "01-20 22:00": 300, "01-21 06:00": 200},
        energy=(744 * 100 + 100 + 75 + 50) * 0.80,
        demand={"monthly peak": 200 * 21, "winter peak": 150 * 66},
    ),
    Invoice(
        "Sweden, large sites",
        ("04-01", "04-30"),
        100,
        {"04-14 09:00": 200},
        energy=(720 * 100 + 50) * 0.80,
        demand={"monthly peak": 150 * 21, "winter peak": 0},
    ),
    # February has 20 weekdays, each with 3 red, 13 amber and 8 green hours. The half-hour's mean is 209 kW, or 220 kVA.
    Invoice(
        "Britain",
        ("02-01", "02-28"),
        100,
        {"02-10 17:00": 218},
        energy=100 * (672 * 0.20 + 20 * (3 * 0.10 + 13 * 0.02 + 8 * 0.005) + 8 * 24 * 0.005) + 54.5 * 0.30,
        demand={"excess capacity": (220 - 200) * 0.057 * 28},
        fixed=200 * 0.057 * 365 / 12,
    ),
    # The spike is above the subscription, and costs only its energy.
    Invoice(
        "France",
        ("02-01", "02-28"),
        50,
        {"02-10 09:00": 100},
        energy=28 * 50 * (16 * 0.21 + 8 * 0.16) + 25 * 0.21,
        demand={},
        fixed=(100 * 17.61 + 50 * 15.96) / 12,
    ),
    Invoice(
        "France",
        ("06-01", "06-30"),
        50,
        {},
        energy=30 * 50 * (16 * 0.14 + 8 * 0.11),
        demand={},
        fixed=(100 * 17.61 + 50 * 15.96) / 12,
    ),
    # 26 January is a public holiday. The half-hour of 14 January has 180 kW, or 200 kVA, and is still paid in February.
    Invoice(
        "Australia",
        ("02-01", "02-28"),
        100,
        {"01-14 15:00": 160, "01-26 17:00": 280, "02-10 14:45": 240, "02-11 17:00": 80},
        energy=(672 * 100 + 60 + 20) * 0.18,
        demand={"capacity": 200 * 0.36 * 28},
    ),
]


def portfolio_of(heading, folder, base_kw=0.0, spikes=()):
    recipe = tomllib.loads(dict(RECIPES)[heading])
    zone = recipe["timezone"]
    kw = pd.Series(float(base_kw), pd.date_range("2026", "2027", freq="15min", tz=zone, inclusive="left"), name="kw")
    for time, extra_kw in dict(spikes).items():
        kw[pd.Timestamp(f"2026-{time}", tz=zone)] += extra_kw
    kw.rename_axis("time").reset_index().to_parquet(folder / "meter.parquet")
    recipe["grid"]["measured_kw"] = {"file": "meter.parquet"}
    site = {"name": "yard", "loads": [{"name": "hall", "forecast_kw": base_kw}]} | recipe
    (folder / "site.toml").write_text(toml.dumps(site), encoding="utf-8")
    return load_portfolio(folder / "site.toml")


def test_every_recipe_has_its_own_heading_and_an_invoice():
    assert [heading for heading, _ in RECIPES] == list(dict.fromkeys(invoice.heading for invoice in INVOICES))


@pytest.mark.parametrize("invoice", INVOICES, ids=lambda invoice: f"{invoice.heading} {invoice.days[0]}")
def test_a_recipe_bills_what_was_worked_out(invoice, tmp_path):
    portfolio = portfolio_of(invoice.heading, tmp_path, invoice.base_kw, invoice.spikes)
    (period,) = bill_portfolio(portfolio, *(dt.date.fromisoformat(f"2026-{day}") for day in invoice.days)).periods
    assert period.incomplete == []
    assert {name: line.amount for name, line in period.demand.items()} == pytest.approx(invoice.demand, abs=0.005)
    assert (period.energy, period.fixed) == pytest.approx((invoice.energy, invoice.fixed), abs=0.005)
    assert period.total == pytest.approx(invoice.energy + sum(invoice.demand.values()) + invoice.fixed, abs=0.005)


def test_the_french_limit_is_the_subscription_at_the_power_factor(tmp_path):
    (site,) = portfolio_of("France", tmp_path).sites
    hours = Timeline.of_day(dt.date(2026, 2, 10), site.timezone, 60)
    limit_kw = Inputs().sample("grid.import_limit_kw", site.grid.import_limit_kw, hours, site.holidays)
    assert limit_kw == pytest.approx([0.9 * kva for kva in [150] * 6 + [100] * 16 + [150] * 2])
