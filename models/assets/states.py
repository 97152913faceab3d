"""The assets' states, each kind asked in turn: when a site begins, after a schedule, and after its file has changed."""

from dataclasses import replace

import numpy as np

from ..core.problem import Problem
from ..core.schedule import Schedule
from ..core.schema.site import Site
from ..core.start import Start
from ..core.timeline import local
from .questions import Followed
from .registry import with_kinds


def initial_start(site: Site) -> Start:
    """As the site file gives it."""
    states = {asset.name: kind.initial_state(asset) for asset, kind in with_kinds(site)}
    return Start(_known(states), site.grid.peak_so_far_kw or 0.0)


def backtest_start(site: Site, peak_kw: float) -> Start:
    return Start(_known({asset.name: kind.backtest_state(asset) for asset, kind in with_kinds(site)}), peak_kw)


def fitted_to(site: Site, start: Start) -> Start:
    """A start that was stored for an earlier version of the site file, with the assets that the site has now."""
    states = {}
    for asset, kind in with_kinds(site):
        state = start.assets.get(asset.name)
        is_of_this_kind = kind.state_type and isinstance(state, kind.state_type)
        states[asset.name] = kind.fitted_state(asset, state) if is_of_this_kind else kind.initial_state(asset)
    return replace(start, assets=_known(states))


def state_at(problem: Problem, schedule: Schedule, instant: float) -> Start:
    """The state at an instant of the schedule, if it is followed from the problem's start."""
    followed = Followed(problem, schedule, instant)
    timeline = schedule.timeline
    if not followed.steps:
        return problem.start
    states = {asset.name: kind.state_at(asset, followed) for asset, kind in with_kinds(problem.site)}
    now, first = local(instant, timeline.timezone), local(timeline.start, timeline.timezone)
    months = (now.year - first.year) * 12 + now.month - first.month
    grid_kw = schedule.power_kw["grid"][: followed.steps]
    this_month = timeline.month_index[: followed.steps] == months
    peak_kw = np.max(grid_kw[this_month], initial=0 if months else problem.start.peak_kw)
    return Start(_known(states), float(peak_kw), float(grid_kw[-1]))


def _known(states: dict[str, object]) -> dict[str, object]:
    return {name: state for name, state in states.items() if state is not None}
