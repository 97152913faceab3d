"""Measure the day-ahead forecasts on the reference sites, over all days after eight weeks of history.

    python benchmarks/reference_sites.py DATA_FOLDER SITES_FOLDER
    python benchmarks/forecast_quality.py SITES_FOLDER/*/site.toml

Every day is forecast as a nightly run would, and compared with the measurement and with the same clock time a week
before. PV is scored while the sun is up, which needs the site's latitude and longitude.
"""

import argparse
import datetime as dt
import time
from pathlib import Path

import numpy as np
import pandas as pd
import pvlib

from chargeahead.data.readers import read_series, read_sessions
from chargeahead.data.site_file import load_portfolio
from chargeahead.models.assets.fleet.stays import arrival_profile_kw
from chargeahead.models.core.arrays import Floats
from chargeahead.models.core.errors import BadInput
from chargeahead.models.core.inputs import Inputs
from chargeahead.models.core.schema.site import Site
from chargeahead.models.core.schema.sources import FileSeries
from chargeahead.models.core.sessions import Sessions
from chargeahead.models.core.timeline import Timeline, local
from chargeahead.models.core.trace import Trace
from chargeahead.models.forecast import forecast_site, measured_day, unlogged_steps

HISTORY, WEEK = dt.timedelta(weeks=8), dt.timedelta(weeks=1)


def load(file: Path) -> tuple[Site, Inputs]:
    site, *others = load_portfolio(file).sites
    if others:
        raise BadInput(f"{file.name}: is a portfolio. Give the files of its sites.")
    traces = {
        key: Trace.from_frame(read_series(series, measures.kind, site.timezone).frame)
        for key, series, measures in site.demands.series()
        if isinstance(series, FileSeries)
    }
    logs = {key: Sessions.from_frame(read_sessions(log, site.timezone).frame) for key, log in site.session_files()}
    return site, Inputs(traces, logs)


def outcome(site: Site, inputs: Inputs, day: Timeline) -> dict[str, Floats]:
    """Each asset's power; for a fleet, that of the day's vehicles if they charge on arrival."""
    real, _ = measured_day(site, inputs, day)
    charging = {
        fleet.name: np.where(
            unlogged_steps(site, inputs, fleet, day), np.nan, arrival_profile_kw(fleet, real.sessions[fleet.name], day)
        )
        for fleet in site.fleets
    }
    return {**real.power_kw, **charging}


def replay(site: Site, inputs: Inputs) -> tuple[pd.DataFrame, list[float]]:
    """A row for each asset and step that can be scored, and the seconds that each forecast took."""
    meters = {
        a.name: inputs.traces[key] for a in site.forecast_assets if (key := f"{a.name}.measured_kw") in inputs.traces
    }
    logs = {fleet.name: inputs.sessions[f"{fleet.name}.history"] for fleet in site.fleets if fleet.history}
    if not meters and not logs:
        raise BadInput(f"{site.name}: there is nothing to score against. Give measured_kw or a fleet's history.")
    spans = {name: (trace.start[0], trace.start[-1]) for name, trace in meters.items()}
    spans |= {name: (log.arrival.min(), log.arrival.max()) for name, log in logs.items()}
    first = {name: local(start, site.timezone).date() + HISTORY for name, (start, _) in spans.items()}
    last = local(min(end for _, end in spans.values()), site.timezone).date()
    rows, seconds = [], []
    for date in pd.date_range(max(first[name] for name in meters or logs), last).date:
        began = time.process_time()
        outlook = forecast_site(site.demands, inputs, date, site.plan.forecast, site.plan.reduction.draws, 0).outlook
        seconds.append(time.process_time() - began)
        day, earlier = (Timeline.of_day(each, site.timezone, site.step_minutes) for each in (date, date - WEEK))
        real, then, steps = outcome(site, inputs, day), outcome(site, inputs, earlier), slice(len(day))
        same_clock = np.abs(day.clock_hours[:, None] - earlier.clock_hours).argmin(axis=1)
        forecast = {
            **outlook.forecast.power_kw,
            **{f.name: arrival_profile_kw(f, outlook.forecast.sessions[f.name], day) for f in site.fleets},
        }
        for name in (name for name in spans if date >= first[name]):
            band = outlook.bands[name]
            columns = {
                "real": real[name],
                "last_week": then[name][same_clock],
                "forecast": forecast[name][steps],
                "supplied": inputs.traces.get(f"{name}.forecast_kw", Trace(*np.empty((3, 0)))).mean(
                    day.edges[:-1], day.edges[1:]
                ),
                "down": band.down_kw[steps],
                "up": band.up_kw[steps],
            }
            rows.append(
                pd.DataFrame({"asset": name, "date": date, "time": day.times, "budget": band.budget_hours, **columns})
            )
    return pd.concat(rows, ignore_index=True).dropna(subset="real"), seconds


def score(site: Site, name: str, steps: pd.DataFrame) -> str:
    if site.latitude is not None and site.longitude is not None and any(pv.name == name for pv in site.pv):
        middle = pd.DatetimeIndex(steps["time"]) + pd.Timedelta(minutes=site.step_minutes / 2)
        steps = steps[pvlib.solarposition.ephemeris(middle, site.latitude, site.longitude)["elevation"].to_numpy() > 0]
    error = steps["real"] - steps["forecast"]
    covered = (error >= -steps["down"] - 1e-9) & (error <= steps["up"] + 1e-9)
    bound = steps["up"].where(error >= 0, steps["down"])
    used = (
        ((error.abs() / bound).clip(upper=1).where(bound > 0, 0) * site.step_minutes / 60).groupby(steps["date"]).sum()
    )
    budget = steps.groupby("date")["budget"].first()
    both = steps.dropna(subset="last_week")
    ours, naive, supplied = ((both["real"] - both[each]).abs().mean() for each in ("forecast", "last_week", "supplied"))
    cells = [
        site.name,
        name,
        str(len(budget)),
        f"{steps['real'].mean():.1f}",
        f"{ours:.2f}",
        f"{naive:.2f}",
        f"{1 - ours / naive:.1%}",
        "" if np.isnan(supplied) else f"{supplied:.2f}",
        f"{covered.mean():.1%}",
        f"{(steps['down'] + steps['up']).mean():.1f}",
        f"{budget.mean():.1f}",
        f"{(used <= budget + 1e-9).mean():.0%}",
    ]
    return f"| {' | '.join(cells)} |"


def main() -> None:
    parser = argparse.ArgumentParser(description="Measure day-ahead forecasts on sites with a history.")
    parser.add_argument("sites", nargs="+", type=Path, help="site files")
    timings = []
    print(
        "| Site | Asset | Days | Mean kW | MAE kW | Last week's MAE | Better by | Supplied MAE | Coverage | Width kW "
        "| Budget h | Days in budget |\n|" + " --- |" * 2 + " ---: |" * 10
    )
    for file in parser.parse_args().sites:
        try:
            site, inputs = load(file)
            steps, seconds = replay(site, inputs)
        except BadInput as error:
            parser.exit(2, f"{error}\n")
        for name, rows in steps.groupby("asset", sort=False):
            print(score(site, name, rows), flush=True)
        timings.append(
            f"{site.name}: {np.median(seconds):.3f} s of CPU per forecast, "
            f"{np.median(seconds[-28:]):.3f} s in the last four weeks"
        )
    print("", *timings, sep="\n")


if __name__ == "__main__":
    main()
