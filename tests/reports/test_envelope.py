import pytest

from chargeahead.models.assets.fleet.envelope import fleet_envelope


def envelope(plan):
    return (
        fleet_envelope(plan.problem, plan.schedule, plan.problem.site.fleets[0])
        .iloc[:5]
        .drop(columns="time")
        .to_dict("list")
    )


def test_vehicles_add_up_and_keep_their_energy_after_they_leave(by_hand):
    visits = [by_hand.visit("a", 0, 3, [0, 10, 5]), by_hand.visit("b", 1.5, 4, [0, 4])]
    assert envelope(by_hand.plan(visits, fleet={"charger_kw": 10})) == {
        "min_kw": [0, 0, 0, 0, 0],
        "max_kw": [10, 15, 20, 10, 0],
        "min_kwh": [0, 5, 15, 19, 19],
        "max_kwh": [10, 19, 19, 19, 19],
        "planned_kwh": [0, 10, 19, 19, 19],
    }


def test_a_v2g_vehicle_may_go_down_to_its_threshold_and_up_to_full(by_hand):
    car = by_hand.visit("a", 0, 4, [-5, 10], mode="v2g", capacity_kwh=50, soc_arrival=0.7)
    found = envelope(by_hand.plan([car], fleet={"charger_kw": 10, "discharge_kw": 10, "discharge_above_soc": 0.5}))
    assert found["min_kwh"] == pytest.approx([-10, -10, -5, 5, 5])
    assert found["max_kwh"] == pytest.approx([10, 15, 15, 5, 5])
    assert found["min_kw"] == [-10, -10, -10, -10, 0]


def test_a_rated_vehicle_has_no_choice_unless_it_may_be_declined(by_hand):
    car, fleet = (
        by_hand.visit("a", 0, 3, [10, 5], mode="rated", energy_kwh=12),
        {"charger_kw": 10, "charge_efficiency": 0.8},
    )
    found = envelope(by_hand.plan([car], fleet=fleet))
    assert found["min_kwh"] == found["max_kwh"] == pytest.approx([8, 12, 12, 12, 12])
    assert found["planned_kwh"] == pytest.approx([8, 12, 12, 12, 12])
    assert found["min_kw"] == found["max_kw"] == pytest.approx([10, 5, 0, 0, 0])
    declining = envelope(by_hand.plan([car], fleet={**fleet, "may_decline": True, "sell_price_per_kwh": 0.5}))
    assert declining["min_kwh"] == declining["min_kw"] == [0] * 5


def test_a_fleet_with_no_sessions_has_none(by_hand):
    assert set(map(tuple, envelope(by_hand.plan()).values())) == {(0,) * 5}
