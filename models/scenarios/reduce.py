"""From many generated days to a few that stand for them. A kept day is whole: its PV, load and sessions together."""

from collections.abc import Sequence

import numpy as np

from ..assets.fleet.keys import Fleet
from ..assets.fleet.stays import arrival_profile_kw
from ..core.arrays import Floats, sum_by
from ..core.days import Day, Outlook, Scenarios
from ..core.schema.demands import Demands
from ..core.schema.settings import ReductionSettings
from ..core.timeline import Timeline
from .forward import reduce_forward
from .fuzzy import reduce_fuzzy
from .medoids import reduce_medoids


def reduce_scenarios(
    scenarios: Scenarios, outlook: Outlook, site: Demands, settings: ReductionSettings, seed: int
) -> Scenarios:
    """The reduced set. Its quality always has `distance_kw`: how far, on average, a day is from its stand-in."""
    days, probabilities = (*scenarios.days, outlook.forecast), scenarios.probabilities
    features = day_features(days, outlook.timeline, site)
    generated, forecast = features[:-1], features[-1]
    match settings.reducer:
        case "fuzzy":
            selection = reduce_fuzzy(generated, probabilities, forecast, settings.keep, np.random.default_rng(seed))
        case "medoids":
            selection = reduce_medoids(generated, probabilities, settings.keep)
        case "forward":
            selection = reduce_forward(generated, probabilities, settings.keep)
    moved_kw = np.linalg.norm(generated - features[selection.kept[selection.stands_for]], axis=1)
    return Scenarios(
        days=tuple(days[row] for row in selection.kept),
        probabilities=sum_by(selection.stands_for, probabilities, len(selection.kept)),
        labels=selection.labels,
        samples=scenarios.samples,
        quality={"distance_kw": float(probabilities @ moved_kw), **selection.quality},
    )


def day_features(days: Sequence[Day], timeline: Timeline, site: Demands) -> Floats:
    """A row per day: every power series and each fleet's charge-on-arrival profile, end to end.

    All stay in kW, so an asset counts by how much power it can surprise with. Steps are weighted so that the distance
    between two rows is a root mean square over time.
    """
    series = [
        *(np.array([day.power_kw[name] for day in days]) for name in days[0].power_kw),
        *(
            np.array([arrival_profile_kw(fleet, day.sessions[fleet.name], timeline) for day in days])
            for fleet in site.of(Fleet)
        ),
    ]
    weight = np.sqrt(timeline.hours / timeline.hours.sum())
    return np.hstack([kw * weight for kw in series]) if series else np.zeros((len(days), 1))
