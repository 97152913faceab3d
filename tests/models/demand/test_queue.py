import numpy as np
import pytest

from chargeahead.models.demand.queue import start_times

NEVER = np.inf


@pytest.mark.parametrize(
    ("patience", "starts"),
    [(NEVER, [6, 0, NEVER, 1, 8, 20]), (4.0, [6, 0, NEVER, 1, NEVER, 20]), (0.0, [NEVER, 0, NEVER, 1, NEVER, 20])],
)
def test_two_chargers_by_hand(patience, starts):
    arrival, duration = np.array([[2, 0, NEVER, 1, 3, 20]]), np.array([[2.0, 10, 1, 5, 4, 1]])
    assert start_times(arrival, duration, 2, patience).tolist() == [starts]


def test_waiting_matches_the_m_m_1_queue():
    rng = np.random.default_rng(0)
    arrival = rng.exponential(2, (200, 1000)).cumsum(axis=1)
    start = start_times(arrival, rng.exponential(1, arrival.shape), 1, NEVER)
    assert (start - arrival).mean() == pytest.approx(1, rel=0.04)  # ρ / (μ − λ)
