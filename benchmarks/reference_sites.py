"""Build the reference sites, and variants of one, from the folder of public data bundles.

    python benchmarks/reference_sites.py DATA_FOLDER OUT_FOLDER [SITE ...]

Each part of a site is real; the combination is ours. docs/forecasts.md credits the publishers.
"""

import argparse
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from chargeahead.data.readers import read_series, read_sessions
from chargeahead.models.core.errors import BadInput
from chargeahead.models.core.schema.sources import FileSeries, FileSessions, Kind

BRUSSELS, OSLO = "Europe/Brussels", "Europe/Oslo"
IN_BELGIUM = f"""timezone = "{BRUSSELS}"
latitude = 50.85
longitude = 4.35
holidays = "BE"
currency = "EUR"
"""
PEAK_TARIFF = """
[grid]
import_limit_kw = 400
export_limit_kw = 400
import_price = { file = "prices.csv", column = "price", offset = 0.10 }
export_price = { file = "prices.csv", column = "price" }
peak_price_per_kw = 10
"""
BUILDING_AND_ROOF = """
[[loads]]
name = "building"
measured_kw = { file = "load.csv", column = "kw" }

[[pv]]
name = "roof"
forecast_kw = { file = "pv.csv", column = "forecast_kw" }
measured_kw = { file = "pv.csv", column = "measured_kw" }
"""


def office(data: Path, out: Path, later_weeks: int = 0) -> str:
    """With `later_weeks`, the load comes that much later and the sessions twice that, so other days coincide."""
    bundle = data / "workplace-2019"
    write(
        out / "prices.csv", price=series(bundle / "prices_day_ahead_smard.csv.gz", "Germany/Luxembourg[€/MWh]", "price")
    )
    # The file holds W for 1 MWh a year.
    school = series(bundle / "load_school_2014.csv.gz", "LP_Ö_Schule_g [W/MWh]", unit="W")
    write(out / "load.csv", kw=400 * moved_series(school, weeks=261 + later_weeks))
    forecast, measured, capacity = (
        series(bundle / "pv_elia.csv.gz", column, unit="MW")
        for column in (
            "Day-Ahead forecast (11h00) [MW]",
            "Corrected Upscaled Measurement [MW]",
            "Monitored Capacity [MWp]",
        )
    )
    write(out / "pv.csv", forecast_kw=250 * forecast / capacity, measured_kw=250 * measured / capacity)

    file, pacific = bundle / "sessions_acn_jpl.csv.gz", "America/Los_Angeles"
    log = sessions(file, pacific)
    # Where no driver claimed the session, the file's request and estimate are copies of the outcome.
    claimed = pd.read_csv(file).query("claimed")["session_id"]
    stated = ["stated_departure", "stated_energy_kwh"]
    log[stated] = log[stated].where(log["session"].isin(claimed))
    log = moved_sessions(log, pacific, BRUSSELS, weeks=2 * later_weeks)
    write_log(out / "sessions.csv", log, "charger", *stated)
    return f"""name = "office"
description = "Our combination of real parts: Californian charging, a German school, Belgian PV, German prices."
step_minutes = 15
{IN_BELGIUM}{PEAK_TARIFF}{BUILDING_AND_ROOF}{battery(200, 100)}{fleet(6.6)}"""


def fast_charge(data: Path, out: Path) -> str:
    bundle = data / "belgium-2024"
    spot = series(bundle / "prices_day_ahead_smard.csv.gz", "Belgien [€/MWh] Originalauflösungen", "price")
    write(out / "prices.csv", price=spot)
    imbalance = series(bundle / "prices_imbalance_elia.csv.gz", "price_eur_mwh", "price", timezone="UTC")
    write(out / "imbalance.csv", price=imbalance.tz_convert(BRUSSELS))
    works = series(bundle / "load_metalworks_2018.csv.gz", "electrical load [W]")
    write(out / "load.csv", kw=500 * moved_series(works, weeks=313))
    forecast, measured, capacity = (
        series(bundle / "pv_elia.csv.gz", column, unit="MW")
        for column in ("dayahead11hforecast", "measured", "monitoredcapacity")
    )
    write(out / "pv.csv", forecast_kw=300 * forecast / capacity, measured_kw=300 * measured / capacity)

    log = sessions(bundle / "sessions_fast_epfl_2022.xlsx", "Europe/Zurich")
    log = moved_sessions(log, "Europe/Zurich", BRUSSELS, weeks=90)
    hours = (log["departure"] - log["arrival"]) / pd.Timedelta(hours=1)
    # Rounded up, so that rounding leaves no vehicle short.
    log = log.assign(mode="rated", max_kw=np.ceil(log["energy_kwh"] / hours * 1e6) / 1e6)
    write_log(out / "sessions.csv", log, "charger", "mode", "max_kw")
    return f"""name = "fast-charge"
description = "Our combination of real parts: Swiss fast charging, a German metal works, Belgian PV and prices."
step_minutes = 15
{IN_BELGIUM}
[grid]
import_limit_kw = 500
export_limit_kw = 500
import_price = {{ file = "prices.csv", column = "price" }}
export_price = {{ file = "prices.csv", column = "price" }}

[grid.imbalance]
short_premium = 0.5
long_discount = 0.5
gate_closure = "12:00"
price = {{ file = "imbalance.csv", column = "price" }}

[operation]
plan_at = "11:45"
{BUILDING_AND_ROOF}{battery(400, 200)}{fleet(172.5)}"""


def island(data: Path, out: Path) -> str:
    bundle = data / "trondheim-2020"
    meters = {
        name: series(bundle / "rye_generation_and_load.csv", column, unit="kW", timezone="UTC").tz_convert(OSLO)
        for name, column in (("load_kw", "Consumption"), ("pv_kw", "Solar"), ("wind_kw", "Wind"))
    }
    write(out / "meters.csv", **meters)
    file = bundle / "sessions_apartments_2019.csv"
    garage = pd.read_csv(file, sep=";")["Garage_ID"].mode()[0]
    write_log(
        out / "sessions.csv", moved_sessions(sessions(file, OSLO, where={"Garage_ID": garage}), OSLO, OSLO, weeks=52)
    )
    return f"""name = "island"
description = "Our combination of real parts: the Rye microgrid and a Trondheim garage. The generator is assumed."
step_minutes = 15
timezone = "{OSLO}"
latitude = 63.41
longitude = 10.11
holidays = "NO"
currency = "EUR"

[grid]
import_limit_kw = 0

[[loads]]
name = "farm"
measured_kw = {{ file = "meters.csv", column = "load_kw" }}

[[pv]]
name = "panels"
measured_kw = {{ file = "meters.csv", column = "pv_kw" }}

[[wind]]
name = "turbine"
measured_kw = {{ file = "meters.csv", column = "wind_kw" }}

[[generators]]
name = "generator"
min_kw = 20
max_kw = 75
cost_per_kwh = 0.35
cost_per_hour = 3
start_cost = 5
min_up_hours = 2
{battery(500, 400)}{fleet(7.2)}"""


def school(data: Path, out: Path) -> str:
    """`office` without its vehicles."""
    office(data, out)
    (out / "sessions.csv").unlink()
    return building("school", "a German school, Belgian PV, German prices", IN_BELGIUM, battery(200, 100))


def metal_works(data: Path, out: Path) -> str:
    """The load, sun and prices of `fast-charge`."""
    fast_charge(data, out)
    for unused in ("sessions.csv", "imbalance.csv"):
        (out / unused).unlink()
    return building("metal-works", "a German metal works, Belgian PV and prices", IN_BELGIUM, battery(200, 100))


def farm(data: Path, out: Path) -> str:
    """The Rye farm with its own PV, as if it had a connection. No forecast of its sun is on record."""
    file = data / "trondheim-2020" / "rye_generation_and_load.csv"
    load_kw, pv_kw = (
        series(file, column, unit="kW", timezone="UTC").tz_convert(OSLO) for column in ("Consumption", "Solar")
    )
    write(out / "load.csv", kw=load_kw)
    write(out / "pv.csv", measured_kw=pv_kw)
    prices = series(data / "workplace-2019" / "prices_day_ahead_smard.csv.gz", "Germany/Luxembourg[€/MWh]", "price")
    write(out / "prices.csv", price=prices.tz_convert("UTC").shift(freq="364D"))
    place = f'timezone = "{OSLO}"\nlatitude = 63.41\nlongitude = 10.11\nholidays = "NO"\ncurrency = "EUR"\n'
    text = building("farm", "the Rye farm with its own PV, and German prices", place, battery(100, 50))
    return text.replace('forecast_kw = { file = "pv.csv", column = "forecast_kw" }\n', "")


def building(name: str, parts: str, place: str, storage: str) -> str:
    """A load, PV and a battery under the tariff of `office`."""
    return f"""name = "{name}"
description = "Our combination of real parts: {parts}."
step_minutes = 15
{place}{PEAK_TARIFF}{BUILDING_AND_ROOF}{storage}"""


SITES: dict[str, Callable[[Path, Path], str]] = {
    "office": office,
    "fast-charge": fast_charge,
    "island": island,
    "school": school,
    "metal-works": metal_works,
    "farm": farm,
}
VARIANTS: dict[str, Callable[[Path, Path], str]] = {
    "office-moved-1": partial(office, later_weeks=1),
    "office-moved-2": partial(office, later_weeks=2),
}


def battery(capacity_kwh: int, power_kw: int) -> str:
    return f"""
[[batteries]]
name = "battery"
capacity_kwh = {capacity_kwh}
charge_kw = {power_kw}
discharge_kw = {power_kw}
charge_efficiency = 0.95
discharge_efficiency = 0.95
soc_initial = 0.5
soc_min = 0.1
wear_per_kwh = 0.01
"""


def fleet(charger_kw: float) -> str:
    return f"""
[[fleets]]
name = "cars"
charger_kw = {charger_kw}
charge_efficiency = 1.0
history = {{ file = "sessions.csv" }}
"""


def series(file: Path, column: str, kind: Kind = "power", timezone: str = BRUSSELS, **keys: Any) -> pd.Series:
    frame = read_series(FileSeries(file=file, column=column, timezone=timezone, **keys), kind, timezone).frame
    return frame.set_index("time")["value"].tz_convert(timezone)


def sessions(file: Path, timezone: str, **keys: Any) -> pd.DataFrame:
    return read_sessions(FileSessions(file=file, timezone=timezone, **keys), timezone).frame.copy()


def on_wall_clock(stamps: pd.DatetimeIndex, timezone: str, weeks: int) -> pd.DatetimeIndex:
    """The same clock times, whole weeks later, in `timezone`. One that a clock change skips is an hour later."""
    wall = stamps.tz_localize(None) + pd.Timedelta(weeks=weeks)
    return wall.tz_localize(timezone, ambiguous=np.ones(len(wall), bool), nonexistent=pd.Timedelta(hours=1))


def moved_series(values: pd.Series, weeks: int) -> pd.Series:
    """Each new quarter-hour looks up its old one, so that clock changes leave neither gap nor duplicate."""
    zone = str(values.index.tz)
    steps = pd.date_range(*on_wall_clock(values.index[[0, -1]], zone, weeks), freq="15min")
    return values.reindex(on_wall_clock(steps, zone, -weeks)).set_axis(steps)


def moved_sessions(log: pd.DataFrame, old_zone: str, new_zone: str, weeks: int) -> pd.DataFrame:
    moved = log.assign(
        **{
            name: on_wall_clock(pd.DatetimeIndex(log[name]).tz_convert(old_zone), new_zone, weeks)
            for name in ("arrival", "departure", "stated_departure")
            if name in log
        }
    )
    # A short stay across a clock change keeps its length.
    backwards = moved["departure"] <= moved["arrival"]
    moved["departure"] = moved["departure"].mask(backwards, moved["arrival"] + (log["departure"] - log["arrival"]))
    return moved.sort_values(["arrival", "session"])


def write(file: Path, **columns: pd.Series) -> None:
    write_table(file, pd.DataFrame(columns).sort_index().rename_axis("time").reset_index())


def write_log(file: Path, log: pd.DataFrame, *extra: str) -> None:
    write_table(file, log[["session", "arrival", "departure", "energy_kwh", *extra]])


def write_table(file: Path, table: pd.DataFrame) -> None:
    stamps = {
        name: table[name].map(pd.Timestamp.isoformat, na_action="ignore") for name in table.select_dtypes("datetimetz")
    }
    table.assign(**stamps).round(6).to_csv(file, index=False)


def build(name: str, data: Path, out: Path) -> Path:
    """Write one site into `out/name`, and return its site file."""
    folder = out / name
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "site.toml").write_text((SITES | VARIANTS)[name](data, folder), encoding="utf-8")
    return folder / "site.toml"


def main() -> None:
    parser = argparse.ArgumentParser(description="Build the reference sites from the folder of public data bundles.")
    parser.add_argument("data", type=Path, help="the folder that holds the bundles")
    parser.add_argument("out", type=Path, help="each site goes into a folder of its name here")
    parser.add_argument("sites", nargs="*", help=f"any of {', '.join(SITES | VARIANTS)}; default: all")
    arguments = parser.parse_args()
    if unknown := set(arguments.sites) - set(SITES | VARIANTS):
        parser.error(f"no site is named {', '.join(sorted(unknown))}. Use any of {', '.join(SITES | VARIANTS)}.")
    for name in arguments.sites or SITES | VARIANTS:
        try:
            print(build(name, arguments.data, arguments.out))
        except BadInput as error:
            parser.exit(2, f"{error}\n")


if __name__ == "__main__":
    main()
