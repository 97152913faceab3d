"""A tiny hourly site on disk, whose plans can be worked out by hand, and the means to operate it in a test.

A hall takes 10 kW all day. Power costs 0.2, but 0.1 at 03:00 and 0.5 at 18:00. The lossless battery holds 20 kWh and
starts and ends half full. So it charges 10 kWh at 03:00 and gives them back at 18:00, and the day costs
22 × 10 × 0.2 + 20 × 0.1 = 46, with 0.02 of wear.
"""

import datetime as dt
import hashlib
import json
from zoneinfo import ZoneInfo

import pandas as pd

DAY = dt.date(2026, 6, 10)
NEXT_DAY = dt.date(2026, 6, 11)
ZONE = ZoneInfo("Europe/Berlin")
COST = 46.02
POSITION = "[grid.imbalance]\nshort_premium = 0.5\nlong_discount = 0.5\n"
CARS = '[[fleets]]\nname = "cars"\ncharger_kw = 11\n'

_SITE = """
name = {name}
timezone = "Europe/Berlin"
step_minutes = 60

[grid]
import_limit_kw = 100
import_price = {price}
{grid}

[[loads]]
name = "hall"
forecast_kw = {load}

[[batteries]]
name = "battery"
capacity_kwh = 20
charge_kw = 10
discharge_kw = 10
charge_efficiency = 1
discharge_efficiency = 1
wear_per_kwh = 0.001

{more}

[plan]
method = "deterministic"
gap = 1e-6
reduction = {{ draws = 3 }}
control = {{ scenarios = 1 }}
"""


def at(hour, day=DAY):
    return dt.datetime.combine(day, dt.time(), ZONE) + dt.timedelta(hours=hour)


def hours(default, **others):
    """24 values, such as `hours(0.2, h18=0.5)`."""
    return [others.get(f"h{hour}", default) for hour in range(24)]


PRICES = hours(0.2, h3=0.1, h18=0.5)


def write_series(path, values, column="price", first=DAY):
    """Hourly from midnight. None leaves a row out."""
    rows = [f"{at(hour, first).isoformat()},{value}" for hour, value in enumerate(values) if value is not None]
    path.write_text("\n".join([f"time,{column}", *rows]) + "\n")


def write_site(folder, grid="", more="", *, load=10, price='{ file = "prices.csv" }', name="yard", file="site.toml"):
    """With prices for `DAY` and the day after, unless the folder has its own."""
    folder.mkdir(exist_ok=True)
    if not (folder / "prices.csv").exists():
        write_series(folder / "prices.csv", PRICES * 2)
    (folder / file).write_text(_SITE.format(name=json.dumps(name), grid=grid, more=more, load=load, price=price))
    return folder / file


def write_state(folder, time, soc=None, **more):
    batteries = {} if soc is None else {"batteries": {"battery": {"soc": soc}}}
    (folder / "state.json").write_text(json.dumps({"time": time.isoformat(), **batteries, **more}))
    return folder / "state.json"


def car(departure, kwh, session="van", **more):
    return {"fleet": "cars", "session": session, "departure": departure.isoformat(), "remaining_kwh": kwh, **more}


def plan(site, day=DAY, **more):
    """With no server, and so with no cache."""
    from chargeahead.flows import day_ahead

    return day_ahead.fn(site, day, out=site.parent / "out", **more)


def steer(site, time, soc=None, controller=None, **state):
    from chargeahead.flows import intraday

    return intraday.fn(site, write_state(site.parent, time, soc, **state), controller, site.parent / "out")


def settle(site, day=DAY):
    from chargeahead import flows

    return flows.settle.fn(site, day, site.parent / "out")


def column(table, asset, name="power_kw"):
    rows = pd.read_parquet(table)
    return rows[rows["asset"] == asset][name].tolist()


def document(site, *parts):
    return json.loads(site.parent.joinpath("out", "yard", *map(str, parts)).read_text())


def contents(folder):
    """Every file and folder below one, with the files' hashes."""
    return {path: path.is_file() and hashlib.sha256(path.read_bytes()).hexdigest() for path in folder.rglob("*")}


def set_clock(monkeypatch, time):
    monkeypatch.setattr("chargeahead.tasks.run.clock", lambda: time)


def skip_charts(monkeypatch):
    """They take nine tenths of a tiny run's time, and have tests of their own."""
    for name in ("plan.plan_page", "plan.plan_markdown", "setpoints.control_markdown"):
        monkeypatch.setattr(f"chargeahead.tasks.{name}", lambda summary, *_: summary.model_dump_json())
    for name in ("settlement.settlement_page", "settlement.settlement_markdown"):
        monkeypatch.setattr(f"chargeahead.tasks.{name}", lambda summary, *_: summary.model_dump_json())
