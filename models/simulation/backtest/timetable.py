"""When a backtest makes a day's plan, and which prices have been published by then."""

import datetime as dt

from ...core.schema.site import Site
from ...core.timeline import local, midnight
from ...tariff.gate import BEFORE_GATE, gate_closure, on_the_eve

PRICES_PUBLISHED = dt.time(13)
"""The next day's prices are known from this time in the market's zone."""
_EUROPEAN_MARKET_ZONE = "Europe/Brussels"
"""Europe's day-ahead auction keeps Central European time, for its results and for its day."""


def planning_time(site: Site, day: dt.date) -> dt.datetime:
    """As a nightly run: at `plan_at`, after waiting for the prices until the deadline, and always before the gate."""
    timetable, zone = site.operation, site.timezone
    published = local(on_the_eve(day, PRICES_PUBLISHED, _market_zone(site)).timestamp(), zone)
    waited_until = min(published, on_the_eve(day, timetable.price_deadline, zone))
    plan_at = on_the_eve(day, timetable.plan_at, zone)
    if gate := gate_closure(site, day):
        last_call = max(gate - BEFORE_GATE, on_the_eve(day, dt.time(0), zone))
        return max(plan_at, min(waited_until, last_call)) if plan_at < gate else last_call
    return max(plan_at, waited_until)


def prices_known_until(site: Site, instant: float) -> float:
    """The end of the last market day whose prices had been published at `instant`."""
    zone = _market_zone(site)
    now = local(instant, zone)
    return midnight(now.date() + dt.timedelta(2 if now.time() >= PRICES_PUBLISHED else 1), zone)


def timetable_warnings(site: Site, day: dt.date) -> list[str]:
    """Of a timetable that `serve` would refuse."""
    gate, plan_at = gate_closure(site, day), site.operation.plan_at
    if gate is None or plan_at < gate.time():
        return []
    return [
        f"operation.plan_at is {plan_at:%H:%M}, but the gate of {site.name} closes at {gate:%H:%M}. Each day is "
        f"planned at {planning_time(site, day):%H:%M} instead, with what was known by then. Plan earlier."
    ]


def _market_zone(site: Site) -> str:
    return _EUROPEAN_MARKET_ZONE if site.timezone.startswith("Europe/") else site.timezone
