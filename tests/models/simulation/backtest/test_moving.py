"""Backtests of sites between which load moves."""

import numpy as np
import pandas as pd
import pytest
from histories import BATTERY, DAYS, LAST, LATE_MINUTE, ZONE, log, noisy, read, series, write_site

from chargeahead.models.core.errors import BadInput
from chargeahead.models.core.schema.site import Shift
from chargeahead.models.simulation.backtest.months import true_months
from chargeahead.models.simulation.backtest.parts import costs, perfect_together, played_month, played_together
from chargeahead.models.simulation.backtest.policies import settings_of


def totals(paths, shift, policy="mpc", first=LAST, last=LAST):
    """By component: what perfect foresight and the policy cost at all sites. Then the policy's tables."""
    sites, shifts = [read(path) for path in paths], [Shift(between=("a", "b"), **shift)]
    months, settings = true_months(sites, first, last, first), settings_of(policy, sites[0][0].plan)

    def play_site(place, exchange):
        return played_month(months[place], sites[place][1], settings, exchange=exchange)

    played = pd.concat(played_together(months, shifts, settings, play_site), ignore_index=True).fillna(0.0)
    best = pd.concat(perfect_together([[month] for month in months], shifts, 10), ignore_index=True).fillna(0.0)
    return *(costs(days, best["price_per_kwh"]).sum() for days in (best, played)), played


def test_no_more_arrives_than_the_giving_site_really_had(tmp_path):
    """The plan moves 8 kW all day from b, where power costs 0.1 more. At 03:00 only 2 kW are there."""
    dear = series().assign(price=lambda table: table["price"] + 0.1)
    dear.loc[pd.Timestamp("2026-06-01 03:00", tz=ZONE), "kw"] = 2
    paths = write_site(tmp_path / "a", name="a"), write_site(tmp_path / "b", dear, name="b")
    *found, days = totals(paths, {"load": "building", "max_kw": 8, "cost_per_kwh": 0.02})
    moved_kwh, apart = 23 * 8 + 2, 2 * 70 + 260 * 0.1 - 8 * 0.4
    for cost, late in zip(found, (0, 2 * LATE_MINUTE), strict=True):
        assert (cost["import"], cost["moving load"]) == pytest.approx(
            (apart + late - 0.1 * moved_kwh, 0.02 * moved_kwh)
        )
    assert (days["violations"].sum(), days["shortfall_kwh"].sum()) == (0, 0)


def test_of_a_fleet_only_the_rated_charging_that_really_comes_is_moved(tmp_path):
    """Every day a car takes 10 kW for two hours at b, but on the day itself for one."""
    dear, sessions = series().assign(price=lambda table: table["price"] + 0.1), log().assign(mode="rated")
    sessions.loc[sessions["session"] == "car-06-01", "energy_kwh"] = 10
    paths = write_site(tmp_path / "a", name="a"), write_site(tmp_path / "b", dear, sessions, name="b")
    *found, days = totals(paths, {"load": "cars", "max_kw": 6, "cost_per_kwh": 0.02})
    apart = 70 + 68 + 240 * 0.1 + 10 * 0.4
    for cost, late in zip(found, (0, LATE_MINUTE), strict=True):
        assert (cost["import"], cost["moving load"]) == pytest.approx((apart + late - 6 * 0.1, 6 * 0.02))
    assert (days["violations"].sum(), days["shortfall_kwh"].sum()) == (0, 0)


@pytest.mark.parametrize("policy", ["deterministic:adjust", "mpc"])
def test_no_policy_that_moves_load_costs_less_than_perfect_foresight(tmp_path, policy):
    grid = "import_limit_kw = 32\npeak_price_per_kw = 0.5"
    paths = [write_site(tmp_path / name, *noisy(seed), grid, BATTERY, name) for seed, name in enumerate("ab")]
    best, played, _ = totals(paths, {"load": "building", "max_kw": 12, "cost_per_kwh": 0.01}, policy)
    assert played["moving load"] > 0
    assert best["not proved"] == pytest.approx(0, abs=1e-3 * best.sum())
    assert played.sum() >= best.sum()


def test_a_day_that_one_site_cannot_play_is_left_out_for_both(tmp_path):
    table = series()
    table.loc["2026-06-02 02:00+02:00":"2026-06-02 20:00+02:00", "kw"] = np.nan
    sites = [read(write_site(tmp_path / "a", name="a")), read(write_site(tmp_path / "b", table, name="b"))]
    for month in true_months(sites, LAST, LAST.replace(day=3), LAST):
        assert [stretch.timeline.day.day for stretch in month.stretches] == [1, 3]


def test_a_fault_at_one_site_ends_the_wait_of_the_other(tmp_path):
    start = DAYS[-4]
    paths = write_site(tmp_path / "a", name="a"), write_site(tmp_path / "b", series()[start:], name="b")
    with pytest.raises(BadInput, match="a later --from may help"):
        totals(paths, {"load": "building", "max_kw": 8})
