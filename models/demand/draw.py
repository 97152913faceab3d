"""From a fleet's demand model to days of sessions."""

import numpy as np

from ..assets.fleet.demand_keys import Commuters, Highway, Station, Workplace
from ..assets.fleet.keys import Fleet
from ..core.errors import BadInput
from ..core.sessions import Sessions
from ..core.timeline import Timeline
from .clock import WallClock
from .commuters import draw_commuters
from .highway import draw_highway
from .station import draw_station
from .workplace import draw_workplace


def draw_days(fleet: Fleet, timeline: Timeline, count: int, seed: int) -> list[Sessions]:
    """`count` independent draws of the sessions that arrive in the timeline's local day, each in order of arrival.

    Fleets of different names differ under one seed, except that the areas of a highway share its traffic. Fleets
    of different streams always differ.
    """
    if fleet.demand is None:
        raise BadInput(f"fleet {fleet.name!r} has no demand model to draw from. Give it a demand table.")
    if count == 0:
        return []
    clock = WallClock(timeline.day, timeline.timezone)
    stream = (fleet.demand_stream,) if fleet.demand_stream else ()
    rng = np.random.default_rng(np.random.SeedSequence([seed, *fleet.name.encode()], spawn_key=stream))
    match fleet.demand:
        case Commuters():
            return draw_commuters(fleet.demand, fleet, clock, count, rng)
        case Workplace():
            return draw_workplace(fleet.demand, fleet, clock, count, rng)
        case Station():
            return draw_station(fleet.demand, fleet, clock, count, rng)
        case Highway():
            return draw_highway(fleet.demand, fleet, clock, count, seed, stream)
