import numpy as np
from pytest import approx

from chargeahead.models.simulation.studies.settlement import Declaration, draw_errors


def two_hours(pv_error=(0, 0), charging_error=(0, 0), pv_used=(100, 0)):
    """100 kW of PV at a price of 1, then 50 kW of charging at a price of 2."""
    given = [(1, 2), (1, 1), (100, 0), (0, 50), pv_error, charging_error, pv_used]
    return Declaration(*np.array(given, dtype=float))


def test_more_is_bought_dear_and_less_is_sold_cheap():
    adverse = np.array([[0.1, 0.1], [-0.1, -0.1]])
    assert two_hours().compensation(-adverse, adverse) == approx([1.5 * (10 + 2 * 5), -0.5 * (10 + 2 * 5)])


def test_errors_are_settled_against_the_declared_day():
    worst = two_hours(pv_error=(-15, 0), charging_error=(0, 5), pv_used=(85, 0))
    adverse = np.array([[0.0, 0.0], [0.1, 0.1]])
    assert worst.compensation(-adverse, adverse) == approx([-0.5 * (15 + 2 * 5), -0.5 * 5])


def test_curtailed_sun_covers_an_error():
    pv = np.array([[0.1, 0], [-0.02, 0], [-0.1, 0]])
    assert two_hours(pv_used=(95, 0)).compensation(pv, 0 * pv) == approx([0, 0, 1.5 * 5])


def test_exactly_so_many_hours_of_the_day_are_wrong():
    pv, charging = draw_errors(np.random.default_rng(0), 10, 26, 24, 6, symmetric=False)
    assert pv.sum(axis=1) == approx([-0.6] * 10)
    assert charging.sum(axis=1) == approx([0.6] * 10)
    assert not pv[:, 24:].any()
    assert (pv != -charging).any()
    pv, _ = draw_errors(np.random.default_rng(0), 10, 24, 24, 6, symmetric=True)
    assert np.abs(pv).sum(axis=1) == approx([0.6] * 10)
    assert pv.sum(axis=0) == approx(np.zeros(24))
