"""What the store knows about a site's state. Measurements outrank set-points, and those outrank plans."""

import datetime as dt
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import TypeVar

import numpy as np

from ..models.assets.fleet.bookings import with_running_bookings
from ..models.assets.states import fitted_to, initial_start, state_at
from ..models.control.roll_forward import Stretch, in_force, rolled
from ..models.core.schema.site import Site
from ..models.core.sessions import Sessions
from ..models.core.start import Start
from ..models.core.timeline import Timeline, local, midnight
from ..models.planning.site_plan import SitePlan
from .daily_import import DailyImport
from .documents import ControlRecord, PlannedSite, Revision, SettledSite
from .metering import GridReading
from .paid_peak import PaidPeaks
from .published import DAMAGE, Published, control_paths, plan_path, replan_path, settlement_path
from .store import Store

T = TypeVar("T")
_DAY = dt.timedelta(1)


@dataclass
class History:
    """Reads one site's plans, intraday runs and settlements. Whatever is damaged is left out, with a warning."""

    store: Store
    owner: str
    """The name of the portfolio. For a site on its own, that is the site's name."""
    site: Site
    warnings: list[str] = field(default_factory=list)
    _plans: dict[Path, SitePlan | None] = field(default_factory=dict)
    _grid_readings: dict[Path, GridReading | None] = field(default_factory=dict)

    @cached_property
    def first_day(self) -> dt.date | None:
        """The first day on which the store has anything."""
        return min(self.store.days(self.owner), default=None)

    def plan(self, day: dt.date) -> SitePlan | None:
        return self.open(plan_path(self.store, self.owner, day))

    def plan_paths(self, day: dt.date, instant: float) -> list[Path]:
        """The day-ahead plan, and then its replan if that had been made by `instant`. Only those that can be opened."""
        plan = plan_path(self.store, self.owner, day)
        replan = replan_path(self.store, self.owner, self.site.name, day)
        revised_folder = self.read(replan, lambda published: Revision.of(published.document).revises)
        revises_this_plan = revised_folder and revised_folder == self.read(plan, lambda published: published.folder)
        replanned = self.open(replan) if revises_this_plan else None
        paths = [plan] if self.open(plan) else []
        if replanned and replanned.schedule.timeline.start <= instant:
            paths.append(replan)
        return paths

    def run_paths(self, day: dt.date, before: float) -> list[Path]:
        """The day's intraday runs from before an instant, oldest first."""
        return control_paths(self.store, self.owner, self.site.name, day, before)

    def last_run(self, day: dt.date, before: float) -> SitePlan | None:
        """The look ahead of the day's last intraday run before an instant."""
        return next(filter(None, map(self.open, reversed(self.run_paths(day, before)))), None)

    def last_measured(self, day: dt.date, before: float) -> float:
        """The time of the newest measurement that the last run knew of. Minus infinity if there is none."""
        for path in reversed(self.run_paths(day - _DAY, before) + self.run_paths(day, before)):
            if measured_at := self.read(path, lambda run: ControlRecord.of(run.document).measured_at):
                return measured_at.timestamp()
        return -np.inf

    def position_kw(self, day: dt.date) -> list[float] | None:
        """The day's published position. It is read from plan.json itself, so that it outlives a damaged table."""
        planned = self.planned(day)
        return planned.position_kw if planned else None

    def planned(self, day: dt.date) -> PlannedSite | None:
        """What the day's plan.json says of this site."""
        return self.read(plan_path(self.store, self.owner, day), lambda plan: plan.planned_site(self.site.name))

    def settled(self, day: dt.date) -> SettledSite | None:
        """What the day's settlement.json says of this site."""
        path = settlement_path(self.store, self.owner, day)
        return self.read(path, lambda settlement: settlement.settled_site(self.site.name))

    def stretches(self, start: float, end: float) -> list[Stretch]:
        """What the site was told to do in a period of a day or less."""
        plans: list[SitePlan | None] = []
        for day in sorted({local(instant, self.site.timezone).date() for instant in (start, end)}):
            # Of the runs before the period, only the last can still be in force.
            first_run = max(len(self.run_paths(day, start)) - 1, 0)
            plans += map(self.open, [*self.plan_paths(day, end), *self.run_paths(day, end)[first_run:]])
        return in_force([plan for plan in plans if plan], start, end)

    def state_at(self, instant: float, day: dt.date, grid_kw: float | None = None) -> Start | None:
        """The best estimate for an instant within `day` or at its end. None if the store has nothing to go by.

        `grid_kw` is the mean import since the last run, if that has been measured.
        """
        assets = self._assets_at(instant, day)
        return assets and self.paid_peaks(instant, grid_kw).onto(assets)

    def paid_peaks(self, instant: float, grid_kw: float | None = None) -> PaidPeaks:
        return PaidPeaks(DailyImport(self, instant, grid_kw))

    def _assets_at(self, instant: float, day: dt.date) -> Start | None:
        since = midnight(day, self.site.timezone)
        plans = [plan for path in self.plan_paths(day, instant) if (plan := self.open(path))]
        if run := self.last_run(day, instant):
            since = min(instant, run.schedule.timeline.end)
            last_known = state_at(run.problem, run.schedule, since)
        elif self.last_run(day - _DAY, since) and (at_midnight := self._assets_at(since, day - _DAY)):
            # The plan was made hours before its day, so the night's last run knows better how that began.
            last_known = at_midnight
        elif plans:
            last_known = plans[0].problem.start
        else:
            return None
        state = rolled(self.site, last_known, in_force(plans, since, instant))
        vehicles = {name: sessions[sessions.not_gone(instant)] for name, sessions in state.vehicles.items()}
        return fitted_to(self.site, state).with_states(vehicles)

    def at_step_start(self, instant: float, day: dt.date) -> Start | None:
        """The state that the last run began from, if that run was in the same step as `instant`."""
        steps = Timeline.of_day(day, self.site.timezone, self.site.step_minutes)
        run = self.last_run(day, instant)
        if not run or run.schedule.timeline.start < steps.edges[steps.step_at(instant)]:
            return None
        return fitted_to(self.site, run.problem.start)

    def start_of(self, day: dt.date) -> Start:
        """The state in which a day begins: what the day before leaves, or else what the site file says."""
        begins = midnight(day, self.site.timezone)
        paid = self.paid_peaks(begins)
        for charge in self.site.grid.charges:
            stated = paid.stated(charge, day)
            if stated.in_site_file_kw and stated.given_kw is None:
                key = "grid.peak_so_far_kw" if charge.so_far_kw is None else f"so_far_kw of {charge.name!r}"
                self._warn(
                    f"{self.site.name}: {key} is from before {stated.period.name} began, so it is not that "
                    f"{charge.period}'s peak and is not used. Remove it from the site file."
                )
        return paid.onto(self._assets_at(begins, day - _DAY) or initial_start(self.site))

    def with_new_bookings(self, start: Start, bookings: Mapping[str, Sessions], instant: float, day: dt.date) -> Start:
        """A state from `state_at`, with the running bookings that were added after its plan or run was made."""
        runs = [*self.readings(day - _DAY, instant), *self.readings(day, instant)]
        listed_at = max((run.time for run in runs if run.lists_vehicles), default=-np.inf)
        # Of earlier days' bookings, one that is not there any more may have left early.
        since = max(listed_at, midnight(day - _DAY, self.site.timezone))
        return with_running_bookings(start, bookings, instant, since)[0]

    def previous_run(self, instant: float, day: dt.date) -> Path | None:
        """The last intraday run before an instant within `day`, which may be the evening's before."""
        paths = self.run_paths(day - _DAY, instant)[-1:] + self.run_paths(day, instant)
        return next((path for path in reversed(paths) if self.open(path) and self.read(path, GridReading.of)), None)

    def readings(self, day: dt.date, before: float) -> list[GridReading]:
        """What each of the day's intraday runs before an instant says about the connection, oldest first."""
        paths = self.run_paths(day, before)
        self._grid_readings |= {
            path: self.read(path, GridReading.of) for path in paths if path not in self._grid_readings
        }
        return [run for path in paths if (run := self._grid_readings[path])]

    def open(self, path: Path) -> SitePlan | None:
        """This site's schedule and problem from a published plan, replan or intraday run."""
        if path not in self._plans:
            self._plans[path] = self.read(path, lambda published: published.site_plan(self.site.name))
        return self._plans[path]

    def read(self, path: Path, take: Callable[[Published], T]) -> T | None:
        """What `take` reads from a document. None if the document is missing, or, with a warning, if it is damaged."""
        try:
            return take(Published.read(path)) if path.exists() else None
        except (*DAMAGE, AttributeError) as error:
            self._warn(f"{path} cannot be used ({error}), so this run goes without it.")
            return None

    def _warn(self, warning: str) -> None:
        if warning not in self.warnings:
            self.warnings.append(warning)
