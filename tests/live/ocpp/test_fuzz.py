"""Frames with every part of them replaced at random. None may raise, or get an answer that breaks its schema."""

import copy
import json
import random

import pytest
from linked import START, SteppedClock, write_site
from ocpp.messages import get_validator

from chargeahead.data.site_file import load_portfolio
from chargeahead.live.chargers.ledger import Ledger
from chargeahead.live.clock import utc_text
from chargeahead.live.faults import Faults
from chargeahead.live.ocpp.dialogue import Dialogue
from chargeahead.live.ocpp.frames import Call, Malformed, Reply, parse
from chargeahead.live.ocpp.v16 import Ocpp16
from chargeahead.live.ocpp.v201 import Ocpp201
from chargeahead.live.plant import PlantSample
from chargeahead.live.records.history import write_sessions
from chargeahead.live.records.memory import Memory
from chargeahead.live.records.metering import Metering
from chargeahead.live.records.state import state_document
from chargeahead.live.steering.known import KnownAhead
from chargeahead.live.steering.report import status_of
from chargeahead.live.steering.tick import Steering

ODD = [
    *(None, True, 0, 1, -1, 2, 0.5, 1e308, -1e14, 10**400, float("nan"), float("inf"), [], {}, [[]], [{}], {"": None}),
    *("", "1", "-5", "nan", "1e999", "\ud800", "\x00", "x" * 999, "L3", "kW", "Available", "Ended", "Started"),
    *("0001-01-01T00:00:00+23:59", "9999-12-31T23:59:59-23:59", "1970-01-01T00:00:00Z", "2199-01-01", "2015-01-01"),
]


def frames(rng, now, transaction):
    stamp, register = utc_text(now), int(now - START)
    unit = {"unit": "W", "unitOfMeasure": {"unit": "W", "multiplier": 0}} if rng.random() < 0.5 else {"unit": "W"}
    sampled = [
        {"value": register},
        {"value": "7000", "measurand": "Power.Active.Import", **unit},
        *({"value": 10, "measurand": "Current.Import", "phase": phase} for phase in ("L1", "L2", "L3")),
    ]
    values = [{"timestamp": stamp, "sampledValue": rng.sample(sampled, rng.choice([1, 5]))}]
    place, state = {"connectorId": 1, "evseId": 1, "timestamp": stamp}, rng.choice(["Available", "Charging", "Faulted"])
    needs = {"departureTime": utc_text(now + 999), "acChargingParameters": {"energyAmount": 5000}}
    return {
        "BootNotification": {"chargePointVendor": "v", "chargingStation": {"vendorName": "v", "model": "m"}},
        "StatusNotification": {**place, "status": state, "connectorStatus": state, "errorCode": "NoError"},
        "StartTransaction": {**place, "idTag": "card", "meterStart": register},
        "StopTransaction": {"transactionId": transaction, "timestamp": stamp, "meterStop": register},
        "MeterValues": {**place, "transactionId": transaction, "meterValue": values},
        "NotifyEVChargingNeeds": {"evseId": 1, "chargingNeeds": needs},
        "TransactionEvent": {
            "eventType": rng.choice(["Started", "Updated", "Updated", "Ended"]),
            "timestamp": stamp,
            "evse": {"id": 1},
            "idToken": {"idToken": "card"},
            "transactionInfo": {"transactionId": str(register // 200), "chargingState": "Charging"},
            "meterValue": values,
        },
        "Settings": {
            "configurationKey": [{"key": "MeterValueSampleInterval", "value": "60"}],
            "getVariableResult": [{"variable": {"name": "RateUnit"}, "attributeValue": "A"}],
        },
    }


def mutated(rng, value):
    if not isinstance(value, dict | list) or not value or rng.random() < 0.08:
        return copy.deepcopy(rng.choice(ODD))
    key = rng.choice(list(value)) if isinstance(value, dict) else rng.choice([-1, -1, rng.randrange(len(value))])
    if rng.random() < 0.1:
        del value[key]
    else:
        value[key] = mutated(rng, value[key])
    return value


@pytest.mark.parametrize("dialect", [Ocpp16(), Ocpp201()], ids=lambda dialect: dialect.version)
def test_no_frame_crashes_the_link(tmp_path, dialect):
    rng, clock, site = random.Random(21), SteppedClock(), load_portfolio(write_site(tmp_path, count=1)).sites[0]
    faults = Faults(site.name, clock, 6)
    memory = Memory(tmp_path, faults, START)
    ledger, metering, known = Ledger(site, memory, faults, clock), Metering(site, memory), KnownAhead.read(site, START)
    steering, charger = Steering(site, ledger, metering, has_grid_meter=False), ledger.chargers["A"]
    ledger.connected(charger, dialect.version)
    dialogue, transaction, kinds = Dialogue(charger, dialect, ledger, is_relayed=False), 1, []
    for number in range(4000):
        clock.time += rng.choice([0, 1, 10])
        action, payload = rng.choice(list(frames(rng, clock.time, transaction).items()))
        parts = [rng.choice([2, 2, 2, 2, 3]), str(number), action, payload]
        parts = parts if parts[0] == 2 else [3, str(number), payload]
        for _ in range(rng.randrange(3)):
            parts = mutated(rng, parts)
        text = json.dumps(parts)
        try:
            frame = parse(text[: rng.randrange(len(text))] if rng.random() < 0.02 else text)
        except Malformed as error:
            frame = error
        kinds.append(type(frame))
        if isinstance(frame, Reply):
            dialect.settings_in(frame.payload or {})
            dialogue.overhear(frame)
        elif (answer := dialogue.answer(frame)) and (answer := json.loads(answer))[0] == 3:
            dialogue.intercept(frame._replace(action="SetChargingProfile"))
            get_validator(3, frame.action, dialect.version).validate(answer[2])
            transaction = answer[2].get("transactionId", transaction)
        if number % 20 == 0:
            tick = steering.tick(known, PlantSample(), None, {}, ())
            assert 0 <= tick.granted_amps[0] <= 32
            status_of(site, ledger, metering, PlantSample(), tick)
            json.dumps(state_document(site, ledger, PlantSample(), {}, clock.time), allow_nan=False)
    write_sessions(site, memory.file)
    assert min(map(kinds.count, (Call, Reply, Malformed))) > 100
    assert len((tmp_path / "recorded" / "yard" / "sessions-cars.csv").read_text().splitlines()) > 50
    assert not [fault for fault in faults.current() if fault.subject == "records"]
