import datetime as dt

import numpy as np
import pytest
from pydantic import ValidationError

from chargeahead.models.assets.fleet.keys import Fleet
from chargeahead.models.assets.fleet.stays import Stays
from chargeahead.models.core.errors import BadInput
from chargeahead.models.core.sessions import Sessions
from chargeahead.models.core.timeline import Timeline, to_stamps

MODELS = [{"model": "commuters"}, {"model": "workplace"}, {"model": "station"}, {"model": "highway", "area": 5}]
every_model = pytest.mark.parametrize("demand", MODELS, ids=lambda demand: demand["model"])
CLOCK_CHANGES = [
    (dt.date(2026, 3, 29), "Europe/Berlin"),
    (dt.date(2026, 10, 25), "Europe/Berlin"),
    (dt.date(2026, 9, 6), "America/Santiago"),  # skips the hour after midnight
]


@every_model
@pytest.mark.parametrize(("day", "timezone"), CLOCK_CHANGES)
def test_sessions_arrive_in_the_day_and_can_be_served(draw, demand, day, timezone):
    fleet = Fleet(name="cars", charger_kw=22, charge_efficiency=0.9)
    for sessions in draw(demand, 3, day=day, timezone=timezone, charger_kw=22, charge_efficiency=0.9):
        assert set(to_stamps(sessions.arrival, timezone).date) == {day}
        assert (sessions.departure > sessions.arrival).all()
        assert len(set(sessions.session)) == len(sessions)
        stays = Stays.of(fleet, sessions, Timeline.of_day(day, timezone, 15, until=sessions.departure.max()))
        assert 0.9 * stays.per_vehicle(stays.at_once_kw * stays.hours) == pytest.approx(sessions.energy_kwh, abs=1e-6)


@pytest.mark.parametrize(("day", "timezone"), CLOCK_CHANGES)
def test_drivers_keep_to_the_wall_clock(draw, day, timezone):
    punctual = {"model": "workplace", "arrival_sd_hours": 0, "departure_sd_hours": 0}
    (sessions,) = draw(punctual, day=day, timezone=timezone)
    assert set(to_stamps(sessions.arrival, timezone).time) == {dt.time(8)}
    assert set(to_stamps(sessions.departure, timezone).time) == {dt.time(18)}


@every_model
def test_a_seed_fixes_the_days_and_days_differ(draw, demand):
    first, again, other = (draw(demand, 2, seed=seed) for seed in (1, 1, 2))
    assert Sessions.join(first).to_frame().equals(Sessions.join(again).to_frame())
    assert not np.array_equal(first[0].arrival, other[0].arrival)
    assert not np.array_equal(first[0].arrival, first[1].arrival)


@every_model
def test_fleets_differ_by_name_except_on_a_shared_road(draw, demand):
    (north,), (south,) = draw(demand, name="north"), draw(demand, name="south")
    assert np.array_equal(north.arrival, south.arrival) == (demand["model"] == "highway")


def test_a_fleet_with_no_model_is_refused(draw):
    with pytest.raises(BadInput, match="'cars' has no demand model"):
        draw(None)


@pytest.mark.parametrize(
    ("demand", "message"),
    [
        ({"model": "taxis"}, 'model = "commuters"'),
        ({"vehicles": 3}, 'model = "commuters"'),
        ("workplace", 'model = "commuters"'),
        ({"model": "commuters", "modes": {"rated": 0.5, "v2g": 0.4}}, "rated, adjustable and v2g sum to 0.9"),
        ({"model": "workplace", "departure_hour": 6}, "departure_hour 6 is not after arrival_hour 8"),
        ({"model": "workplace", "soc_target": 0.3}, "soc_arrival 0.4 is above soc_target 0.3"),
        ({"model": "station", "hourly_shares": [0.5, 0.5]}, "hourly_shares\n.*has 2 values"),
        ({"model": "station", "hourly_shares": [0.1] * 24}, "hourly_shares\n.*sum to 2.4"),
        ({"model": "station", "duration_minutes": 5}, "shortest_minutes 7.5 is above duration_minutes 5"),
        ({"model": "highway", "area": 13}, "area is 13, but area_km has 12"),
        ({"model": "highway", "area": 1, "piles": [4]}, "piles has 1 values for 12 areas"),
        ({"model": "highway", "area": 1, "area_km": [80, 40], "piles": [1, 1]}, "area_km\n.*must rise"),
        ({"model": "highway", "area": 1, "area_km": [700], "piles": [1]}, "area_km must lie between"),
        ({"model": "highway", "area": 1, "toll_km": [0, 640]}, "trips must have 2 rows of 2"),
        ({"model": "highway", "area": 1, "toll_km": [0, 640], "trips": [[0, 0.5], [0.5, 0]]}, "later toll station"),
        ({"model": "highway", "area": 1, "toll_km": [0, 640], "trips": [[0, 0.5], [0, 0]]}, "trips sum to 0.5"),
    ],
)
def test_contradictions_are_named(draw, demand, message):
    with pytest.raises(ValidationError, match=message):
        draw(demand)
