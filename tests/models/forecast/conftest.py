import datetime as dt

import numpy as np
import pandas as pd
import pytest

from chargeahead.models.assets.files import SiteDemands
from chargeahead.models.core.inputs import Inputs
from chargeahead.models.core.schema.settings import ForecastSettings
from chargeahead.models.core.sessions import Sessions
from chargeahead.models.core.timeline import Timeline, to_seconds
from chargeahead.models.core.trace import Trace
from chargeahead.models.forecast import forecast_site, measured_day


class Berlin:
    """Builds sites in which a pandas series or a sessions table stands where a site file would name a file."""

    zone = "Europe/Berlin"

    def at(self, text):
        return pd.Timestamp(text, tz=self.zone).timestamp()

    def series(self, first, last, values, minutes=60):
        """Whole local days; `values` is a number or a function of the stamps."""
        end = pd.Timestamp(last) + pd.Timedelta(days=1)
        times = pd.date_range(first, end, freq=f"{minutes}min", tz=self.zone, inclusive="left")
        return pd.Series(np.asarray(values(times)) if callable(values) else values, times, dtype=float)

    def sessions(self, rows):
        """From rows of id, arrival, departure and energy."""
        names, arrivals, departures, energies = zip(*rows, strict=True)
        arrival, departure = ([self.at(text) for text in column] for column in (arrivals, departures))
        return Sessions.of(session=names, arrival=arrival, departure=departure, energy_kwh=energies)

    def log(self, first, last, count, arrival="08:00", hours=8, energy=10.0):
        """`count(day)` equal sessions on each day."""
        starts = [(pd.Timestamp(f"{day} {arrival}"), day) for day in pd.date_range(first, last).date]
        return self.sessions(
            (f"{day}/{number}", start, start + pd.Timedelta(hours=hours), energy)
            for start, day in starts
            for number in range(count(day))
        )

    def site(self, **keys):
        traces, logs = {}, {}

        def table(owner, entries):
            for key, value in entries.items():
                if isinstance(value, pd.Series):
                    start, known = to_seconds(value.index), value.notna().to_numpy()
                    end = start + np.diff(start).min()
                    traces[f"{owner}.{key}"] = Trace(start[known], end[known], value.to_numpy()[known])
                elif isinstance(value, Sessions):
                    logs[f"{owner}.{key}"] = value
            files = [key for key, value in entries.items() if isinstance(value, pd.Series | Sessions)]
            return entries | {key: {"file": f"{key}.csv"} for key in files}

        keys["weather"] = table("weather", keys.get("weather", {}))
        for group, name in (("loads", "building"), ("pv", "roof"), ("wind", "mill"), ("fleets", "cars")):
            if group in keys:
                rating = {"charger_kw": 10} if group == "fleets" else {}
                keys[group] = [table(name, {"name": name, **rating, **keys[group]})]
        site = SiteDemands.model_validate({"name": "site", "timezone": self.zone, "step_minutes": 60, **keys})
        return site, Inputs(traces, logs)

    def forecast(self, day="2026-06-10", settings=None, **keys):
        """The default day is a Wednesday."""
        return forecast_site(*self.site(**keys), dt.date.fromisoformat(day), ForecastSettings(**settings or {}), 30, 0)

    def measured(self, first, last, **keys):
        until = self.at(f"{last} 23:59")
        return measured_day(*self.site(**keys), Timeline.of_day(dt.date.fromisoformat(first), self.zone, 60, until))


@pytest.fixture
def berlin():
    return Berlin()
