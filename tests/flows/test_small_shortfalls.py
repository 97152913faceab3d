"""A control run speaks only of a shortfall that a meter could show."""

from operated import CARS, at, car, plan, skip_charts, steer, write_site


def test_a_few_watt_hours_are_no_shortfall(tmp_path, monkeypatch):
    skip_charts(monkeypatch)
    site = write_site(tmp_path, more=CARS)
    plan(site)
    # An hour at 11 kW gives 11 kWh.
    rounded = steer(site, at(10), 1.0, vehicles=[car(at(11), 11.005)])
    assert (rounded.warnings, rounded.degraded) == ([], [])
    short = steer(site, at(12), 1.0, vehicles=[car(at(13), 11.2, "bus")])
    assert short.degraded == ["shortfall"]
    assert any("bus is 0.2 kWh short" in warning for warning in short.warnings)
