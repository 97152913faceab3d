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
    """The state that a run acts on, and how old the measurements in it are."""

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
    """A state that was sent with the request for a run."""
    written = parse_state(text, "the state", portfolio)
    if is_ahead_of_clock(time := written.state.time):
        raise BadInput(f"the state: time is {time:%Y-%m-%d %H:%M %z}, which is still to come. Check its clock.")
    return Observed.given(written)


def is_overtaken(store: Store, owner: str, site: Site, due: dt.datetime) -> bool:
    """Whether set-points were decided after a late run was due, so that it has nothing to add."""
    latest = published_time(setpoints_path(store, owner, site.name))
    return latest is not None and due < latest and not is_ahead_of_clock(latest)


def observe(store: Store, portfolio: Portfolio, site: Site, now: dt.datetime) -> Observed:
    """The state now, from the file that the site names. Never cached, since the file and the store keep changing."""
    if (file := site.operation.state_file) is None:
        raise BadInput(f"{site.name}: operation.state_file is missing. Add it, or give the state with --state.")
    history = History(store, portfolio.name, site)
    instant = float(int(now.timestamp()))
    day = local(instant, site.timezone).date()
    empty_state = StateFile(time=local(instant, site.timezone))
    last_seen = history.last_measured(day, instant + 1)
    last_seen_at = local(last_seen, site.timezone) if last_seen > 0 else None

    def unknown(cause: str) -> Observed:
        warning = f"{cause} The state is the one that the last run or the plan expected. Check what writes it."
        return Observed(site, empty_state, last_seen_at, warnings=(warning,), stale=True)

    if not file.exists():
        return unknown(f"{file.name} is missing.")
    written = load_state(file, portfolio.model_copy(update={"sites": (site,)}))
    state = written.state
    written_at = state.time.timestamp()
    label = local_label(written_at, site.timezone)
    if written_at > instant + _SKEW_SECONDS:
        raise BadInput(f"{file.name}: time is {label}, which is still to come. Check the clock of what writes it.")
    if written_at >= instant:
        return Observed.given(written)
    if instant - written_at > DAY:
        return unknown(f"{file.name} is from {label}, too old to use.")

    is_fresh = instant - written_at <= 60 * site.operation.stale_minutes
    # A run that has seen this measurement, or a newer one, has carried it forward already.
    start = (
        history.state_at(instant, day) if last_seen > written_at or (last_seen == written_at and not is_fresh) else None
    )
    start = start or _rolled(history, state, instant, arrivals=not is_fresh)
    if last_seen == written_at:
        # The grid's reading is the mean up to the run that has read it already, and says nothing of the time since.
        readings = {name: kw for name, kw in state.measured_kw.items() if name != "grid"}
        state = state.model_copy(update={"measured_kw": readings})
    moved = moved_on(site, state, start, instant, fresh=is_fresh and last_seen <= written_at)
    age_minutes = (instant - written_at) / 60
    stale_warning = (
        f"{file.name} is stale: it is from {label}, {age_minutes:.0f} minutes ago. Its power readings are "
        "not used, and the rest is rolled forward by the set-points since. Check what writes it."
    )
    warnings = (*([] if is_fresh else [stale_warning]), *written.warnings)
    unseen = written.state if is_fresh and last_seen < written_at else None
    return Observed(site, moved, local(max(last_seen, written_at), site.timezone), unseen, warnings, stale=not is_fresh)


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
    ready_at = (now + (now - began)).timestamp()
    steps = Timeline.of_day(observed.day, site.timezone, site.step_minutes, ready_at + 1)
    instant = float(max(int(now.timestamp()), steps.edges[steps.step_at(ready_at)]))
    start = _rolled(History(store, owner, site), state, instant, arrivals=False)
    warning = (
        f"The set-points for {local_label(state.time.timestamp(), site.timezone)} had expired before they could be "
        "published, so they were decided again for the present."
    )
    moved = moved_on(site, state, start, instant, fresh=True)
    return replace(observed, state=moved, warnings=(*observed.warnings, warning))


def _rolled(history: History, state: State, instant: float, *, arrivals: bool) -> Start:
    """A measured state, carried forward by what the site was told to do since."""
    site, measured_at = history.site, state.time.timestamp()
    before = history.state_at(measured_at, local(measured_at, site.timezone).date()) or initial_start(site)
    return rolled(site, start_from(site, state, before), history.stretches(measured_at, instant), arrivals=arrivals)
