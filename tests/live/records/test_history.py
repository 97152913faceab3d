"""The link's files, written by its own code, are settled and backtested as they are.

Each day a hall takes 10 kW, PV gives 4 kW from 10:00 to 14:00, and a car takes 20 kWh from 08:00 to 10:00 and stays
until 16:00. That is 244 kWh from the grid, at 0.20.
"""

import datetime as dt
import json
from dataclasses import replace

import numpy as np
import pytest
from linked import write_site
from operated import DAY, at
from sites import plan

from chargeahead.data.ingest import SiteData
from chargeahead.data.recorded import Recorded
from chargeahead.data.site_file import load_portfolio
from chargeahead.data.state_file import parse_state
from chargeahead.live.chargers.session import Session
from chargeahead.live.clock import Clock
from chargeahead.live.faults import Faults
from chargeahead.live.records.history import append_reading, write_sessions
from chargeahead.live.records.memory import Memory
from chargeahead.models.control.drivers import habits_of
from chargeahead.models.core.days import Day
from chargeahead.models.core.sessions import Sessions
from chargeahead.models.simulation.backtest.months import check_history, true_month
from chargeahead.models.simulation.backtest.parts import perfect_months, played_month
from chargeahead.models.simulation.backtest.policies import settings_of
from chargeahead.models.simulation.settlement import settle_day

DAYS = [DAY + dt.timedelta(number) for number in range(-14, 2)]
COST = 244 * 0.2


@pytest.fixture(scope="module")
def recorded(tmp_path_factory):
    """The site file, which names none of the records, and the link's hash of the daily driver's card."""
    file = write_site(
        tmp_path_factory.mktemp("yard"),
        count=2,
        step_minutes=60,
        loads=[{"name": "hall", "forecast_kw": 9}],
        pv=[{"name": "roof", "forecast_kw": 0}],
    )
    site = load_portfolio(file).sites[0]
    files = Recorded.of(site)
    files.folder.mkdir(parents=True)
    memory = Memory(files.folder, Faults(site.name, Clock(), 1), at(0).timestamp())

    def keep(charger, arrival, departure, **keys):
        number, stay = memory.next_number(), {"arrival": arrival.timestamp(), "departure": departure.timestamp()}
        memory.keep_session(Session(number, f"{charger}-{number}", charger, 1, 22.08, **stay, start_key="key", **keys))

    for day in DAYS:
        stated = {"stated_departure": at(16, day).timestamp(), "stated_energy_kwh": 25.0} if day == DAY else {}
        keep("A", at(8, day), at(16, day), energy_kwh=20.0, phases=3, driver=memory.hashed("card"), **stated)
        for hour in range(24):
            roof_kw, car_kw = 4.0 * (10 <= hour < 14), 10.0 * (8 <= hour < 10)
            for name, kw in {"hall": 10.0, "roof": roof_kw, "grid": 10 + car_kw - roof_kw}.items():
                append_reading(files.readings(name), at(hour, day).timestamp(), kw)
    keep("B", at(9), at(9))  # pulled out at once, with no card
    write_sessions(site, memory.file)
    memory.close()
    return file, memory.hashed("CARD")


def test_a_recorded_day_is_settled(recorded):
    site = load_portfolio(recorded[0]).sites[0]
    inputs = SiteData.read(site, DAY, DAY).inputs
    (truth,) = true_month(site, inputs, DAY, DAY).stretches
    expected = Day({"hall": np.full(24, 9.0), "roof": np.zeros(24)}, {"cars": Sessions.of()})
    (planned,) = plan(replace(truth, forecast=expected)).sites

    settled = settle_day(site, inputs, planned, [], truth.start)
    assert [sum(bill.values()) for bill in (settled.planned_bill, settled.bill)] == pytest.approx([216 * 0.2, COST])
    assert [settled.outcome.schedule.power_kw[name].sum() for name in ("hall", "roof")] == pytest.approx([240, -16])
    assert (settled.metered, settled.warnings) == (True, ())
    assert [(stay.requested_kwh, stay.delivered_kwh) for stay in settled.deliveries] == [(25, 20)]


def test_a_recorded_day_is_backtested(recorded):
    site = load_portfolio(recorded[0]).sites[0]
    inputs = SiteData.read(site, DAY, DAY).inputs
    assert check_history(site, inputs, stated=True) == []
    month = true_month(site, inputs, DAY, DAY)
    played = played_month(month, inputs, settings_of("rule", site.plan), "stated", by_rule=True, earlier=[])
    for days in (perfect_months([month], 30), played):
        assert days.filter(like="bill:").sum(axis=1).tolist() == pytest.approx([COST], abs=0.01)
    assert (played["shortfall_kwh"].sum(), played["violations"].sum()) == (0, 0)


def test_a_driver_in_the_state_is_the_same_as_in_the_log(recorded):
    file, driver = recorded
    portfolio = load_portfolio(file)
    vehicle = {"fleet": "cars", "session": "new", "charger": "A", "driver": driver}
    state = parse_state(json.dumps({"time": at(9).isoformat(), "vehicles": [vehicle]}), "state.json", portfolio).state
    site = portfolio.sites[0]
    log = habits_of(site, SiteData.read(site, DAY, DAY).inputs, DAY)["cars"].log
    assert log.driver.tolist() == [state.vehicles[0].driver] * 14
