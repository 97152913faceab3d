"""The five papers' case studies: which solves and replays each needs, what is measured on them, and its tables."""

from ...core.errors import BadInput
from . import aggregator, highway, microgrid, station, workplace
from .design import Study

STUDIES: dict[str, Study] = {
    "microgrid": microgrid.STUDY,
    "aggregator": aggregator.STUDY,
    "highway": highway.STUDY,
    "station": station.STUDY,
    "workplace": workplace.STUDY,
}
"""By the name of the example that each runs on."""


def study_named(name: str) -> Study:
    if name not in STUDIES:
        raise BadInput(f"There is no study named {name!r}. Use one of {', '.join(STUDIES)}.")
    return STUDIES[name]
