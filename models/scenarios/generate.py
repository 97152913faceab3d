"""Equally likely days around a forecast."""

import datetime as dt
from collections import Counter
from collections.abc import Collection, Mapping
from itertools import cycle

import numpy as np

from ..assets.fleet.keys import Fleet
from ..core.arrays import Floats
from ..core.days import Band, Day, Scenarios
from ..core.schema.demands import Demands
from ..core.sessions import Sessions
from ..core.timeline import HOUR, Timeline
from ..core.tolerances import ROUNDING
from ..forecast.fleets import modelled_days
from ..forecast.logs import cut_at
from ..forecast.result import Forecast

CORRELATION_HOURS = 4.0
"""How long errors within a stated band are assumed to last, where no history shows it."""


def generate_scenarios(site: Demands, forecast: Forecast, draws: int, seed: int) -> Scenarios:
    """Up to `draws` days. Each replays one past date's errors and sessions, so that hours and assets stay correlated.

    Demand models and stated bands without history are drawn at random. If nothing is, there are only as many days
    as the history offers; and if nothing is uncertain, only the forecast day.
    """
    outlook, past, timeline = forecast.outlook, forecast.past, forecast.outlook.timeline
    stated = [
        asset.name
        for asset in site.forecast_assets
        if asset.name not in past.errors_kw
        and (outlook.bands[asset.name].down_kw.any() or outlook.bands[asset.name].up_kw.any())
    ]
    modelled = [fleet for fleet in site.of(Fleet) if fleet.demand]
    errors = {name: days for name, days in past.errors_kw.items() if np.abs([*days.values()]).max() > ROUNDING}
    logs = {name: days for name, days in past.sessions.items() if any(map(len, days.values()))}
    histories: dict[str, Collection[dt.date]] = {**errors, **logs}
    count = draws if stated or modelled else min(draws, max(map(len, histories.values()), default=0))
    if not count:
        return Scenarios((outlook.forecast,), np.ones(1), ("forecast",), samples=1)

    dates, dates_by_asset = _aligned(histories, count)
    errors_kw = {name: np.array([days[date] for date in dates_by_asset[name]]) for name, days in errors.items()}
    for name in stated:
        # Seeded by name, so that sites of a portfolio differ and one asset's errors do not depend on the others.
        random = np.random.default_rng([seed, *f"{site.name}:{name}".encode()])
        errors_kw[name] = _within(outlook.bands[name], timeline, count, random)
    unbooked = {name: [days[date] for date in dates_by_asset[name]] for name, days in logs.items()}
    for fleet in modelled:
        drawn = modelled_days(fleet, past.booked[fleet.name], timeline, count, seed)
        # Only draws other than those of the forecast can outlast its timeline.
        unbooked[fleet.name] = [cut_at(fleet, sessions, timeline.end) for sessions in drawn]

    def day(number: int) -> Day:
        return Day(
            {
                name: np.maximum(kw + errors_kw[name][number], 0) if name in errors_kw else kw
                for name, kw in outlook.forecast.power_kw.items()
            },
            {
                name: Sessions.join([booked, unbooked[name][number]]) if name in unbooked else booked
                for name, booked in past.booked.items()
            },
        )

    labels = (
        [f"draw {number + 1}" for number in range(count)] if stated or modelled else [f"like {date}" for date in dates]
    )
    return Scenarios(tuple(map(day, range(count))), np.full(count, 1 / count), tuple(labels), samples=count)


def _aligned(
    histories: Mapping[str, Collection[dt.date]], count: int
) -> tuple[list[dt.date], dict[str, list[dt.date]]]:
    """A date for each scenario, and for each asset that date or, where it lacks it, another of its own."""
    shared = Counter(date for dates in histories.values() for date in dates)
    best = sorted(shared, key=lambda date: (shared[date], date), reverse=True)
    best = best[: max(map(len, histories.values()), default=0)]
    chosen = [date for date, _ in zip(cycle(best), range(count))]
    dates_by_asset = {}
    for name, dates in histories.items():
        spare = cycle(sorted(dates, key=lambda date: (date not in chosen, date), reverse=True))
        dates_by_asset[name] = [date if date in dates else next(spare) for date in chosen]
    return chosen, dates_by_asset


def _within(band: Band, timeline: Timeline, count: int, random: np.random.Generator) -> Floats:
    """Smooth errors that fill the band evenly: noise blurred over time, then mapped through its own distribution."""
    from scipy.special import erf

    hours = (timeline.edges[:-1] + timeline.edges[1:] - 2 * timeline.start) / 2 / HOUR
    knots = np.arange(-2 * CORRELATION_HOURS, hours[-1] + 2 * CORRELATION_HOURS)
    blur = np.exp(-(((hours - knots[:, None]) / CORRELATION_HOURS) ** 2))
    normal = random.standard_normal(((count + 1) // 2, len(knots))) @ (blur / np.linalg.norm(blur, axis=0))
    # Each day comes with its mirror image, so that few draws do not shift the mean.
    share = erf(np.stack([normal, -normal], axis=1).reshape(-1, len(hours))[:count] / np.sqrt(2))
    return np.asarray(share * np.where(share < 0, band.down_kw, band.up_kw))
