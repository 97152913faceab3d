"""The state that a run acts on. In a scheduled run, that is the last measurement carried forward to now."""

import datetime as dt
from dataclasses import dataclass

from ..data.history import History
from ..data.published import is_ahead_of_clock, published_time, setpoints_path
from ..data.state_file import load_state, parse_state
from ..data.store import Store
from ..models.errors import BadInput
from ..models.measured_state import moved_on, start_from
from ..models.problem import Start
from ..models.roll_forward import rolled
from ..models.schema.site import Portfolio, Site
from ..models.schema.state import State
from ..models.timeline import DAY, local

_SKEW_SECONDS = 60
"""How far the clock of what writes the state may be ahead of ours."""


@dataclass(frozen=True)
class Observed:
    site: Site
    state: State
    """Its time is now."""
    measured_at: dt.datetime | None
    """The time of the newest measurement in it."""
    stale: str = ""
    """The warning, if that is too long ago."""

    @classmethod
    def given(cls, site: Site, state: State) -> "Observed":
        return cls(site, state, state.time)


def member_of(portfolio: Portfolio, name: str | None) -> Site:
    sites = {site.name: site for site in portfolio.sites}
    name = portfolio.sites[0].name if name is None and len(sites) == 1 else name
    if name not in sites:
        raise BadInput(f"{portfolio.name}: member must name one of its sites: {', '.join(sites)}.")
    return sites[name]


def sent_state(text: str, portfolio: Portfolio) -> Observed:
    site, state = parse_state(text, "the state", portfolio)
    if is_ahead_of_clock(state.time):
        raise BadInput(f"the state: time is {state.time:%Y-%m-%d %H:%M %z}, which is still to come. Check its clock.")
    return Observed.given(site, state)


def is_overtaken(store: Store, owner: str, site: Site, due: dt.datetime) -> bool:
    """Whether set-points were decided after a late run was due, so that it has nothing to add."""
    latest = published_time(setpoints_path(store, owner, site.name))
    return latest is not None and due < latest and not is_ahead_of_clock(latest)


def observe(store: Store, portfolio: Portfolio, site: Site, now: dt.datetime) -> Observed:
    """From the state file that the site names. Never cached, since the file and the store move on."""
    if (file := site.operation.state_file) is None:
        raise BadInput(f"{site.name}: operation.state_file is missing. Add it, or give the state with --state.")
    history, instant = History(store, portfolio.name, site), float(int(now.timestamp()))
    day, nothing = local(instant, site.timezone).date(), State(time=local(instant, site.timezone))
    last = history.last_measured(day, instant + 1)
    known_at = local(last, site.timezone) if last > 0 else None
    assumed = "The state is the one that the last run or the plan expected."
    if not file.exists():
        return Observed(site, nothing, known_at, f"{file.name} is missing. {assumed} Check what writes it.")

    state = load_state(file, portfolio.model_copy(update={"sites": (site,)}))[1]
    then, label = state.time.timestamp(), f"{state.time.astimezone(nothing.time.tzinfo):%Y-%m-%d %H:%M}"
    if then > instant + _SKEW_SECONDS:
        raise BadInput(f"{file.name}: time is {label}, which is still to come. Check the clock of what writes it.")
    if then >= instant:
        return Observed.given(site, state)
    if instant - then > DAY:
        return Observed(
            site, nothing, known_at, f"{file.name} is from {label}, too old to use. {assumed} Check what writes it."
        )

    limit = 60 * site.operation.stale_minutes
    fresh = instant - then <= limit
    # What a later run has seen of this or a newer measurement, it has carried forward already.
    start = history.state_at(instant, day) if last > then or (last == then and not fresh) else None
    if start is None:
        before = history.state_at(then, local(then, site.timezone).date()) or Start.of(site)
        start = rolled(site, start_from(site, state, before), history.stretches(then, instant), arrivals=not fresh)
    newest = max(last, then)
    stale = (
        f"{file.name} is stale: it is from {label}, {(instant - then) / 60:.0f} minutes ago. Its power readings are "
        "not used, and the rest is rolled forward by the set-points since. Check what writes it."
    )
    if last == then:
        # The grid's reading is the mean up to the run that has read it already, and says nothing of the time since.
        readings = {name: kw for name, kw in state.measured_kw.items() if name != "grid"}
        state = state.model_copy(update={"measured_kw": readings})
    moved = moved_on(site, state, start, instant, fresh=fresh and last <= then)
    return Observed(site, moved, local(newest, site.timezone), "" if fresh else stale)
