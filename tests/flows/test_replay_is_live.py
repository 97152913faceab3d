"""A replay and the intraday flow give the same set-points on the same readings."""

import datetime as dt
import json

import pytest
from histories import BATTERY, LAST, noisy, read, write_site

from chargeahead.flows import day_ahead, intraday
from chargeahead.models.control.guard.orders import Orders
from chargeahead.models.planning.play import play
from chargeahead.models.simulation import replay
from chargeahead.models.simulation.backtest.months import true_month
from chargeahead.models.simulation.backtest.operate import Operator

SETTINGS = "[plan]\nreduction = { draws = 10 }\ncontrol = { guard = true, delay_seconds = 60 }\n"
HOURS = (13, 14, 15)


def test_on_the_same_readings(tmp_path, monkeypatch):
    path = write_site(tmp_path, *noisy(3), "import_limit_kw = 100\npeak_price_per_kw = 2", BATTERY)
    path.write_text(path.read_text().split("[plan")[0] + SETTINGS)
    site, inputs = read(path)
    (truth,) = true_month(site, inputs, LAST, LAST + dt.timedelta(1)).stretches
    runs, decided = [], replay.Controlled._decided

    def recorded(self, *arguments):
        control, start = decided(self, *arguments)
        runs.append((self._last_run.state, control))
        return control, start

    monkeypatch.setattr(replay.Controlled, "_decided", recorded)
    play(truth, Operator(site, inputs, site.plan, "none"), max(HOURS) + 1)

    day_ahead.fn(path, LAST, out=tmp_path / "out")
    assert any(runs[hour][0].vehicles for hour in HOURS)
    for state, control in (runs[hour] for hour in HOURS):
        assert all(vehicle.departure is None and vehicle.remaining_kwh is None for vehicle in state.vehicles)
        (tmp_path / "state.json").write_text(state.model_dump_json(exclude_none=True))
        live = intraday.fn(path, tmp_path / "state.json", out=tmp_path / "out")
        expected_kw = {name: kw[0] for name, kw in control.setpoints.power_kw.items()}
        assert live.setpoints_kw == pytest.approx(expected_kw, abs=1e-3)
        orders = Orders.model_validate(json.loads(live.setpoints.read_text())["guard"])
        assert orders.levels[0].kw == pytest.approx(control.orders.levels[0].kw, abs=1e-3)
        assert [order.rank for order in orders.devices] == pytest.approx(
            [order.rank for order in control.orders.devices]
        )
