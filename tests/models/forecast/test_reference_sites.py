import datetime as dt
import runpy
from pathlib import Path

import pandas as pd
import pytest

from chargeahead.models.forecast import forecast_site
from chargeahead.models.scenarios.generate import generate_scenarios

BENCHMARKS = Path(__file__).parents[3] / "benchmarks"


def test_the_office_is_built_as_described_and_can_be_forecast(shared, tmp_path):
    file = runpy.run_path(str(BENCHMARKS / "reference_sites.py"))["build"]("office", shared / "data", tmp_path)
    load, log = (pd.read_csv(file.parent / name, index_col=0) for name in ("load.csv", "sessions.csv"))
    assert load["kw"].sum() / 4 == pytest.approx(400_000, rel=1e-3)
    assert (load.index[0], len(load)) == ("2019-01-02T00:00:00+01:00", 35_040)
    assert (len(log), log["stated_departure"].isna().sum(), log["stated_energy_kwh"].isna().sum()) == (11_830, 382, 382)

    site, inputs = runpy.run_path(str(BENCHMARKS / "forecast_quality.py"))["load"](file)
    forecast = forecast_site(site.demands, inputs, dt.date(2019, 9, 18), site.plan.forecast, 100, 0)
    # Eight weeks of working days, since the garage works through Belgian holidays.
    assert generate_scenarios(site.demands, forecast, 100, 0).samples == 40
    assert forecast.warnings == ()
