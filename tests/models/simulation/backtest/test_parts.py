"""Months played under the baselines and the default, against costs worked out by hand."""

import datetime as dt

import numpy as np
import pandas as pd
import pytest
from histories import BATTERY, DAYS, FIRST, LAST, LATE_MINUTE, ZONE, backtested, log, noisy, read, series, write_site

from chargeahead.models.core.errors import BadInput
from chargeahead.models.planning.play import play
from chargeahead.models.simulation.backtest.compare import measures
from chargeahead.models.simulation.backtest.months import check_history, months_of, true_month
from chargeahead.models.simulation.backtest.operate import Operator
from chargeahead.models.simulation.backtest.policies import settings_of
from chargeahead.models.simulation.backtest.sessions import left_short

BUILDING = 10 * (22 * 0.3 + 2 * 0.1)
POSITION = "\n[grid.imbalance]\nshort_premium = 0.5\nlong_discount = 0.5"
GENERATOR = (
    '[[generators]]\nname = "diesel"\nmin_kw = 5\nmax_kw = 30\ncost_per_kwh = 0.3\nstart_cost = 1\nmin_up_hours = 2'
)


def at(stamp):
    return pd.Timestamp(stamp, tz=ZONE)


def test_a_car_that_can_wait_for_the_cheap_hours(tmp_path):
    found = measures(backtested(write_site(tmp_path)))
    assert found["uncontrolled"].cost == pytest.approx(2 * (BUILDING + 20 * 0.3))
    assert found["rule"].cost == pytest.approx(found["uncontrolled"].cost)
    for policy, late in (("perfect", 0), ("mpc", LATE_MINUTE), ("default", LATE_MINUTE)):
        assert found[policy].cost == pytest.approx(2 * (BUILDING + 20 * 0.1 + late))
        assert (found[policy].captured, found[policy].delivered) == pytest.approx((1 - late / 4, 1))
        assert (found[policy].shortfall_kwh, found[policy].violations) == (0, 0)


def test_each_month_pays_its_own_peak(tmp_path):
    found = measures(backtested(write_site(tmp_path, grid="import_limit_kw = 100\npeak_price_per_kw = 10")))
    # The car's 20 kWh are spread over its 8 hours, of which 2 are cheap.
    assert found["perfect"].cost == pytest.approx(2 * (BUILDING + 15 * 0.3 + 5 * 0.1 + 10 * 12.5))
    assert found["uncontrolled"].components["peak"] == pytest.approx(2 * 10 * 20)
    assert found["default"].peak_kw == pytest.approx(12.5, abs=0.01)


def test_perfect_foresight_does_not_shed_load_to_cut_a_spike(tmp_path):
    table = series()
    table.loc[at("2026-06-01 03:00"), "kw"] = 60
    site = write_site(tmp_path, table, grid="import_limit_kw = 100\npeak_price_per_kw = 10")
    best = measures(backtested(site, first=LAST))["perfect"]
    assert (best.cost, best.shortfall_kwh) == pytest.approx((BUILDING + 50 * 0.3 + 20 * 0.1 + 10 * 60, 0))


def test_a_battery_earns_its_spread_and_its_cycles_are_counted(tmp_path):
    found = measures(backtested(write_site(tmp_path, more=BATTERY + "wear_per_kwh = 0.01"), first=LAST))
    # It gives 20 kWh before noon, takes 40, and gives 20 after.
    assert found["perfect"].cost == pytest.approx(BUILDING + 20 * 0.1 - 40 * 0.2 + 80 * 0.01)
    assert (found["perfect"].battery_cycles, found["uncontrolled"].battery_cycles) == pytest.approx((1, 0))


def test_drivers_who_always_leave_before_the_stated_time_are_not_taken_at_their_word(tmp_path):
    sessions = log(departure=13).assign(stated_departure=DAYS + pd.Timedelta(hours=16))
    found = measures(backtested(write_site(tmp_path, sessions=sessions), first=LAST, knowledge="stated"))["default"]
    assert found.delivered > 0.99
    assert found.components["import"] == pytest.approx(BUILDING + 10 * 0.3 + 10 * 0.1, abs=0.1)


def test_a_driver_who_breaks_the_habit_goes_short_and_that_is_priced_and_listed(tmp_path):
    sessions = log()
    sessions.loc[sessions["session"] == "car-06-01", "departure"] = at("2026-06-01 13:00")
    days = backtested(write_site(tmp_path, sessions=sessions), first=LAST, knowledge="none")
    # It charges for a minute until its first command arrives, and for all but a minute of the first cheap hour.
    found, short_kwh = measures(days), 10
    assert (found["default"].shortfall_kwh, found["default"].sessions_short) == pytest.approx((short_kwh, 1))
    assert found["default"].components["undelivered energy"] == pytest.approx(short_kwh * 10 * 0.3)
    assert found["rule"].shortfall_kwh == 0
    listed = left_short(days, ZONE).query("policy == 'default'")[["session", "departure", "short_kwh"]]
    assert listed.to_numpy().tolist() == [["car-06-01", at("2026-06-01 13:00"), pytest.approx(short_kwh)]]


def test_a_booking_stays_a_promise_past_midnight_whatever_else_is_known(tmp_path):
    path = write_site(tmp_path, sessions=log(arrival=20, departure=39, kwh=15.0)[at(str(LAST)) == DAYS])
    path.write_text(path.read_text().replace("history =", "booked ="))
    site, inputs = read(path)
    (truth,) = true_month(site, inputs, LAST, LAST + dt.timedelta(1)).stretches
    cars_kw = play(truth, Operator(site, inputs, settings_of("mpc", site.plan), "none")).power_kw["cars"]
    assert cars_kw[:36].sum() == pytest.approx(0)
    assert cars_kw.sum() == pytest.approx(15)


def test_what_no_charger_could_deliver_is_reported_but_not_priced(tmp_path):
    own = measures(backtested(write_site(tmp_path, sessions=log(departure=10, kwh=25)), first=LAST))["default"]
    assert (own.shortfall_kwh, own.delivered, own.cost) == pytest.approx((5, 1, BUILDING + 20 * 0.3))


def test_no_control_nominates_its_forecast_and_pays_for_missing_it(tmp_path):
    table = series().assign(imbalance=0.8)
    table.loc[at("2026-06-01 03:00"), "kw"] = 30
    real = '\nprice = { file = "series.csv", column = "imbalance", unit = "EUR/kWh" }'
    site = write_site(tmp_path, table, grid="import_limit_kw = 100" + POSITION + real)
    plain = measures(backtested(site, first=LAST))["uncontrolled"]
    assert plain.components["imbalance"] == pytest.approx(20 * 0.5 * 0.3)
    assert plain.cost_at_imbalance_prices == pytest.approx(BUILDING + 20 * 0.3 + 20 * 0.8)


@pytest.mark.parametrize(
    ("grid", "more"),
    [
        ("import_limit_kw = 100\nexport_limit_kw = 20\npeak_price_per_kw = 4" + POSITION, BATTERY),
        ("import_limit_kw = 16", BATTERY),
        ("import_limit_kw = 0", BATTERY + GENERATOR),
    ],
    ids=["position and peak", "too small a connection", "island"],
)
def test_no_policy_costs_less_than_perfect_foresight(tmp_path, grid, more):
    found = measures(backtested(write_site(tmp_path, *noisy(1), grid, more), ["deterministic:adjust"], first=LAST))
    best = found.pop("perfect")
    assert best.components.get("not proved", 0) == pytest.approx(0, abs=1e-3 * best.cost)
    assert min(one.cost for one in found.values()) >= best.cost - 1e-6
    assert not any(one.violations or one.fallback_steps for one in found.values())


def played(folder, table, sessions):
    grid = "import_limit_kw = 100\nexport_limit_kw = 20\npeak_price_per_kw = 0.2" + POSITION
    site, inputs = read(write_site(folder, table, sessions, grid, BATTERY))
    (truth,) = true_month(site, inputs, LAST, LAST + dt.timedelta(1)).stretches
    return play(truth, Operator(site, inputs, site.plan))


def test_a_policy_cannot_see_the_future(tmp_path):
    table, sessions = noisy(2)
    sessions.loc[len(sessions)] = ["overnight", at("2026-06-01 06:00"), at("2026-06-02 09:00"), 60.0]
    before = played(tmp_path / "same", table, sessions)

    prices = table.assign(price=table["price"].where(table.index < at("2026-06-02"), 0.01))
    loads = table.assign(kw=table["kw"].where(table.index < at("2026-06-01 22:00"), 60.0))
    later = sessions.assign(energy_kwh=sessions["energy_kwh"].where(sessions["arrival"] < at("2026-06-01 07:00"), 1.0))
    first_arrival = sessions["arrival"][sessions["arrival"] >= at("2026-06-01 07:00")].min().hour
    # Tomorrow's prices come out at 13:00.
    for known_from, other in ((13, (prices, sessions)), (22, (loads, sessions)), (first_arrival, (table, later))):
        after = played(tmp_path / str(known_from), *other)
        differs = np.abs(after.power_kw["grid"] - before.power_kw["grid"]) > 1e-9
        assert not differs[:known_from].any()
        assert differs[known_from:].any()
        if other[0] is loads:
            assert np.array_equal(after.commitments["grid.position_kw"], before.commitments["grid.position_kw"])


def test_a_stay_across_the_months_end_is_split_by_time(tmp_path):
    site, inputs = read(write_site(tmp_path, sessions=log(arrival=22, departure=30, kwh=40)))
    may, june = (
        true_month(site, inputs, *days).stretches[0].forecast.sessions["cars"] for days in months_of(FIRST, LAST)
    )
    assert dict(zip(may.session, may.energy_kwh, strict=True)) == {"car-05-30": 30, "car-05-31": 10}
    assert dict(zip(june.session, june.energy_kwh, strict=True)) == {"car-05-31": 30, "car-06-01": 10}


def test_a_day_that_was_not_measured_is_left_out_and_the_peak_carries_over_it(tmp_path):
    table = series()
    table.loc[at("2026-06-02 02:00") : at("2026-06-02 20:00"), "kw"] = np.nan
    path = write_site(tmp_path, table, grid="import_limit_kw = 100\npeak_price_per_kw = 10")
    third = dt.date(2026, 6, 3)
    assert true_month(*read(path), LAST, third).warnings == ["2026-06-02: left out, since building was not measured."]
    found = measures(backtested(path, first=LAST, last=third))
    assert found["uncontrolled"].cost == pytest.approx(2 * (BUILDING + 20 * 0.3) + 10 * 20)
    assert found["perfect"].components["peak"] == pytest.approx(10 * 12.5)


def test_a_site_is_refused_what_its_history_cannot_show(tmp_path):
    site, inputs = read(write_site(tmp_path, more='[[loads]]\nname = "pump"\nforecast_kw = 3'))
    assert "pump: nothing measures it" in check_history(site, inputs)[0]
    assert true_month(site, inputs, LAST, LAST).stretches[0].forecast.power_kw["pump"] == pytest.approx(3)
    with pytest.raises(BadInput, match="no log of yard has stated_departure"):
        check_history(site, inputs, stated=True)
    with pytest.raises(BadInput, match=r"Give pump\.measured_kw"):
        check_history(site.model_copy(update={"loads": site.loads[1:], "fleets": ()}), inputs)
    with pytest.raises(BadInput, match="a later --from may help"):
        backtested(tmp_path / "site.toml", first=DAYS[0].date(), last=DAYS[0].date())
