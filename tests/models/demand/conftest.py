import datetime as dt

import numpy as np
import pytest

from chargeahead.models.assets.fleet.keys import Fleet
from chargeahead.models.core.timeline import Timeline
from chargeahead.models.demand import draw_days


@pytest.fixture
def draw():
    """Days of a fleet with the given demand table. The default day starts at instant 0."""

    def days(demand, count=1, *, seed=0, day=dt.date(1970, 1, 1), timezone="UTC", **keys):
        fleet = Fleet.model_validate({"name": "cars", "charger_kw": 50, "demand": demand, **keys})
        return draw_days(fleet, Timeline.of_day(day, timezone, 15), count, seed)

    return days


@pytest.fixture
def most_at_once():
    def count(sessions):
        # A millisecond after each arrival, so that rounding cannot overlap a driver with the one who takes over.
        moments = sessions.arrival[:, None] + 1e-3
        return int(np.sum((sessions.arrival <= moments) & (moments < sessions.departure), axis=1).max(initial=0))

    return count
