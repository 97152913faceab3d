"""A backtest's position rests only on what was known when it had to be nominated."""

import datetime as dt

import numpy as np
import pandas as pd
import pytest
from histories import BATTERY, LAST, ZONE, noisy, read, write_site

from chargeahead.models.planning.play import play
from chargeahead.models.simulation.backtest.months import true_month
from chargeahead.models.simulation.backtest.operate import Operator
from chargeahead.models.simulation.backtest.policies import settings_of

GRID = "import_limit_kw = 100\nexport_limit_kw = 20\n[grid.imbalance]\nshort_premium = 0.5\nlong_discount = 0.5\n"


def position_kw(folder, table, gate="", operation="", zone=ZONE):
    """For 2 June, which is planned while 1 June is played."""
    path = write_site(folder, table, noisy(3)[1], GRID + gate, f"{BATTERY}[operation]\n{operation}")
    path.write_text(path.read_text().replace(ZONE, zone))
    site, inputs = read(path)
    (truth,) = true_month(site, inputs, LAST, LAST + dt.timedelta(1)).stretches
    return play(truth, Operator(site, inputs, settings_of("mpc", site.plan))).commitments["grid.position_kw"][24:]


def changed(table, column, since, zone=ZONE):
    """With other values from a local time on."""
    other = table[column].to_numpy()[::-1] * 2
    return table.assign(**{column: np.where(table.index < pd.Timestamp(since, tz=zone), table[column], other)})


@pytest.mark.parametrize(
    ("gate", "operation", "zone", "knows_prices"),
    [
        ('gate_closure = "12:00"', "", ZONE, False),
        ('gate_closure = "12:00"', 'plan_at = "11:00"', ZONE, False),
        ('gate_closure = "14:00"', 'plan_at = "11:00"', ZONE, True),
        ("", 'plan_at = "11:00"', ZONE, True),
        # The auction's results come at 14:00 there.
        ('gate_closure = "13:45"', 'plan_at = "13:15"', "Europe/Helsinki", False),
    ],
)
def test_it_knows_the_days_prices_only_if_they_come_before_the_gate(tmp_path, gate, operation, zone, knows_prices):
    table = noisy(3)[0]
    before = position_kw(tmp_path / "before", table, gate, operation, zone)
    after = position_kw(tmp_path / "after", changed(table, "price", "2026-06-02"), gate, operation, zone)
    assert np.array_equal(before, after) != knows_prices


@pytest.mark.parametrize(("gate", "knows_prices"), [("12:00", False), ("14:00", True)])
def test_a_term_of_a_sum_is_published_when_a_single_price_is(tmp_path, gate, knows_prices):
    table, sessions = noisy(3)
    spot = '{ file = "series.csv", column = "price", unit = "EUR/kWh" }'
    positions = []
    for name, prices in (("before", table), ("after", changed(table, "price", "2026-06-02"))):
        more = f'{BATTERY}[operation]\nplan_at = "11:00"'
        path = write_site(tmp_path / name, prices, sessions, f'{GRID}gate_closure = "{gate}"', more)
        path.write_text(path.read_text().replace(spot, f"[0.05, {spot}]"))
        site, inputs = read(path)
        assert "grid.import_price[2]" in inputs.traces
        (truth,) = true_month(site, inputs, LAST, LAST + dt.timedelta(1)).stretches
        played = play(truth, Operator(site, inputs, settings_of("mpc", site.plan)))
        positions.append(played.commitments["grid.position_kw"][24:])
    assert np.array_equal(*positions) != knows_prices


def test_it_knows_no_reading_from_after_the_gate(tmp_path):
    table, timetable = noisy(3)[0], ('gate_closure = "09:00"', 'plan_at = "08:00"\nprice_deadline = "08:00"')
    before = position_kw(tmp_path / "before", table, *timetable)
    later, earlier = (changed(table, "kw", since) for since in ("2026-06-01 08:00", "2026-05-31 08:00"))
    assert np.array_equal(before, position_kw(tmp_path / "later", later, *timetable))
    assert not np.array_equal(before, position_kw(tmp_path / "earlier", earlier, *timetable))


def test_a_plan_in_the_last_step_does_not_know_how_that_step_ends(tmp_path):
    """A van comes at 23:40, after the plan, and stays the night."""
    table, sessions = noisy(3)
    arrival = pd.Timestamp("2026-06-01 23:40", tz=ZONE)
    with_van = sessions.copy()
    with_van.loc[len(sessions)] = ["van", arrival, arrival + pd.Timedelta(hours=8), 60.0]
    positions = []
    for name, log in (("without", sessions), ("with", with_van)):
        site, inputs = read(write_site(tmp_path / name, table, log, GRID, '[operation]\nplan_at = "23:30"'))
        (truth,) = true_month(site, inputs, LAST, LAST + dt.timedelta(1)).stretches
        positions.append(play(truth, Operator(site, inputs, None)).commitments["grid.position_kw"][24:])
    assert np.array_equal(*positions)


def test_a_plan_that_is_set_for_after_the_gate_is_warned_of(tmp_path):
    from chargeahead.models.simulation.backtest.timetable import timetable_warnings

    late, _ = read(write_site(tmp_path, grid=GRID + 'gate_closure = "12:00"'))
    assert "Each day is planned at 11:45 instead" in timetable_warnings(late, LAST)[0]
    assert timetable_warnings(read(write_site(tmp_path, grid=GRID + 'gate_closure = "21:00"'))[0], LAST) == []
