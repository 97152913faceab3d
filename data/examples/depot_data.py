"""The depot example's data: real weather, and generated forecasts, load, prices and sessions.

Each date has its own seed, so it holds the same values whichever day the example was written for.
"""

import datetime as dt
from collections.abc import Sequence
from importlib.resources import files
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ...models.core.arrays import Floats
from ...models.core.timeline import HOUR, Timeline, local, to_stamps
from ...models.demand.clock import WallClock
from .files import DAYS_WRITTEN, series_table, steps, write_csv

HISTORY_DAYS = 70
"""Ten weeks before the planned day, for the forecasts to learn from."""

# The figures below are invented, to give a plausible depot. A spread is a standard deviation, and where it has no
# unit it is that of the logarithm, so about a share of the value.

# Clock hours, and the value at each: kW, and money per kWh.
BUILDING_KW = ((0, 4, 6, 8, 12, 16, 18, 21, 23), (28, 30, 72, 62, 58, 66, 60, 36, 29))
SPOT_PRICE = ((0, 3, 5, 8, 11, 14, 17, 19, 22), (0.055, 0.04, 0.05, 0.11, 0.075, 0.07, 0.13, 0.17, 0.085))

EARLY_VANS, DAY_VANS = 8, 16
SHARE_ON_THE_ROAD = (0.92, 0.95, 0.95, 0.95, 0.92, 0.6, 0.3)  # from Monday
VAN_KWH = 75.0

# The vans. Times are clock hours, and pairs are a mean and a spread.
_EARLY_ARRIVAL, _DAY_ARRIVAL, _LATEST_ARRIVAL = (13, 0.7), (17.5, 1.1), 22
_EARLY_DEPARTURE, _DAY_DEPARTURE = 5, 7
_DEPARTURE_DELAY_HOURS = (-0.25, 0.5)  # from, to
_MEDIAN_TRIP_KWH, _TRIP_SPREAD = 30, 0.25
_LARGEST_TRIP_KWH = 0.85 * VAN_KWH  # no van comes back empty
_CABIN_HEATING_BELOW_C, _CABIN_HEATING_SHARE_PER_K = 15, 0.012

# The weather forecast's error, which holds for a whole day.
_IRRADIANCE_SPREAD, _TEMPERATURE_SPREAD_K = 0.15, 1.5
_CLOUD_SMOOTHING = (0.25, 0.5, 0.25)  # weights of the hour before, the hour itself and the hour after
_CLEAR_SKY_W_M2 = 1050  # no forecast is brighter

# The building.
_COOLING_ABOVE_C, _COOLING_KW_PER_K = 22, 1.5
_HEATING_BELOW_C, _HEATING_KW_PER_K = 12, 0.7
_LOAD_SPREAD = 0.04  # once for the day, and once for each quarter-hour

# The market.
_DAILY_PRICE_SPREAD, _HOURLY_PRICE_SPREAD = 0.15, 0.06
_WEEKEND_PRICE_SHARE = 0.8
_PRICE_DROP_IN_FULL_SUN, _FULL_SUN_W_M2 = 0.6, 1000


def write_depot_data(folder: Path, day: dt.date, timezone: str) -> None:
    typical_year = _typical_year()
    dates = [day + dt.timedelta(days=offset) for offset in range(-HISTORY_DAYS, DAYS_WRITTEN)]
    days = [_one_day(date, timezone, typical_year) for date in dates]
    for name in days[0]:
        written = days[HISTORY_DAYS:] if name == "booked" else days
        write_csv(pd.concat([tables[name] for tables in written]), folder / f"{name}.csv")


def _typical_year() -> Floats:
    """Irradiance and temperature in each of the 8,760 hours of NREL's TMY3 year for Greensboro, North Carolina."""
    from pvlib.iotools import read_tmy3

    table, _ = read_tmy3(str(files("pvlib") / "data" / "723170TYA.CSV"), map_variables=True)
    return np.asarray(table[["ghi", "temp_air"]], dtype=float)


def _one_day(date: dt.date, timezone: str, typical_year: Floats) -> dict[str, pd.DataFrame]:
    """The day's rows of each file, by the file's name."""
    rng, clock = np.random.default_rng(date.toordinal()), WallClock(date, timezone)
    hours, quarters = steps(date, 1, timezone, 60), steps(date, 1, timezone, 15)
    irradiance, temperature = typical_year[_hour_of_year(hours)].T
    return {
        "weather": _weather(hours, irradiance, temperature, rng),
        "meter": _meter(quarters, hours.resample(temperature, quarters), rng),
        "prices": _prices(hours, irradiance, rng),
        "sessions": _vans(clock, float(temperature.mean()), rng),
        "booked": _sessions(
            clock,
            names=("visitor", "service-car", "box-truck"),
            arrives=(9, 11, 19),
            leaves=(15, 16.5, 24 + 5.5),
            kwh=(18, 24, 80),
        ),
    }


def _hour_of_year(hours: Timeline) -> list[int]:
    # The typical year keeps standard time, UTC−5, and has no 29 February.
    standard = to_stamps(hours.edges[:-1] - 5 * HOUR)
    day_of_year = standard.day_of_year - (standard.is_leap_year & (standard.day_of_year >= 60))
    return list(24 * (day_of_year - 1) + standard.hour)


def _weather(hours: Timeline, irradiance: Floats, temperature: Floats, rng: np.random.Generator) -> pd.DataFrame:
    # A forecast misses the passing clouds, and is too bright or too dull for the whole day.
    smooth = np.convolve(irradiance, _CLOUD_SMOOTHING, mode="same") * (irradiance > 0)
    return series_table(
        hours,
        irradiance=np.minimum(smooth * rng.lognormal(0, _IRRADIANCE_SPREAD), _CLEAR_SKY_W_M2).round(),
        temperature=(temperature + rng.normal(0, _TEMPERATURE_SPREAD_K)).round(1),
        measured_irradiance=irradiance,
        measured_temperature=temperature,
    )


def _meter(quarters: Timeline, temperature: Floats, rng: np.random.Generator) -> pd.DataFrame:
    idle_kw = min(BUILDING_KW[1])
    work_kw = np.interp(quarters.clock_hours, *BUILDING_KW, period=24) - idle_kw
    cooling_kw = _COOLING_KW_PER_K * np.maximum(temperature - _COOLING_ABOVE_C, 0)
    heating_kw = _HEATING_KW_PER_K * np.maximum(_HEATING_BELOW_C - temperature, 0)
    climate_kw = cooling_kw + heating_kw
    kw = idle_kw + work_kw * SHARE_ON_THE_ROAD[quarters.day.weekday()] + climate_kw
    metered_kw = kw * rng.lognormal(0, _LOAD_SPREAD) * rng.lognormal(0, _LOAD_SPREAD, len(kw))
    return series_table(quarters, load_kw=metered_kw.round(1))


def _prices(hours: Timeline, irradiance: Floats, rng: np.random.Generator) -> pd.DataFrame:
    level = rng.lognormal(0, _DAILY_PRICE_SPREAD) * (_WEEKEND_PRICE_SHARE if hours.day.weekday() >= 5 else 1)
    usual_price = np.interp(hours.clock_hours, *SPOT_PRICE, period=24)
    price = usual_price * level * rng.lognormal(0, _HOURLY_PRICE_SPREAD, len(hours))
    # Sunshine lowers the market price too.
    return series_table(hours, price=(price * (1 - _PRICE_DROP_IN_FULL_SUN * irradiance / _FULL_SUN_W_M2)).round(4))


def _vans(clock: WallClock, mean_temperature: float, rng: np.random.Generator) -> pd.DataFrame:
    early = np.arange(EARLY_VANS + DAY_VANS) < EARLY_VANS
    arrives = np.where(early, rng.normal(*_EARLY_ARRIVAL, len(early)), rng.normal(*_DAY_ARRIVAL, len(early)))
    leaves = 24 + np.where(early, _EARLY_DEPARTURE, _DAY_DEPARTURE) + rng.uniform(*_DEPARTURE_DELAY_HOURS, len(early))
    heating = 1 + _CABIN_HEATING_SHARE_PER_K * max(_CABIN_HEATING_BELOW_C - mean_temperature, 0)
    kwh = np.minimum(rng.lognormal(np.log(_MEDIAN_TRIP_KWH), _TRIP_SPREAD, len(early)) * heating, _LARGEST_TRIP_KWH)
    names = [f"van-{number + 1:02}" for number in range(len(early))]
    table = _sessions(clock, names, np.minimum(arrives, _LATEST_ARRIVAL), leaves, kwh)
    return table[rng.random(len(early)) < SHARE_ON_THE_ROAD[clock.day.weekday()]].sort_values("arrival", kind="stable")


def _sessions(
    clock: WallClock, names: Sequence[str], arrives: ArrayLike, leaves: ArrayLike, kwh: ArrayLike
) -> pd.DataFrame:
    """A table of sessions. Times are clock hours of the day, and those from 24 on are on the next day."""

    def stamps(hours: ArrayLike) -> list[str]:
        minutes = np.rint(clock.instants(np.asarray(hours)) / 60)
        return [local(60 * minute, clock.timezone).isoformat() for minute in minutes]

    return pd.DataFrame(
        {
            "session": [f"{name}-{clock.day:%Y%m%d}" for name in names],
            "arrival": stamps(arrives),
            "departure": stamps(leaves),
            "energy_kwh": np.round(np.asarray(kwh), 1),
        }
    )
