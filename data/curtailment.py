"""The store's record of when PV and wind were told to give less than they could, so that forecasts do not learn it."""

import datetime as dt
from collections.abc import Mapping
from itertools import pairwise
from pathlib import Path
from typing import Any

from filelock import FileLock

from ..models.forecast.curtailed import Cap
from .published import DAMAGE, curtailment_path, plan_path
from .store import Store, read_document, write_document


def record_run(path: Path, start: float, end: float, caps: Mapping[str, tuple[float, float]]) -> None:
    """Note an intraday run's period, and by curtailed source its cap and what it had available, in kW."""
    path.parent.mkdir(parents=True, exist_ok=True)
    with FileLock(path.with_name(".lock")):
        runs = {run["start"]: run for run in _document(path).get("runs", [])}
        runs[start] = {"start": start, "end": end, "caps": caps}
        write_document(path, {"runs": [runs[start] for start in sorted(runs)]})


def caps_before(store: Store, owner: str, site: str, first: dt.date, before: dt.datetime) -> list[Cap]:
    """From the day `first` on. A day on which control never ran is taken to have followed its plan."""
    caps: list[Cap] = []
    for folder in sorted(store.site_folder(owner).glob("????-??-??")):
        if first.isoformat() <= folder.name <= before.date().isoformat():
            caps += _caps_on(store, owner, site, dt.date.fromisoformat(folder.name))
    return [cap for cap in caps if cap.start < before.timestamp()]


def _caps_on(store: Store, owner: str, site: str, day: dt.date) -> list[Cap]:
    try:
        if not (runs := _document(curtailment_path(store, owner, site, day)).get("runs")):
            planned = _document(plan_path(store, owner, day)).get("sites", {}).get(site, {})
            return [Cap.model_validate(cap) for cap in planned.get("curtailed", ())]
        ends = [min(run["end"], later["start"]) for run, later in pairwise(runs)] + [runs[-1]["end"]]
        return [
            Cap(source=source, start=run["start"], end=end, cap_kw=cap_kw, available_kw=available_kw)
            for run, end in zip(runs, ends, strict=True)
            for source, (cap_kw, available_kw) in run["caps"].items()
        ]
    except (*DAMAGE, AttributeError):
        return []


def _document(path: Path) -> dict[str, Any]:
    try:
        return read_document(path)
    except DAMAGE:
        return {}
