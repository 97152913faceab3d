"""When a served run was due, and the wait for tomorrow's prices."""

import datetime as dt
import time
from functools import partial
from zoneinfo import ZoneInfo

from prefect.context import FlowRunContext
from prefect.logging import get_logger
from prefect.logging.loggers import get_run_logger

from ..data.ingest import read_all, read_source, sources_of, to_inputs
from ..data.web import FeedError
from ..data.web.client import Client
from ..models.core.errors import BadInput
from ..models.core.schema.site import Portfolio, Site
from ..models.tariff.gate import BEFORE_GATE, gate_closure, on_the_eve
from . import run
from .inputs import late_prices

POLL_SECONDS = 120.0
"""The pause between two looks for late prices. A shorter one would plan sooner, and ask a feed more often."""


def due() -> dt.datetime:
    """When this run was scheduled for, however late it is. A run that nothing scheduled is due now."""
    context = FlowRunContext.get()
    return (context and context.flow_run and context.flow_run.expected_start_time) or run.clock()


def due_day(portfolio: Portfolio, daily_at: dt.time, when: dt.datetime | None = None) -> dt.date:
    """The local day to which a daily run belongs that is due `when`, by default this run.

    Where the clocks skip the hour before midnight, as Greenland's do, a run of that hour is due on the day after.
    """
    zone = ZoneInfo(portfolio.sites[0].timezone)
    when = when or due()
    day = when.astimezone(zone).date()
    day_before = day - dt.timedelta(1)
    return day_before if dt.datetime.combine(day_before, daily_at, zone).timestamp() == when.timestamp() else day


def is_scheduled() -> bool:
    """Whether a schedule made this run, and not a person or an event."""
    context = FlowRunContext.get()
    return bool(context and context.flow_run and context.flow_run.auto_scheduled)


def wait_for_prices(portfolio: Portfolio, day: dt.date) -> None:
    """Wait until every site's prices cover the day, or until the deadline. The plan then names what is missing."""
    gates = [gate - BEFORE_GATE for site in portfolio.sites if (gate := gate_closure(site, day))]
    deadline = min([on_the_eve(day, portfolio.operation.price_deadline, portfolio.sites[0].timezone), *gates])
    log = get_run_logger() if FlowRunContext.get() else get_logger()
    waiting = list(portfolio.sites)
    while (seconds_left := deadline.timestamp() - run.clock().timestamp()) > 0:
        client = Client()
        if not (waiting := [site for site in waiting if not _has_prices(site, day, client)]):
            return
        names = ", ".join(site.name for site in waiting)
        log.info(f"Waiting until {deadline:%H:%M} for the prices of {day} at {names}.")
        time.sleep(min(seconds_left, POLL_SECONDS))


def _has_prices(site: Site, day: dt.date, client: Client) -> bool:
    sources = {key: source for key, source in sources_of(site, "prices").items() if source.kind == "price"}
    try:
        readings = read_all(sources, site.timezone, day, day, partial(read_source, client=client))
    except (BadInput, FeedError):
        # A file that is missing or half written may be whole in a minute.
        return False
    return not late_prices(site, to_inputs({key: reading.frame for key, reading in readings.items()}), day)
