"""The store's record of when PV and wind were told to give less than they could, so that forecasts do not learn it."""

import datetime as dt
from collections.abc import Mapping
from itertools import pairwise
from pathlib import Path

from filelock import FileLock

from ..models.forecast.curtailed import Cap
from .documents import CappedPeriod, CurtailmentRecord
from .published import DAMAGE, Published, curtailment_path, plan_path
from .store import Store, read_document, write_document


def record_run(path: Path, start: float, end: float, caps: Mapping[str, tuple[float, float]]) -> None:
    """Note an intraday run's period, and by curtailed source its cap and what it had available, in kW."""
    path.parent.mkdir(parents=True, exist_ok=True)
    with FileLock(path.with_name(".lock")):
        runs = {run.start: run for run in _recorded_runs(path)}
        runs[start] = CappedPeriod(start=start, end=end, caps=dict(caps))
        record = CurtailmentRecord(runs=tuple(sorted(runs.values(), key=lambda run: run.start)))
        write_document(path, record.model_dump())


def caps_before(store: Store, owner: str, site: str, first: dt.date, before: dt.datetime) -> list[Cap]:
    """The site's caps from the day `first` on. A day on which control never ran is taken to have followed its plan."""
    caps: list[Cap] = []
    for folder in sorted(store.site_folder(owner).glob("????-??-??")):
        if first.isoformat() <= folder.name <= before.date().isoformat():
            caps += _caps_on(store, owner, site, dt.date.fromisoformat(folder.name))
    return [cap for cap in caps if cap.start < before.timestamp()]


def _caps_on(store: Store, owner: str, site: str, day: dt.date) -> list[Cap]:
    runs = _recorded_runs(curtailment_path(store, owner, site, day))
    if not runs:
        return _planned_caps(plan_path(store, owner, day), site)
    # A run's caps end early if the next run replaces them.
    ends = [min(run.end, later.start) for run, later in pairwise(runs)] + [runs[-1].end]
    return [
        Cap(source=source, start=run.start, end=end, cap_kw=cap_kw, available_kw=available_kw)
        for run, end in zip(runs, ends, strict=True)
        for source, (cap_kw, available_kw) in run.caps.items()
    ]


def _recorded_runs(path: Path) -> tuple[CappedPeriod, ...]:
    """Empty if the record is missing or damaged."""
    try:
        return CurtailmentRecord.of(read_document(path)).runs
    except DAMAGE:
        return ()


def _planned_caps(path: Path, site: str) -> list[Cap]:
    """Empty if the plan is missing or damaged."""
    try:
        planned = Published.read(path).planned_site(site)
    except DAMAGE:
        return []
    return list(planned.curtailed) if planned else []
