"""Scenarios that the user supplies, used as given."""

import numpy as np
import pandas as pd

from ..core.days import Day, Outlook, Scenarios
from ..core.errors import BadInput
from ..core.schema.demands import Demands
from ..core.trace import Trace

_FIXED_COLUMNS = ("scenario", "probability", "time", "end")
"""Every other column names an asset."""


def given_scenarios(table: pd.DataFrame, source: str, site: Demands, outlook: Outlook) -> Scenarios:
    """An asset without a column follows its forecast, and so does every asset after midnight where the file ends."""
    timeline, forecast = outlook.timeline, outlook.forecast
    columns = [column for column in table if column not in _FIXED_COLUMNS]
    if unknown := [column for column in columns if column not in forecast.power_kw]:
        choices = ", ".join(forecast.power_kw) or "none"
        raise BadInput(
            *(
                f"{source}: column {name!r} is no load, PV or wind of {site.name} ({choices}). Rename or remove it."
                for name in unknown
            )
        )
    days, probabilities, labels = [], [], []
    for label, rows in table.groupby("scenario", sort=False):
        power = dict(forecast.power_kw)
        for name in columns:
            kw = Trace.from_frame(rows.assign(value=rows[name])).mean(timeline.edges[:-1], timeline.edges[1:])
            if not (usable := (kw >= 0) | (np.isnan(kw) & (timeline.day_index > 0))).all():
                when = timeline.label(timeline.edges[np.argmin(usable)])
                raise BadInput(
                    f"{source}: scenario {label} has no value of 0 or more for {name} at {when}. Cover the whole day."
                )
            power[name] = np.where(np.isnan(kw), power[name], kw)
        days.append(Day(power, forecast.sessions))
        probabilities.append(rows["probability"].iloc[0])
        labels.append(f"scenario {label}")
    return Scenarios(tuple(days), np.array(probabilities) / sum(probabilities), tuple(labels), len(days))
