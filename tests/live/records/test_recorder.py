"""What the link writes is read by the rest as it is, and what it is told reaches the vehicles."""

import datetime as dt
import json

import pytest
from linked import KW_PER_AMP, START, SteppedClock, in_event_loop, write_site, yard

from chargeahead.cli.plug_ins import PlugIns
from chargeahead.cli.reruns import hand_to_link
from chargeahead.data.billing import bill_portfolio
from chargeahead.data.checking import check_portfolio
from chargeahead.data.ingest import SiteData
from chargeahead.data.site_file import load_portfolio
from chargeahead.data.state_file import load_state, parse_state
from chargeahead.live.clock import utc_text
from chargeahead.models.core.errors import BadInput

DAY = dt.date(2026, 6, 10)
PAUSED = {"asset": "cars", "kw": 0, "kept_kw": 0, "spare_kw": 0}


@in_event_loop
async def test_a_new_site_gets_a_state_a_log_and_a_bill_from_its_chargers_alone(tmp_path):
    async with yard(tmp_path, count=2, clock=SteppedClock(START - 30)) as site:
        await site.add("A", version="2.0.1")
        await site.add("B")
        await site.plug("A", card="abc", wants=10, phases=1)
        await site.plug("B", card="ABC", wants=10)
        parameters = {"energyAmount": 9000, "evMinCurrent": 6, "evMaxCurrent": 16, "evMaxVoltage": 400}
        needs = {"requestedEnergyTransfer": "AC_single_phase", "departureTime": utc_text(START + 7200)}
        params = {"evseId": 1, "chargingNeeds": needs | {"acChargingParameters": parameters}}
        await site.peers("send", "A", method="NotifyEVChargingNeeds", params=params)
        await site.run(28)
        await site.run(1800, step=60)
        await site.until(lambda: site.state()["time"] >= utc_text(START + 1800))
        one, other = load_state(site.recorded / "state.json", load_portfolio(site.file)).state.vehicles
        assert (one.phases, one.power_kw, one.stated_energy_kwh) == (1, 2.3, 9)
        assert one.stated_departure.timestamp() == START + 7200 and one.departure is None
        assert other.delivered_kwh == pytest.approx(6.9 / 2, abs=0.1) and one.driver == other.driver
        await site.peers("unplug", "A")
        await site.peers("unplug", "B")
        registered_kwh = [(await site.peers("read", name))["register"] / 1000 - 1 for name in "AB"]

    portfolio = load_portfolio(site.file)
    log = SiteData.read(portfolio.sites[0], DAY, DAY).inputs.sessions["cars.history"]
    assert sorted(log.energy_kwh) == pytest.approx(registered_kwh)
    assert set(log.driver) == {one.driver}
    assert any("no whole day" in warning for warning in check_portfolio(portfolio, DAY + dt.timedelta(1)).warnings)
    (period,) = bill_portfolio(portfolio, DAY, DAY).periods
    assert period.import_kwh == pytest.approx((2.3 + 6.9) / 2, abs=0.01)

    # The log outlasts the database.
    (site.recorded / "link.sqlite").unlink()
    async with yard(tmp_path, count=2, clock=SteppedClock(START + 3600)) as site:
        await site.add("A")
        await site.plug("A")
        await site.peers("unplug", "A")
    assert len({row["session"] for row in site.sessions()}) == len(site.sessions()) == 3


@in_event_loop
async def test_bookings_and_triggers_add_promises_that_outrank_the_set_points(tmp_path):
    rows = f"session,charger,arrival,departure,energy_kwh\nvan,A,{utc_text(START + 600)},{utc_text(START + 7200)},20\n"
    (tmp_path / "booked.csv").write_text(rows)
    fleets = [{"name": "cars", "charger_kw": 22.08, "charge_efficiency": 0.9, "booked": {"file": "booked.csv"}}]
    async with yard(tmp_path, count=2, fleets=fleets) as site:
        portfolio = load_portfolio(site.file)
        site.publish([PAUSED])
        await site.until(lambda: site.link.status().orders_until)
        await site.add("A", "B")
        await site.plug("A", "B")
        await site.until(lambda: len(site.state()["vehicles"]) == 2)
        booked, unknown = site.state()["vehicles"]
        assert (booked["session"], booked["departure"]) == ("van", utc_text(START + 7200))
        assert booked["remaining_kwh"] == pytest.approx(20, abs=0.01) and "departure" not in unknown
        await site.run(4)
        assert site.amps == {"A": 0, "B": 0}

        watcher = PlugIns.of(portfolio)["yard"]
        assert not watcher.rerun_is_due(0)
        vehicle = {
            "fleet": "cars",
            "session": "?",
            "charger": "B",
            "departure": utc_text(START + 900),
            "remaining_kwh": 9,
        }
        hand_to_link(parse_state(json.dumps({"time": utc_text(START), "vehicles": [vehicle]}), "sent", portfolio))
        await site.until(lambda: watcher.rerun_is_due(1))
        await site.run(60, step=5)
        assert site.amps == {"A": 0, "B": 32}
        await site.until(lambda: site.state()["vehicles"][1]["delivered_kwh"] > 0.9 * 32 * KW_PER_AMP / 120)
        promised = site.state()["vehicles"][1]
        assert promised["remaining_kwh"] + promised["delivered_kwh"] == pytest.approx(9, abs=0.01)


@in_event_loop
async def test_a_limit_that_a_trigger_imposes_holds_across_a_restart_until_it_ends(tmp_path):
    async with yard(tmp_path, count=1) as site:
        await site.add("A")
        await site.plug("A")
        limit = {"circuit": "garage", "limit_kw": 10 * KW_PER_AMP, "until": utc_text(START + 900)}
        sent = json.dumps({"time": utc_text(START), "limits": [limit]})
        hand_to_link(parse_state(sent, "sent", load_portfolio(site.file)))
        await site.until(lambda: site.amps == {"A": 10})
        assert load_state(site.recorded / "state.json", load_portfolio(site.file)).state.limits[0].circuit == "garage"
        await site.stop()
        await site.start()
        await site.connect("A")
        await site.run(600, step=60)
        assert site.amps == {"A": 10}
        await site.run(360, step=60)
        assert site.amps == {"A": 32}


def test_a_live_site_has_a_guard_a_state_file_and_safe_currents_by_default(tmp_path):
    portfolio = load_portfolio(write_site(tmp_path, charger={"safe_amps": None}))
    assert portfolio.plan.control.guard and portfolio.sites[0].chargers[0].safe_amps == 6
    assert portfolio.sites[0].operation.state_file == tmp_path / "recorded" / "yard" / "state.json"
    stored = portfolio.sites[0].model_dump_json(exclude_unset=True)
    assert type(portfolio.sites[0]).model_validate_json(stored).operation == portfolio.sites[0].operation
    (tmp_path / "all.toml").write_text('name = "all"\nsites = ["site.toml"]')
    assert load_portfolio(tmp_path / "all.toml").plan.control.guard
    assert not load_portfolio(write_site(tmp_path, plan={"control": {"guard": False}})).plan.control.guard
    with pytest.raises(BadInput, match="safe_amps add up to 54 A"):
        load_portfolio(write_site(tmp_path, count=9, charger={"safe_amps": None}))
