"""How a policy treated each vehicle: how often its offer changed or paused, and what it left without."""

import json
from collections.abc import Mapping

import numpy as np
import pandas as pd

from ...assets.fleet.keys import Fleet
from ...assets.fleet.terms import VehicleTerms
from ...core.problem import Problem
from ...core.schedule import Schedule
from ...core.sessions import VehicleKey
from ...core.timeline import to_stamps

FEW_PAUSES = 3
"""Some cars give up after about five pauses, so a session should have no more than this."""
_LEAST_SHORT_KWH = 0.1
"""Half a kilometre. A vehicle that lacks less is not listed, though its energy is counted."""
_COUNTS = ["sessions", "sessions_short", "changes", "pauses", "often_paused"]
_SHORT = ["fleet", "session", "arrival", "departure", "wanted_kwh", "short_kwh"]


def sessions_by_day(
    truth: Problem, schedule: Schedule, handling: Mapping[VehicleKey, tuple[float, float]]
) -> pd.DataFrame:
    """A row for each day, of the sessions that end on it. `handling` has each one's changes and pauses.

    The column `left_short` lists, as JSON, those that lack energy which their charger could have given them.
    """
    timeline = truth.timeline
    counts = np.zeros((len(timeline.dates), len(_COUNTS)))
    short_by_day: list[list[list[object]]] = [[] for _ in timeline.dates]
    for fleet in truth.site.of(Fleet):
        charging, sessions = schedule.vehicles[fleet.name], truth.forecast.sessions[fleet.name]
        owed_kwh = np.maximum(VehicleTerms.of(truth, fleet, sessions).need_kwh, 0) * (not fleet.may_decline)
        short_kwh = owed_kwh - charging.per_vehicle(charging.gained_kwh(timeline, fleet))
        is_short = short_kwh >= _LEAST_SHORT_KWH
        changes, pauses = np.reshape(
            [handling.get((fleet.name, each), (0.0, 0.0)) for each in sessions.session], (-1, 2)
        ).T
        day = timeline.day_index[np.searchsorted(timeline.edges, sessions.departure) - 1]
        np.add.at(counts, day, np.column_stack([np.ones(len(day)), is_short, changes, pauses, pauses > FEW_PAUSES]))
        for row in np.flatnonzero(is_short):
            stay = sessions.arrival[row], sessions.departure[row]
            short_by_day[day[row]].append([fleet.name, sessions.session[row], *stay, owed_kwh[row], short_kwh[row]])
    return pd.DataFrame(counts, columns=_COUNTS).assign(left_short=[json.dumps(rows) for rows in short_by_day])


def left_short(days: pd.DataFrame, timezone: str) -> pd.DataFrame:
    """A row for each policy and session that it left short, the worst first."""
    listed = zip(days["policy"], days["site"], days["left_short"], strict=True)
    rows = [[policy, site, *row] for policy, site, text in listed for row in json.loads(text)]
    table = pd.DataFrame(rows, columns=["policy", "site", *_SHORT]).astype(dict.fromkeys(_SHORT[2:], float))
    times = {name: to_stamps(table[name].to_numpy(), timezone) for name in ("arrival", "departure")}
    return table.assign(**times).sort_values("short_kwh", ascending=False, kind="stable", ignore_index=True)
