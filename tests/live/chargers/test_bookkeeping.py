"""Sessions from the messages of one OCPP 1.6 charger. Times are seconds since the start."""

import json

import pytest
from linked import START, SteppedClock, write_site

from chargeahead.data.site_file import load_portfolio
from chargeahead.live.chargers.ledger import Ledger
from chargeahead.live.clock import utc_text
from chargeahead.live.faults import Faults
from chargeahead.live.ocpp.dialogue import Dialogue
from chargeahead.live.ocpp.frames import Call
from chargeahead.live.ocpp.v16 import Ocpp16
from chargeahead.live.records.memory import Memory, sessions_that_left

POWER, CURRENT = {"measurand": "Power.Active.Import"}, {"measurand": "Current.Import"}


class Box:
    def __init__(self, folder):
        self.folder, self.clock = folder, SteppedClock()
        self.site = load_portfolio(write_site(folder, count=1)).sites[0]
        self.restart_link()

    def restart_link(self):
        faults = Faults("yard", self.clock, 6)
        ledger = Ledger(self.site, Memory(self.folder, faults, self.clock.time), faults, self.clock)
        self.dialogue = Dialogue(ledger.chargers["A"], Ocpp16(), ledger, is_relayed=False)
        self.connector = ledger.connectors[0][1]

    def say(self, at, action, stamp=None, **payload):
        self.clock.time = START + at
        time = stamp if isinstance(stamp, str) else utc_text(START + (at if stamp is None else stamp))
        if "sampled" in payload:
            payload["meterValue"] = [{"timestamp": time, "sampledValue": payload.pop("sampled")}]
        return json.loads(self.dialogue.answer(Call("1", action, {"connectorId": 1, "timestamp": time, **payload})))[2]

    def start(self, at, wh, stamp=None):
        return self.say(at, "StartTransaction", stamp, meterStart=wh, idTag="card")["transactionId"]

    def meter(self, at, *sampled, stamp=None, **more):
        self.say(at, "MeterValues", stamp, sampled=list(sampled), **more)

    @property
    def draw(self):
        return self.connector.draw(self.clock.time)

    @property
    def left(self):
        sessions = sessions_that_left(self.folder / "link.sqlite")
        return [(one.arrival - START, one.departure - START, one.energy_kwh) for one in sessions]


@pytest.fixture
def box(tmp_path):
    return Box(tmp_path)


@pytest.mark.parametrize(
    ("sampled", "kw", "amps"),
    [
        ([{"value": "6900", **POWER}], 6.9, 10),
        ([{"value": 6.9, "unit": "kW", **POWER}], 6.9, 10),
        ([{"value": "6900", "unit": "kW", **POWER}], 6.9, 10),
        ([{"value": "2300", "phase": f"L{line}-N", **POWER} for line in (1, 2, 3)], 6.9, 10),
        ([{"value": "10", "phase": f"L{line}", **CURRENT} for line in (1, 2, 3)], 6.9, 10),
        ([{"value": "6.9", **POWER}, *({"value": "10", "phase": f"L{n}", **CURRENT} for n in (1, 2, 3))], 6.9, 10),
        ([{"value": "6900", **POWER}, {"value": "30", **CURRENT}], 6.9, 10),
        ([{"value": amps, "phase": f"L{line}", **CURRENT} for line, amps in ((1, 16), (2, 0), (3, 0))], 3.68, 16),
        ([{"value": "69", "unitOfMeasure": {"unit": "W", "multiplier": 2}, **POWER}], 6.9, 10),
    ],
)
def test_power_and_current_are_read_in_any_form(box, sampled, kw, amps):
    box.start(0, 0)
    box.meter(10, *sampled)
    assert (box.draw.kw, box.draw.amps) == pytest.approx((kw, amps))


def test_with_only_a_register_the_power_is_its_slope(box):
    box.start(0, 0)
    box.meter(0, {"value": "0"})
    box.meter(60, {"value": "0.115", "unit": "kWh"})
    assert box.draw.kw == pytest.approx(6.9)


def test_the_last_power_does_not_outlast_a_suspension_but_a_fresh_one_beats_the_status(box):
    box.start(0, 0)
    box.meter(10, {"value": "6900", **POWER})
    box.say(12, "StatusNotification", status="SuspendedEVSE")
    box.say(30, "Heartbeat")
    assert box.draw.kw == 0
    box.meter(40, {"value": "4600", **POWER})
    assert box.draw.kw == 4.6


@pytest.mark.parametrize(
    ("start_wh", "samples_wh", "stop_wh"),
    [
        (50_000, [51_000, 50_500, 0, 52_000], 52_000),
        (50_000, [1000, 2000], 2000),  # only the start is by the lifetime register
        (0, [900_000, 902_000], 902_000),
        (50_000, [52_000], 0),
    ],
)
def test_energy_is_right_whatever_the_register_does(box, start_wh, samples_wh, stop_wh):
    transaction = box.start(0, start_wh)
    for number, wh in enumerate(samples_wh, 1):
        box.meter(600 * number, {"value": str(wh)})
    box.say(3600, "StopTransaction", transactionId=transaction, meterStop=stop_wh)
    assert box.left == [(0, 3600, 2.0)]


def test_repeated_starts_and_stops_are_one_session_also_across_a_restart(box):
    transaction = box.start(0, 1000)
    box.restart_link()
    assert box.start(5, 1000, stamp=0) == transaction
    for at in (100, 110):
        box.say(at, "StopTransaction", 100, transactionId=transaction, meterStop=1500)
    assert box.start(120, 1000, stamp=0) == transaction and box.connector.session is None
    assert box.start(130, 1500) != transaction
    assert box.left == [(0, 100, 0.5)]


def test_a_stop_with_no_id_ends_the_session_and_its_repetition_spares_the_next(box):
    box.start(0, 1000)
    box.say(100, "StopTransaction", transactionId=-1, meterStop=1500)
    box.start(100, 1500)
    box.say(105, "StopTransaction", 100, transactionId=-1, meterStop=1500)
    box.say(106, "StopTransaction", transactionId=77, meterStop=1600)
    assert box.left == [(0, 100, 0.5)] and box.connector.session


def test_a_lost_stop_is_made_up_from_the_status_and_the_next_start(box):
    box.start(0, 1000)
    box.meter(60, {"value": "1200"})
    box.say(100, "StatusNotification", status="Available")
    assert box.left == [(0, 100, 0.2)]
    box.start(500, 1350)
    assert box.left == [(0, 100, 0.35)]


def test_a_session_from_an_outage_is_booked_and_never_live(box):
    box.say(1000, "StatusNotification", status="Available")
    transaction = box.start(1001, 1000, stamp=100)
    box.meter(1001, {"value": "1400"}, {"value": "6900", **POWER}, stamp=300, transactionId=transaction)
    assert box.connector.session is None and box.draw.kw == 0
    box.say(1002, "StopTransaction", 400, transactionId=transaction, meterStop=1600)
    assert box.left == [(100, 400, 0.6)]


def test_a_session_that_began_before_the_link_is_found_with_its_id(box):
    box.meter(10, {"value": "5000"}, {"value": "6900", **POWER}, transactionId=42)
    assert (box.connector.session.transaction, box.draw.kw) == ("42", 6.9)
    box.say(100, "StopTransaction", transactionId=42, meterStop=5300)
    assert box.left == [(10, 100, 0.3)]


@pytest.mark.parametrize("stamp", [lambda at: at - 5 * 3600, lambda at: at + 7200, lambda at: "1970-01-01T00:00:00Z"])
def test_a_wrong_clock_does_not_make_meter_values_late(box, stamp):
    box.start(0, 0, stamp(0))
    for at in (10, 20, 30):
        box.meter(at, {"value": 100 * at, **POWER}, stamp=stamp(at))
    assert (box.draw.kw, box.draw.time) == (3, START + 30)
