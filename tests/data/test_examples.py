import datetime as dt

import numpy as np
import pandas as pd
import pytest

from chargeahead.data.examples import EXAMPLES, write_example
from chargeahead.data.readers import read_series, read_sessions
from chargeahead.data.site_file import load_portfolio
from chargeahead.models.assets.fleet.stays import arrival_profile_kw
from chargeahead.models.core.errors import BadInput
from chargeahead.models.core.inputs import Inputs
from chargeahead.models.core.schema.sources import FileSeries
from chargeahead.models.core.sessions import Sessions
from chargeahead.models.core.timeline import Timeline
from chargeahead.models.core.trace import Trace
from chargeahead.models.demand import draw_days
from chargeahead.models.forecast import forecast_site
from chargeahead.models.scenarios.generate import generate_scenarios
from chargeahead.models.scenarios.reduce import reduce_scenarios

# The history holds a 29 February, and the plannable days a clock change in New York.
DAY = dt.date(2028, 3, 5)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("examples")


@pytest.fixture(scope="module")
def examples(folder):
    return {name: load_portfolio(write_example(name, folder / name, DAY)) for name in EXAMPLES}


def test_each_has_its_method_and_says_what_is_not_real(examples):
    assert {name: example.plan.method for name, example in examples.items()} == {
        "depot": "robust",
        "microgrid": "hybrid",
        "aggregator": "reserve",
        "highway": "robust",
        "station": "interval",
        "workplace": "dro",
        "garage": "stochastic",
    }
    for name, example in examples.items():
        assert ("generated" if name in ("depot", "garage") else "assumed") in example.description


@pytest.mark.parametrize("name", [name for name in EXAMPLES if name not in ("workplace", "garage")])
def test_files_cover_fifteen_days_and_the_morning_after(examples, name):
    site = examples[name].sites[0]
    start = pd.Timestamp(DAY, tz=site.timezone)
    files = [(series, measures) for _, series, measures in site.series() if isinstance(series, FileSeries)]
    assert files
    for series, measures in files:
        frame = read_series(series, measures.kind, site.timezone).frame
        assert frame["time"].iloc[0] <= start
        assert frame["end"].iloc[-1] >= start + pd.Timedelta(days=16)
        assert frame["time"].iloc[1:].tolist() == frame["end"].iloc[:-1].tolist()


def inputs_of(site):
    files = [entry for entry in site.series() if isinstance(entry[1], FileSeries)]
    return Inputs(
        {key: Trace.from_frame(read_series(file, marks.kind, site.timezone).frame) for key, file, marks in files},
        {key: Sessions.from_frame(read_sessions(file, site.timezone).frame) for key, file in site.session_files()},
    )


@pytest.mark.parametrize(
    ("name", "kept"),
    [
        ("depot", range(5, 8)),  # of its dozen days, a cluster may hold just one, and then has no extreme
        ("microgrid", [7]),
        ("aggregator", [3]),
        ("highway", [7]),
        ("station", range(2, 21)),
        ("workplace", [10]),
    ],
)
def test_the_last_day_is_forecast_and_reduced(examples, name, kept):
    site, plan = examples[name].sites[0], examples[name].plan
    last_day, draws = DAY + dt.timedelta(days=14), plan.reduction.draws
    forecast = forecast_site(site.demands, inputs_of(site), last_day, plan.forecast, draws, plan.seed)
    generated = generate_scenarios(site.demands, forecast, draws, plan.seed)
    reduced = reduce_scenarios(generated, forecast.outlook, site.demands, plan.reduction, plan.seed)
    assert len(reduced.days) in kept
    assert reduced.probabilities.sum() == pytest.approx(1)


def test_a_date_holds_the_same_data_whenever_it_is_written(examples, folder, tmp_path):
    write_example("depot", tmp_path, DAY + dt.timedelta(days=1))
    for file in (folder / "depot").glob("*.csv"):
        rows = file.read_text().splitlines()
        assert "\n".join(rows[len(rows) // 2 :]) in (tmp_path / file.name).read_text()


def test_the_depots_weather_is_the_typical_year_on_the_right_clock(examples, folder):
    from pvlib import __path__ as pvlib_folders
    from pvlib.iotools import read_tmy3

    year, _ = read_tmy3(f"{pvlib_folders[0]}/data/723170TYA.CSV", coerce_year=2027, map_variables=True)
    weather = pd.read_csv(folder / "depot" / "weather.csv", index_col="time")
    # The source stamps an hour's end in standard time; ours is its start on the local clock.
    for ours, theirs in [("01-10T09:00:00-05:00", "01-10 10:00"), ("03-15T09:00:00-04:00", "03-15 09:00")]:
        measured = weather.loc[f"2028-{ours}", ["measured_irradiance", "measured_temperature"]]
        assert measured.tolist() == year.loc[f"2027-{theirs}", ["ghi", "temp_air"]].tolist()


def test_the_depots_log_spans_its_history_and_holds_no_booking(examples):
    (site,) = examples["depot"].sites
    log, booked = (read_sessions(file, site.timezone).frame for file in (site.fleets[0].history, site.fleets[0].booked))
    days = log["arrival"].dt.tz_convert(site.timezone).dt.date
    assert days.min() == DAY - dt.timedelta(weeks=10)
    assert days.max() > DAY + dt.timedelta(days=14)
    assert not set(log["session"]) & set(booked["session"])
    assert (log["energy_kwh"] < 11 * 0.92 * (log["departure"] - log["arrival"]).dt.total_seconds() / 3600).all()


def test_the_microgrids_flexible_load_is_the_papers_energy(examples):
    (site,) = examples["microgrid"].sites
    kw = Inputs().sample("", site.shiftable_loads[0].preferred_kw, Timeline.of_day(DAY, site.timezone, 60), None)
    assert kw.sum() == 2940


def test_the_aggregators_units_cost_what_the_paper_prints(examples):
    unit = examples["aggregator"].sites[0].generators[1]
    hourly = unit.cost_per_hour + unit.cost_per_kwh * 20_000 + unit.quadratic_cost_per_kw2h * 20_000**2
    assert hourly / 4 == pytest.approx(373 + 200 * 20 + 0.082 * 20**2)


def test_the_aggregators_units_can_follow_its_load(examples, folder):
    (site,) = examples["aggregator"].sites
    days = [draw_days(fleet, Timeline.of_day(DAY, site.timezone, 15), 1, 0)[0] for fleet in site.fleets]
    assert sum(map(len, days)) == 3000
    horizon = Timeline.of_day(DAY, site.timezone, 15, until=max(cars.departure.max() for cars in days))
    table = pd.read_csv(folder / "aggregator" / "forecast.csv").iloc[96 : 96 + len(horizon)]
    net_kw = (table["load_kw"] - table["pv_kw"] - table["wind_kw"]).to_numpy()
    for fleet, cars in zip(site.fleets, days, strict=True):
        net_kw = net_kw + arrival_profile_kw(fleet, cars[cars.mode == "rated"], horizon)
    # Table A2, summed over the three units.
    assert 13_000 < net_kw.min() < net_kw.max() < 60_000
    assert -1800 < np.diff(net_kw).min() < np.diff(net_kw).max() < 1330


def test_the_highway_has_the_papers_areas(examples):
    sites = examples["highway"].sites
    assert [site.fleets[0].demand.area for site in sites] == list(range(1, 13))
    assert tuple(site.fleets[0].chargers for site in sites) == sites[0].fleets[0].demand.piles
    seventh = sites[6]
    assert (seventh.pv[0].peak_kw, seventh.batteries[0].capacity_kwh, seventh.batteries[0].charge_kw) == (
        750,
        1154,
        577,
    )


def test_bad_requests_are_refused(tmp_path):
    with pytest.raises(BadInput, match=r"no example named 'harbour'\. Use one of depot"):
        write_example("harbour", tmp_path / "new", DAY)
    assert not (tmp_path / "new").exists()
    (tmp_path / "file").touch()
    with pytest.raises(BadInput, match="Choose a folder that can be written"):
        write_example("workplace", tmp_path / "file", DAY)
