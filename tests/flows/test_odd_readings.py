"""One odd reading gets a warning, and never stops the rest of the site."""

import json
import math

import numpy as np
import pytest
from operated import CARS, at, car, plan, skip_charts, steer, write_site

from chargeahead.models.core.errors import BadInput

ROOF = '[[pv]]\nname = "roof"\nforecast_kw = { time_of_use = { "00:00" = 0, "08:00" = 30, "18:00" = 0 } }\n'
TURBINE = '[[generators]]\nname = "turbine"\nmin_kw = 2\nmax_kw = 5\ncost_per_kwh = 0.9\n'
PUMPS = '[[shiftable_loads]]\nname = "pumps"\npreferred_kw = 2\nmax_kw = 4\n'
EVERY_KIND = CARS + ROOF + TURBINE + PUMPS
URGENT = car(at(23), 11, "urgent")


@pytest.fixture(autouse=True)
def _no_charts(monkeypatch):
    skip_charts(monkeypatch)


def with_other(**changes):
    return {"vehicles": [URGENT, {**car(at(30), 5, "other"), **changes}]}


@pytest.mark.parametrize(
    ("reading", "named", "setpoint"),
    [
        ({"measured_kw": {"hall": math.nan}}, "measured_kw.hall", ("hall", 10)),
        ({"measured_kw": {"hall": "unavailable"}}, "measured_kw.hall", ("hall", 10)),
        ({"measured_kw": {"hall": -40}}, "measured_kw.hall", ("hall", 10)),
        ({"measured_kw": {"hall": 65535}}, "measured_kw.hall", ("hall", 10)),
        ({"measured_kw": {"roof": -1.5}}, "measured_kw.roof", ("roof", 0)),
        ({"measured_kw": {"roof": 32767}}, "measured_kw.roof", ("roof", 0)),
        ({"measured_kw": {"grid": -math.inf}}, "measured_kw.grid", ("hall", 10)),
        ({"measured_kw": {"grid": 10**400}}, "measured_kw.grid", ("hall", 10)),
        ({"batteries": {"battery": {"soc": 55}}}, "batteries.battery.soc", None),
        ({"batteries": {"battery": {"soc": None}}}, "batteries.battery.soc", None),
        ({"batteries": {"battery": None}}, "batteries.battery.soc", None),
        ({"generators": {"turbine": {"on": False, "kw": 900}}}, "generators.turbine.kw", ("turbine", 0)),
        ({"generators": {"turbine": {"on": None}}}, "generators.turbine.on", ("turbine", 0)),
        ({"shiftable_loads": {"pumps": {"owed_kwh": math.nan}}}, "pumps.owed_kwh", None),
        ({"peak_so_far_kw": -3}, "peak_so_far_kw", None),
        ({"peak_so_far_kw": 40000}, "peak_so_far_kw", None),
        (with_other(remaining_kwh=-0.2), '"other"].remaining_kwh', ("cars", 11)),
        (with_other(remaining_kwh=math.nan), '"other"].remaining_kwh', ("cars", 22)),
        (with_other(remaining_kwh=5e6), '"other"].remaining_kwh', ("cars", 22)),
        (with_other(soc=1.02, capacity_kwh=0, max_kw=-1, connector=0), '"other"].max_kw', None),
        (with_other(departure="1970-01-01T00:00:00Z"), '"other"].departure', ("cars", 16)),
        (with_other(departure=None), '"other"].departure', ("cars", 16)),
    ],
)
def test_an_odd_reading_is_named_and_the_rest_is_controlled(tmp_path, reading, named, setpoint):
    summary = steer(write_site(tmp_path, more=EVERY_KIND), at(22), **{"vehicles": [URGENT], **reading})
    assert (summary.controller, summary.vehicles_kw["urgent"]) == ("economic", pytest.approx(11))
    assert any(named in warning for warning in summary.warnings)
    if setpoint:
        assert summary.setpoints_kw[setpoint[0]] == pytest.approx(setpoint[1], abs=0.01)


@pytest.mark.parametrize(("soc", "kw"), [(1.01, -10), (-0.01, 0)])
def test_a_state_of_charge_just_outside_its_range_is_clamped(tmp_path, soc, kw):
    assert steer(write_site(tmp_path), at(18), soc).setpoints_kw["battery"] == kw


def test_a_vehicle_whose_need_is_unknown_takes_nothing_from_one_that_has_a_promise(tmp_path):
    site = write_site(tmp_path, more=CARS + "limit_kw = 11")
    assert steer(site, at(22), 0.5, **with_other(remaining_kwh=None)).vehicles_kw == {"urgent": 11, "other": 0}


@pytest.mark.parametrize(
    ("state", "named"),
    [
        ({"measured_kw": {"hall": "high"}}, "measured_kw.hall"),
        ({"measured_kw": {"hal": 3}}, "'hal'"),
        ({"batteries": {"battery": 0.5}}, "batteries.battery"),
        ({"batteries": {"battery": {"sco": 0.5}}}, "sco"),
        ({"vehicles": [{"session": "van"}]}, "fleet"),
        ({"vehicles": {"van": 3}}, "vehicles"),
    ],
)
def test_a_malformed_state_is_still_refused(tmp_path, state, named):
    with pytest.raises(BadInput, match=named):
        steer(write_site(tmp_path, more=CARS), at(22), **state)


def random_state(rng, hour):
    odd = [math.nan, math.inf, None, "unknown", -1.5, -0.01, -400, 0, 1.01, 55, 255, 65535, 3.4e38]

    def reading(low, high):
        return odd[rng.integers(len(odd))] if rng.random() < 0.35 else round(rng.uniform(low, high), 3)

    vehicles = [
        car(
            at(hour + rng.uniform(-1, 9)),
            reading(0, 40),
            f"van-{number}",
            mode=str(rng.choice(["rated", "adjustable", "v2g"])),
            soc=reading(0, 1),
            capacity_kwh=reading(40, 80),
            max_kw=reading(3, 22),
        )
        for number in range(rng.integers(5))
    ]
    return {
        "batteries": {"battery": {"soc": reading(0, 1)}},
        "generators": {"turbine": {"on": bool(rng.random() < 0.5), "kw": reading(2, 5), "for_hours": reading(0, 3)}},
        "shiftable_loads": {"pumps": {"owed_kwh": reading(-3, 3)}},
        "measured_kw": {"hall": reading(5, 60), "roof": reading(0, 35), "grid": reading(0, 130)},
        "vehicles": vehicles,
        "peak_so_far_kw": reading(10, 80),
    }


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.slow
def test_random_states_with_odd_readings_always_get_setpoints_that_the_site_can_carry(tmp_path, seed):
    rng = np.random.default_rng(seed)
    fleet = CARS + f"discharge_kw = 7\nmin_charge_kw = {4.14 * (seed % 2)}\n"
    site = write_site(tmp_path, "peak_price_per_kw = 5\nexport_limit_kw = 10", fleet + ROOF + TURBINE + PUMPS)
    plan(site)
    for hour in np.sort(rng.uniform(0, 1.5, 6)) + rng.uniform(0, 22):
        state, controller = random_state(rng, hour), str(rng.choice(["economic", "track", "adjust"]))
        summary = steer(site, at(round(hour * 60) / 60), None, controller, **state)
        kw, why = summary.setpoints_kw, json.dumps([state, summary.warnings])
        # The controller's own answer is published only if it has passed the audit.
        assert summary.controller == controller, why
        assert kw["grid"] == pytest.approx(sum(kw.values()) - kw["grid"], abs=0.01), why
        assert kw["cars"] == pytest.approx(sum(summary.vehicles_kw.values()), abs=0.01), why
        assert -10.01 <= kw["grid"] <= 100.01, why
        assert abs(kw["battery"]) <= 10.01, why
        assert all(-7.01 <= each <= 11.01 for each in summary.vehicles_kw.values()), why
        assert len(summary.vehicles_kw) == len(state["vehicles"]), why
