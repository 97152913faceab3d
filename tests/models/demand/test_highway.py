from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy import stats

from chargeahead.models.core.errors import BadInput
from chargeahead.models.core.sessions import Sessions
from chargeahead.models.demand import highway

PILES = (5, 7, 13, 14, 11, 20, 16, 14, 17, 12, 10, 10)
# Every 100 km take 80% of the battery, so every vehicle stops at every area that it passes.
THIRSTY = {
    "model": "highway",
    "vehicles": 100,
    "toll_km": [0, 250],
    "trips": [[0, 1], [0, 0]],
    "area_km": [100, 200],
    "piles": [100, 100],
    "capacity_kwh": 25,
    "consumption_kwh_per_km": 0.2,
    "consumption_sd": 0,
    "prepared_share": 1,
    "hourly_shares": [1] + [0] * 23,
}


def test_charging_probability():
    soc = np.array([0, 0.3, 0.4, 0.5, 0.75, 1])
    assert highway.charging_probability(soc) == pytest.approx([1, 1, 0.93, 0.84, 0.21, 0])


def test_first_area_matches_the_integral_over_entry_charge(draw):
    road = {"model": "highway", "area": 1, "vehicles": 5000, "piles": [5000] * 12, "consumption_sd": 0}
    cars = Sessions.join(draw(road, 20))

    def stops(entry):
        soc = entry - 40 * 0.15 / 55
        return 1 if soc <= 0.3 else 1.09 - soc**2 if soc <= 0.5 else 3.36 * (soc - 1) ** 2

    # Table 4 sends 27% of the vehicles from the first toll station.
    share = 0.27 * (0.3 * stops(0.9) + 0.7 * stats.norm(0.7, 0.1).expect(stops, lb=0, ub=1.3, points=[0.41, 0.61]))
    assert len(cars) / 100_000 == pytest.approx(share, rel=0.03)


def test_energy_charged_is_energy_driven(draw):
    (first,), (second,) = (draw({**THIRSTY, "area": area}) for area in (1, 2))
    assert first.energy_kwh == pytest.approx(np.full(100, 2.5 + 20))  # they entered at 90%
    assert second.energy_kwh == pytest.approx(np.full(100, 20))


def test_a_queue_delays_the_next_area(draw):
    road = {**THIRSTY, "vehicles": 20, "piles": [1, 20], "patience_minutes": 0}
    (first,), (second,) = (draw({**road, "area": area}) for area in (1, 2))
    assert len(first) == 20  # too empty to drive on
    assert first.arrival[1:] == pytest.approx(first.departure[:-1])
    assert second.arrival == pytest.approx(first.departure + 3600)


def test_impatient_drivers_charge_further_on(draw):
    road = {"model": "highway", "piles": [1] + [100] * 11}
    patient, hurried = (
        Sessions.join(draw({**road, "area": 2, **keys}, 5)) for keys in ({"piles": [100] * 12}, {"patience_minutes": 0})
    )
    assert hurried.energy_kwh.sum() > 1.3 * patient.energy_kwh.sum()


def test_late_traffic_charges_in_the_small_hours(draw):
    (cars,) = draw({**THIRSTY, "area": 1, "hourly_shares": [0] * 23 + [1]})
    assert len(cars) == 100
    assert cars.arrival.max() < 3600


def test_areas_share_one_simulation_and_keep_to_their_piles(draw, most_at_once):
    highway.simulate_road.cache_clear()
    with ThreadPoolExecutor(4) as pool:
        areas = list(pool.map(lambda area: draw({"model": "highway", "area": area, "vehicles": 5000}), range(1, 13)))
    assert highway.simulate_road.cache_info().misses == 1
    assert tuple(most_at_once(cars) for (cars,) in areas) == PILES


def test_batches_fill_every_day(draw, monkeypatch):
    monkeypatch.setattr(highway, "_BATCH_VEHICLES", 200)
    days = draw({**THIRSTY, "area": 1}, 5)
    assert [len(cars) for cars in days] == [100] * 5
    assert len({cars.arrival[0] for cars in days}) == 5


def test_chargers_must_agree_with_the_road(draw):
    with pytest.raises(BadInput, match=r"chargers is 9, but demand\.piles gives area 2 7"):
        draw({"model": "highway", "area": 2}, chargers=9)
