"""The state that a run acts on. In a scheduled run, that is the last measurement carried forward to now."""

import datetime as dt
from dataclasses import dataclass, replace

from ..data.history import History
from ..data.published import is_ahead_of_clock, published_time, setpoints_path
from ..data.state_file import WrittenState, load_state, parse_state
from ..data.store import Store
from ..models.assets.files import StateFile
from ..models.assets.states import initial_start
from ..models.control.measured_state import moved_on, start_from
from ..models.control.roll_forward import rolled
from ..models.core.errors import BadInput
from ..models.core.schema.site import Portfolio, Site
from ..models.core.schema.state import State
from ..models.core.start import Start
from ..models.core.timeline import DAY, Timeline, local, local_label

_SKEW_SECONDS = 60
"""How far the clock of what writes the state may be ahead of ours."""


@dataclass(frozen=True)
class Observed:
    site: Site
    state: State
    """Its time is now."""
    measured_at: dt.datetime | None
    """The time of the newest measurement in it."""
    measured: State | None = None
    """The state as it was written, if it is fresh and no earlier run has seen it."""
    warnings: tuple[str, ...] = ()
    stale: bool = False

    @classmethod
    def given(cls, written: WrittenState) -> "Observed":
        return cls(written.site, written.state, written.state.time, written.state, tuple(written.warnings))

    @property
    def day(self) -> dt.date:
        return local(self.state.time.timestamp(), self.site.timezone).date()


def member_of(portfolio: Portfolio, name: str | None) -> Site:
    sites = {site.name: site for site in portfolio.sites}
    name = portfolio.sites[0].name if name is None and len(sites) == 1 else name
    if name not in sites:
        raise BadInput(f"{portfolio.name}: member must name one of its sites: {', '.join(sites)}.")
    return sites[name]


def sent_state(text: str, portfolio: Portfolio) -> Observed:
    written = parse_state(text, "the state", portfolio)
    if is_ahead_of_clock(time := written.state.time):
        raise BadInput(f"the state: time is {time:%Y-%m-%d %H:%M %z}, which is still to come. Check its clock.")
    return Observed.given(written)


def is_overtaken(store: Store, owner: str, site: Site, due: dt.datetime) -> bool:
    """Whether set-points were decided after a late run was due, so that it has nothing to add."""
    latest = published_time(setpoints_path(store, owner, site.name))
    return latest is not None and due < latest and not is_ahead_of_clock(latest)


def observe(store: Store, portfolio: Portfolio, site: Site, now: dt.datetime) -> Observed:
    """From the state file that the site names. Never cached, since the file and the store move on."""
    if (file := site.operation.state_file) is None:
        raise BadInput(f"{site.name}: operation.state_file is missing. Add it, or give the state with --state.")
    history, instant = History(store, portfolio.name, site), float(int(now.timestamp()))
    day, nothing = local(instant, site.timezone).date(), StateFile(time=local(instant, site.timezone))
    last = history.last_measured(day, instant + 1)
    known_at = local(last, site.timezone) if last > 0 else None

    def unknown(cause: str) -> Observed:
        warning = f"{cause} The state is the one that the last run or the plan expected. Check what writes it."
        return Observed(site, nothing, known_at, warnings=(warning,), stale=True)

    if not file.exists():
        return unknown(f"{file.name} is missing.")
    written = load_state(file, portfolio.model_copy(update={"sites": (site,)}))
    state = written.state
    then, label = state.time.timestamp(), local_label(state.time.timestamp(), site.timezone)
    if then > instant + _SKEW_SECONDS:
        raise BadInput(f"{file.name}: time is {label}, which is still to come. Check the clock of what writes it.")
    if then >= instant:
        return Observed.given(written)
    if instant - then > DAY:
        return unknown(f"{file.name} is from {label}, too old to use.")

    fresh = instant - then <= 60 * site.operation.stale_minutes
    # What a later run has seen of this or a newer measurement, it has carried forward already.
    start = history.state_at(instant, day) if last > then or (last == then and not fresh) else None
    start = start or _rolled(history, state, instant, arrivals=not fresh)
    if last == then:
        # The grid's reading is the mean up to the run that has read it already, and says nothing of the time since.
        readings = {name: kw for name, kw in state.measured_kw.items() if name != "grid"}
        state = state.model_copy(update={"measured_kw": readings})
    moved = moved_on(site, state, start, instant, fresh=fresh and last <= then)
    stale = (
        f"{file.name} is stale: it is from {label}, {(instant - then) / 60:.0f} minutes ago. Its power readings are "
        "not used, and the rest is rolled forward by the set-points since. Check what writes it."
    )
    warnings = (*([] if fresh else [stale]), *written.warnings)
    measured = written.state if fresh and last < then else None
    return Observed(site, moved, local(max(last, then), site.timezone), measured, warnings, stale=not fresh)


def overtaken_by_clock(
    store: Store, owner: str, observed: Observed, until: dt.datetime, began: dt.datetime, now: dt.datetime
) -> Observed | None:
    """If set-points that hold `until` have expired by `now`: the state to decide on instead.

    A state that was not fresh when its run `began` is a rehearsal, and its set-points are for its own time.
    """
    site, state = observed.site, observed.state
    age_minutes = (began - state.time).total_seconds() / 60
    if now < until or age_minutes > site.operation.stale_minutes:
        return None
    # The next attempt may take as long as this one, so it skips a step that would be over by then.
    steps = Timeline.of_day(observed.day, site.timezone, site.step_minutes, (now + (now - began)).timestamp() + 1)
    ready_in_step = steps.edges[steps.step_at((now + (now - began)).timestamp())]
    instant = float(max(int(now.timestamp()), ready_in_step))
    start = _rolled(History(store, owner, site), state, instant, arrivals=False)
    warning = (
        f"The set-points for {local_label(state.time.timestamp(), site.timezone)} had expired before they could be "
        "published, so they were decided again for the present."
    )
    moved = moved_on(site, state, start, instant, fresh=True)
    return replace(observed, state=moved, warnings=(*observed.warnings, warning))


def _rolled(history: History, state: State, instant: float, *, arrivals: bool) -> Start:
    """A measured state, carried forward by what the site was told to do since."""
    site, then = history.site, state.time.timestamp()
    before = history.state_at(then, local(then, site.timezone).date()) or initial_start(site)
    return rolled(site, start_from(site, state, before), history.stretches(then, instant), arrivals=arrivals)
