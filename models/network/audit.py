"""Checks a schedule against the site's physical rules.

It shares no code with the optimiser, on purpose. The rules of each kind of asset are in that kind's own `audit.py`.
"""

from collections.abc import Iterable, Iterator

import numpy as np

from ..assets.registry import with_kinds
from ..core.audit import Audit
from ..core.commitments import moved
from ..core.days import Day
from ..core.problem import Problem
from ..core.schedule import SURPLUS, Schedule
from ..core.tolerances import AUDIT_TOLERANCE
from .circuit_audit import audit_circuits
from .points import asset_points, connection_point


def audit(problem: Problem, day: Day, schedule: Schedule, *, whole: bool = True) -> list[str]:
    """Each rule that `schedule` breaks on `day`. Without `whole` it is a few steps of a day that goes on."""
    site = problem.site
    examined = Audit(problem, day, schedule, whole)
    if missing := [name for name in ("grid", *(asset.name for asset in site.assets)) if name not in schedule.power_kw]:
        return [f"{name}: it has no power in the schedule" for name in missing]
    rules: list[Iterable[str]] = [_balance(examined), _limits(examined), _import_ramp(examined), _other_rows(examined)]
    rules += [audit_circuits(examined)] if site.has_circuits else []
    rules += [kind.audit(asset, examined) for asset, kind in with_kinds(site)]
    return [fault for rule in rules for fault in rule]


def _balance(examined: Audit) -> Iterator[str]:
    power_kw = examined.schedule.power_kw
    others_kw = sum(kw for name, kw in power_kw.items() if name != "grid")
    adds_up = np.abs(power_kw["grid"] - others_kw) <= AUDIT_TOLERANCE
    yield from examined.where("grid", "it is not the sum of the other assets", ~adds_up)
    yield from examined.direction("grid")


def _limits(examined: Audit) -> Iterator[str]:
    power_kw = examined.schedule.power_kw
    site, known = examined.problem.site, examined.problem.known
    for point in (connection_point(known), *asset_points(site, known)):
        weights = point.weights or {"grid": 1.0}
        through_kw = np.sum([weight * power_kw[name] for name, weight in weights.items()], axis=0)
        yield from examined.within(point.name, "power", point.lowest_kw, through_kw, point.highest_kw)


def _import_ramp(examined: Audit) -> Iterator[str]:
    """The import keeps to its ramp limit. Only in the first step may a limit on import force it down faster."""
    problem = examined.problem
    if rate := problem.site.grid.import_ramp_kw_per_hour:
        bought_kw = np.maximum(examined.schedule.power_kw["grid"], 0)
        limit_kw = problem.known.grid.import_limit_kw
        before_kw = bought_kw[0] if problem.start.import_kw is None else max(problem.start.import_kw, 0)
        change_kw = np.diff(bought_kw, prepend=before_kw)
        too_fast = np.abs(change_kw) > rate * examined.ramp_hours + AUDIT_TOLERANCE
        is_forced = np.any(np.diff(limit_kw) < 0) or bought_kw[0] >= limit_kw[0] - AUDIT_TOLERANCE
        too_fast[0] &= not (change_kw[0] < 0 and is_forced)
        yield from examined.where("grid", "import ramps too fast", too_fast)


def _other_rows(examined: Audit) -> Iterator[str]:
    """The rows of the schedule that belong to no asset: moved load, and power that nothing takes."""
    power_kw = examined.schedule.power_kw
    for name in (asset.name for asset in examined.problem.site.assets if moved(asset.name) in power_kw):
        there_kw = np.maximum(examined.day.power_kw.get(name, power_kw[name]), 0)
        too_much = power_kw[moved(name)] < -there_kw - AUDIT_TOLERANCE
        yield from examined.where(name, "more is moved away than there is", too_much)
    if SURPLUS in power_kw:
        yield from examined.within(SURPLUS, "power", 0, power_kw[SURPLUS], np.inf)
