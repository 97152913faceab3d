"""What the store knows about a site's state: from the last intraday run, or else from a plan."""

import datetime as dt
from dataclasses import dataclass, field, replace
from pathlib import Path

from ..models.carry import state_at
from ..models.measured_state import fitted_to
from ..models.problem import Start
from ..models.results import SitePlan
from ..models.schema.site import Site
from ..models.timeline import HOUR, local, midnight
from .published import DAMAGE, Published, control_paths, plan_path
from .store import Store

_FRESH_HOURS = 1.0
"""A run that looked only one step ahead still says more than the plan for this long."""


@dataclass
class History:
    store: Store
    owner: str
    site: Site
    warnings: list[str] = field(default_factory=list)
    _read: dict[Path, SitePlan | None] = field(default_factory=dict)

    def plan(self, day: dt.date) -> SitePlan | None:
        return self._open(plan_path(self.store, self.owner, day))

    def last_run(self, day: dt.date, before: float) -> SitePlan | None:
        paths = control_paths(self.store, self.owner, self.site.name, day, before)
        return next(filter(None, map(self._open, paths)), None)

    def state_at(self, instant: float, day: dt.date) -> Start | None:
        """The best estimate for an instant within `day` or at its end. None if nothing of that day is stored."""
        run, plan = self.last_run(day, instant), self.plan(day)
        estimates = [
            state_at(one.problem, one.schedule, min(instant, one.schedule.timeline.end)) for one in (run, plan) if one
        ]
        if not estimates:
            return None
        stale = run and plan and instant > run.schedule.timeline.end + _FRESH_HOURS * HOUR
        best = estimates[-1] if stale else estimates[0]
        vehicles = {name: own[own.departure > instant] for name, own in best.vehicles.items()}
        new_month = local(instant, self.site.timezone).month != day.month
        return fitted_to(
            self.site, replace(best, vehicles=vehicles, peak_kw=0.0 if new_month else estimates[0].peak_kw)
        )

    def start_of(self, day: dt.date) -> Start:
        """What the day before leaves, or else what the site file says."""
        start = self.state_at(midnight(day, self.site.timezone), day - dt.timedelta(1))
        if start is None:
            start = replace(Start.of(self.site), peak_kw=self._earlier_peak_kw(day))
        given = self.site.grid.peak_so_far_kw
        return start if given is None else replace(start, peak_kw=given)

    def _earlier_peak_kw(self, day: dt.date) -> float:
        for number in range(day.day - 1, 1, -1):
            if start := self.state_at(
                midnight(day.replace(day=number), self.site.timezone), day.replace(day=number - 1)
            ):
                return start.peak_kw
        return 0.0

    def _open(self, path: Path) -> SitePlan | None:
        if path not in self._read:
            self._read[path] = None
            try:
                self._read[path] = Published.read(path).site_plan(self.site.name) if path.exists() else None
            except DAMAGE as error:
                self.warnings.append(f"{path} cannot be used ({error}), so this run goes without it.")
        return self._read[path]
