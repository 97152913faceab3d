"""The series that the link needs from the site file: every limit, and the forecasts that are supplied for loads."""

import datetime as dt
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np

from ...data.ingest import read_all, sources_of, to_inputs
from ...models.assets.series import known_from_rows
from ...models.core.arrays import Floats
from ...models.core.schema.site import Site
from ...models.core.schema.state import ImposedLimit
from ...models.core.timeline import DAY, Timeline, local
from ...models.network.imposed import with_imposed
from ...models.network.wiring import Rows

_LIMIT_KEYS = ("limit_kw", "limit_amps")
_NOTICE_SECONDS = 30.0
"""A limit that is about to fall holds this long before, so that the vehicles are down in time."""


@dataclass(frozen=True, eq=False)
class KnownAhead:
    timeline: Timeline
    """By the minute, until a day from when it was read. Beyond that, its last values hold."""
    rows: Rows
    forecast_kw: Mapping[str, Floats]

    @classmethod
    def read(cls, site: Site, now: float, imposed: Iterable[ImposedLimit] = ()) -> "KnownAhead":
        day = local(now, site.timezone).date()
        timeline = Timeline.of_day(day, site.timezone, 1, now + DAY)
        timeline = timeline.with_edges(timeline.edges[timeline.step_at(now) :])
        series = {key: one for key, one, _ in site.series()}
        # Where a supplied forecast is all that is known of a load, it has to do until there are set-points.
        forecasts = {f"{load.name}.forecast_kw": load.name for load in site.fixed_loads if load.forecast_kw is not None}
        wanted = [key for key in series if key.endswith(_LIMIT_KEYS) or key in forecasts]
        sources = sources_of(site, "prices") | sources_of(site, "load")
        readings = read_all(
            {key: sources[key] for key in wanted if key in sources}, site.timezone, day, day + dt.timedelta(1)
        )
        inputs = to_inputs({key: reading.frame for key, reading in readings.items()})
        values: dict[str, Floats] = {key: np.zeros(len(timeline)) for key in series}
        for key in wanted:
            if key in forecasts:
                values[key] = np.nan_to_num(inputs.sample(key, series[key], timeline, site.holidays))
            else:
                values[key], _ = inputs.sample_or_repeat(key, series[key], timeline, site.holidays)
        rows = Rows.of(site, with_imposed(site, known_from_rows(site, values), timeline, imposed, now))
        return cls(timeline, rows, {name: values[key] for key, name in forecasts.items()})

    def limits(self, now: float) -> tuple[Floats, Floats]:
        """The lowest and the highest of each row."""
        steps = [self._step(now), self._step(now + _NOTICE_SECONDS)]
        return self.rows.lowest[steps].max(axis=0), self.rows.highest[steps].min(axis=0)

    def forecasts(self, now: float) -> dict[str, float]:
        return {name: float(kw[self._step(now)]) for name, kw in self.forecast_kw.items()}

    def _step(self, now: float) -> int:
        return int(np.clip(self.timeline.edges.searchsorted(now, "right") - 1, 0, len(self.timeline) - 1))
