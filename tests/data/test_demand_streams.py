"""The sites of a portfolio draw their own vehicles, and a site on its own draws what it always did."""

import numpy as np
import pandas as pd
import pytest
from operated import DAY, plan, skip_charts, write_site

from chargeahead.data.examples import write_example
from chargeahead.data.site_file import load_portfolio
from chargeahead.models.core.timeline import Timeline
from chargeahead.models.demand import draw_days

WORKPLACE = 'demand = { model = "workplace", vehicles = 3 }'


def area(number):
    return f'demand = {{ model = "highway", area = {number}, vehicles = 200 }}'


def portfolio(folder, *fleets):
    files = [f"{number}.toml" for number in range(len(fleets))]
    for file, fleet in zip(files, fleets, strict=True):
        write_site(folder, more=f'[[fleets]]\nname = "cars"\ncharger_kw = 11\n{fleet}', price=0.2, name=file, file=file)
    (folder / "all.toml").write_text(f'name = "all"\nsites = {files}\nplan.method = "deterministic"')
    return folder / "all.toml"


def arrivals(file, days=1):
    """By site and day."""
    timeline = Timeline.of_day(DAY, "Europe/Berlin", 60)
    sites = load_portfolio(file).sites
    return [[tuple(day.arrival) for day in draw_days(site.fleets[0], timeline, days, 0)] for site in sites]


def streams(file):
    return [fleet.demand_stream or 0 for site in load_portfolio(file).sites for fleet in site.fleets]


@pytest.mark.parametrize(
    "fleet", [WORKPLACE, 'demand = { model = "commuters" }', 'demand = { model = "station" }', area(5)]
)
def test_like_sites_differ_and_the_first_draws_as_on_its_own(tmp_path, fleet):
    drawn = arrivals(portfolio(tmp_path, fleet, fleet, fleet))
    assert len({days[0] for days in drawn}) == 3
    assert arrivals(tmp_path / "2.toml") == drawn[:1]


def test_fleets_of_one_name_are_uncorrelated_even_if_their_models_differ(tmp_path):
    one = WORKPLACE.replace("3", "1")
    first, second = np.squeeze(arrivals(portfolio(tmp_path, one, one.replace("}", ", arrival_hour = 9 }")), 400))
    # Three standard errors of 1 / √400.
    assert abs(np.corrcoef(first, second)[0, 1]) < 0.15


def test_the_areas_of_a_road_share_it_and_a_repeated_area_is_on_another(tmp_path):
    assert streams(portfolio(tmp_path, area(1), area(2), area(1), area(2))) == [0, 0, 1, 1]
    assert streams(write_example("highway", tmp_path / "example", DAY)) == [0] * 12


def test_a_given_stream_is_kept_and_no_other_site_takes_it(tmp_path):
    given = WORKPLACE + "\ndemand_stream = 0"
    assert streams(portfolio(tmp_path, WORKPLACE, given, given, WORKPLACE)) == [1, 0, 0, 2]


def test_a_plan_holds_other_vehicles_for_each_site(tmp_path, monkeypatch):
    skip_charts(monkeypatch)
    sessions = pd.read_parquet(plan(portfolio(tmp_path, WORKPLACE, WORKPLACE)).schedule.with_name("sessions.parquet"))
    assert (len(sessions), sessions["arrival"].nunique()) == (6, 6)
