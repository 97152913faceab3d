import asyncio
import datetime as dt
import importlib
import json
import re
import tomllib
from pathlib import Path

import numpy as np
import pytest
import websockets
from ocpp.charge_point import camel_to_snake_case
from ocpp.messages import Call, validate_payload
from ocpp.routing import on

from chargeahead.models.assets.files import StateFile
from chargeahead.models.assets.fleet.keys import Fleet
from chargeahead.models.assets.fleet.ocpp_keys import OcppSettings
from chargeahead.reports.ocpp import Connection, charging_profiles, connections_of

MIDNIGHT = dt.datetime(2026, 6, 9, 22, tzinfo=dt.UTC)
V2G = {"mode": "v2g", "capacity_kwh": 60, "soc_arrival": 0.8}


@pytest.fixture
def export(by_hand):
    def export(visits, ocpp=None, fleet=None, connections=None, **site):
        fleet = {"ocpp": ocpp or {}, **(fleet or {})}
        return charging_profiles(by_hand.plan(visits, battery=None, fleet=fleet, **site), connections)

    return export


@pytest.fixture
def visit(by_hand):
    return by_hand.visit


def schedule_of(profile):
    if profile.version == "1.6":
        return profile.payload["csChargingProfiles"]["chargingSchedule"]
    return profile.payload["chargingProfile"]["chargingSchedule"][0]


def periods(profile):
    listed = schedule_of(profile)["chargingSchedulePeriod"]
    return [(period["startPeriod"], period.get("limit", period.get("setpoint"))) for period in listed]


def kw_by_second(profile, hours):
    """A profile as a charger would read it, from local midnight."""
    schedule, kw = schedule_of(profile), np.zeros(hours * 3600)
    start = int((dt.datetime.fromisoformat(schedule["startSchedule"]) - MIDNIGHT).total_seconds())
    for offset, value in periods(profile):
        kw[start + offset : start + schedule["duration"]] = value * (
            0.69 if schedule["chargingRateUnit"] == "A" else 1e-3
        )
    return kw


def test_a_transaction_in_ocpp_16(export, visit):
    result = export([visit("a", 8, 11, [11, 11, 5])], connections={("cars", "a"): Connection(2, "4711")})
    (profile,) = result.profiles
    assert (profile.charger, profile.sessions, result.warnings) == ("CP-a", ("a",), ())
    assert profile.payload == {
        "connectorId": 2,
        "csChargingProfiles": {
            "chargingProfileId": 105,
            "transactionId": 4711,
            "stackLevel": 0,
            "chargingProfilePurpose": "TxProfile",
            "chargingProfileKind": "Absolute",
            "chargingSchedule": {
                "startSchedule": "2026-06-10T06:00:00Z",
                "duration": 3 * 3600 + 900,
                "chargingRateUnit": "W",
                "chargingSchedulePeriod": [
                    {"startPeriod": 0, "limit": 11000, "numberPhases": 3},
                    {"startPeriod": 7200, "limit": 5000, "numberPhases": 3},
                    {"startPeriod": 10800, "limit": 0, "numberPhases": 3},
                ],
            },
        },
    }


def test_a_limit_is_the_power_while_the_vehicle_is_there(export, visit):
    (profile,) = export([visit("a", 8.5, 9.25, [5.5, 2])]).profiles
    assert periods(profile) == [(0, 11000), (1800, 8000)]
    assert (schedule_of(profile)["startSchedule"], schedule_of(profile)["duration"]) == ("2026-06-10T06:30:00Z", 2700)


@pytest.mark.parametrize(
    ("settings", "amps"), [({}, 15.9), ({"whole_amps": True}, 15), ({"phases": 1, "volts": 240}, 45.8)]
)
def test_amperes_are_per_phase_and_rounded_down(export, visit, settings, amps):
    (profile,) = export([visit("a", 8, 9, [11])], {"unit": "A", **settings}).profiles
    assert periods(profile) == [(0, amps)]


def test_less_than_the_minimum_is_the_minimum_for_a_shorter_time(export, visit):
    result = export([visit("a", 8, 11, [4.14, 1.035])], {"unit": "A"}, {"min_charge_kw": 4.14})
    assert periods(result.profiles[0]) == [(0, 6), (3600 + 900, 0)]
    assert not result.warnings


def test_a_minimum_between_two_limits_is_rounded_up_without_gaps(export, visit):
    (profile,) = export([visit("a", 8, 10, [4.2, 4.2])], {"unit": "A"}, {"min_charge_kw": 4.2}).profiles
    assert periods(profile) == [(0, 6.1)]


def test_who_leaves_last_gives_way_within_a_step_and_catches_up(export, visit):
    result = export([visit("a", 8, 8.5, [5]), visit("b", 8, 9, [5])], limit_kw=20)
    assert [periods(profile) for profile in result.profiles] == [[(0, 10000)], [(0, 0), (1800, 10000)]]
    assert not result.warnings


def test_merging_keeps_the_first_period_and_names_the_loss(export, visit):
    result = export([visit("a", 8, 13, [10, 9.9, 4, 5, 11])], {"max_periods": 4})
    assert periods(result.profiles[0]) == [(0, 10000), (3600, 9900), (7200, 4000), (14400, 11000)]
    assert "leave out 1.0 kWh of planned charging, for session a" in result.warnings[0]


def test_only_real_sessions_at_known_chargers_get_profiles(by_hand, export, visit):
    visits = [visit("c", 8, 9, [5], expected=True), visit("a", 8, 9, [5], charger=""), visit("b", 8, 9, [5])]
    assert [profile.sessions for profile in export(visits).profiles] == [("b",)]
    assert "no profile for a" in export(visits, connections={("cars", "a"): Connection()}).warnings[0]
    assert charging_profiles(by_hand.plan(visits)).profiles == ()


def test_a_chargers_sessions_share_one_default_profile(export, visit):
    (profile,) = export([visit("b", 12, 13, [7], charger="X"), visit("a", 8, 9, [5], charger="X")]).profiles
    assert periods(profile) == [(0, 5000), (3600, 0), (14400, 7000)]
    assert profile.payload["connectorId"] == 0
    assert profile.payload["csChargingProfiles"]["chargingProfilePurpose"] == "TxDefaultProfile"


def test_sessions_that_overlap_without_connectors_get_the_lower_limit(export, visit):
    visits = [visit("a", 8, 10, [9, 9], charger="X"), visit("b", 9, 10, [4], charger="X")]
    result = export(visits)
    assert periods(result.profiles[0]) == [(0, 9000), (3600, 4000)]
    assert "overlap at charger X" in result.warnings[0]
    apart = export(visits, connections={("cars", "a"): Connection(1), ("cars", "b"): Connection(2)})
    assert [periods(profile) for profile in apart.profiles] == [[(0, 9000)], [(0, 4000)]]


@pytest.mark.parametrize(
    ("version", "connection"),
    [("1.6", Connection(1, "tx-1")), ("2.0.1", Connection(1, "x" * 37)), ("2.0.1", Connection(None, "7"))],
)
def test_a_transaction_that_cannot_be_addressed_gets_a_default_profile(export, visit, version, connection):
    result = export([visit("a", 8, 9, [5])], {"version": version}, connections={("cars", "a"): connection})
    assert "TxDefaultProfile" in json.dumps(result.profiles[0].payload)
    assert "transactionId" not in json.dumps(result.profiles[0].payload)
    assert "a default profile stands in" in result.warnings[0]


@pytest.mark.parametrize("version", ["2.0.1", "2.1"])
@pytest.mark.parametrize("runs", [[(None, None), (1, 2)], [(1, 2), (None, None)], [(1, None), (None, 2)]])
def test_no_default_profile_is_a_duplicate_of_one_that_the_charger_holds(export, visit, version, runs):
    """By K01.FR.05 the same id replaces a profile. By K01.FR.52 and 53, EVSE 0 shares no level with another."""
    visits, held = [visit("a", 8, 9, [9], charger="X"), visit("b", 10, 11, [4], charger="X")], {}
    for evses in runs:
        connections = {("cars", session): Connection(evse) for session, evse in zip("ab", evses, strict=True)}
        for profile in export(visits, {"version": version, "stack_level": 2}, connections=connections).profiles:
            body = profile.payload["chargingProfile"]
            held[body["id"]] = profile.payload["evseId"], body["stackLevel"]
    assert sorted(held.values()) == [(0, 2), (1, 3), (2, 3)]


def test_the_whole_chargers_profile_is_sent_before_a_connectors(export, visit):
    visits = [visit("a", 8, 9, [9], charger="X"), visit("b", 10, 11, [4], charger="X")]
    profiles = export(visits, connections={("cars", "a"): Connection(1)}).profiles
    assert [profile.payload["connectorId"] for profile in profiles] == [0, 1]


@pytest.mark.parametrize(
    ("settings", "charger_kw", "phases"),
    [({"phases": 1}, 7.4, 1), ({}, 43, 3), ({}, 150, None), ({"dc": True}, 24, None), ({"dc": False}, 50, 3)],
)
def test_limits_in_watts_state_the_phases_of_an_ac_charger(export, visit, settings, charger_kw, phases):
    (profile,) = export([visit("a", 8, 10, [7, 3])], settings, {"charger_kw": charger_kw}).profiles
    assert [period.get("numberPhases") for period in schedule_of(profile)["chargingSchedulePeriod"]] == [phases] * 2


def test_a_look_ahead_of_one_short_step_is_held_beyond_its_end(export, visit):
    (profile,) = export([visit("a", 7, 17, [6])], hours=[8.9001, 9]).profiles
    assert periods(profile) == [(0, 6000)]
    assert (schedule_of(profile)["startSchedule"], schedule_of(profile)["duration"]) == ("2026-06-10T06:54:00Z", 1260)


def test_discharge_is_sent_in_21_and_named_otherwise(export, visit):
    visits = [visit("a", 8, 10, [-6, 6], **V2G), visit("b", 8, 9, [11])]
    new = export(visits, {"version": "2.1"}, {"discharge_kw": 11}, limit_kw=16)
    assert [periods(profile) for profile in new.profiles] == [[(0, -6000), (3600, 6000)], [(0, 11000)]]
    assert schedule_of(new.profiles[0])["chargingSchedulePeriod"][0]["operationMode"] == "CentralSetpoint"
    assert not new.warnings
    old = export(visits, {"version": "2.0.1"}, {"discharge_kw": 11}, limit_kw=16)
    assert [periods(profile) for profile in old.profiles] == [[(0, 0), (3600, 6000)], [(0, 6000)]]
    assert re.search(r"6\.0 kWh of planned discharge, for session a\. OCPP 2\.0\.1 cannot", old.warnings[0])
    assert "5.0 kWh of planned charging, for session b" in old.warnings[1]


@pytest.mark.parametrize("seed", range(40))
def test_no_second_breaks_a_limit(by_hand, visit, seed):
    """Random plans whose step means just reach the site's limits and the fleet's."""
    random, visits = np.random.default_rng(seed), []
    for number in range(8):
        arrive = random.integers(0, 180) / 60
        leave = arrive + random.integers(20, 180) / 60
        hours = np.arange(np.floor(arrive), np.ceil(leave))
        share = np.minimum(hours + 1, leave) - np.maximum(hours, arrive)
        kw = share * random.uniform(-11 * (seed % 2), 11, len(hours)) * (random.random(len(hours)) < 0.8)
        visits.append(visit(str(number), arrive, leave, list(kw), **V2G))
    ocpp = {
        "version": ("2.1", "2.1", "1.6")[seed % 3],
        "unit": random.choice(["W", "A"]).item(),
        "whole_amps": bool(random.integers(2)),
        "max_periods": int(random.choice([2, 4, 99])),
    }
    means = by_hand.plan(visits, battery=None).schedule.power_kw["cars"]
    draw, feed = max(float(means.max()), 5), max(-float(means.min()), 0)
    fleet = {"ocpp": ocpp, "min_charge_kw": 4.2, "discharge_kw": 11}
    if seed % 5 == 0:
        draw = feed = fleet["limit_kw"] = max(draw, feed)
        plan = by_hand.plan(visits, battery=None, fleet=fleet, limit_kw=999, export_kw=999)
    else:
        plan = by_hand.plan(visits, battery=None, fleet=fleet, load_kw=0.0, limit_kw=draw, export_kw=feed)
    profiles = charging_profiles(plan).profiles
    kw = np.array([kw_by_second(profile, 7) for profile in profiles])
    assert len(profiles) == 8
    assert kw.any()
    assert -feed - 2e-3 <= kw.sum(axis=0).min() <= kw.sum(axis=0).max() <= draw + 2e-3
    assert (kw[kw > 0] >= 4.2 - 1e-9).all()
    assert ocpp["version"] == "2.1" or kw.min() == 0
    for profile in profiles:
        starts = [start for start, _ in periods(profile)]
        assert starts[0] == 0
        assert starts == sorted(set(starts))
        assert len(starts) <= ocpp["max_periods"]


@pytest.mark.parametrize("unit", ["W", "A"])
@pytest.mark.parametrize("version", ["1.6", "2.0.1", "2.1"])
def test_payloads_pass_the_schemas_and_a_charge_point_accepts_them(export, visit, version, unit):
    visits = [visit("a", 8.2, 12, [8, 14.766, -5, 3], **V2G), visit("b", 9, 30, [7, 0, 11])]
    connections = {("cars", "a"): Connection(1, "17")}
    result = export(visits, {"version": version, "unit": unit}, {"charger_kw": 22, "discharge_kw": 11}, connections)
    payloads = [json.loads(json.dumps(profile.payload)) for profile in result.profiles]
    package = importlib.import_module(f"ocpp.v{version.replace('.', '')}")
    call, call_result = (importlib.import_module(f"{package.__name__}.{name}") for name in ("call", "call_result"))
    received, answers = [], []

    class Charger(package.ChargePoint):
        @on("SetChargingProfile")
        def accept(self, **request):
            received.append(request.get("connector_id", request.get("evse_id")))
            return call_result.SetChargingProfile(status="Accepted")

    async def central_system(socket):
        charger = package.ChargePoint("CP", socket, response_timeout=10)
        listening = asyncio.create_task(charger.start())
        for payload in payloads:
            request = call.SetChargingProfile(**camel_to_snake_case(payload))
            answers.append((await charger.call(request, suppress=False)).status)
        listening.cancel()

    async def exchange():
        for payload in payloads:
            await validate_payload(Call("1", "SetChargingProfile", payload), version)
        protocols = [f"ocpp{version}"]
        async with websockets.serve(central_system, "127.0.0.1", 0, subprotocols=protocols) as server:
            address = f"ws://127.0.0.1:{server.sockets[0].getsockname()[1]}/CP"
            async with websockets.connect(address, subprotocols=protocols, proxy=None) as socket:
                with pytest.raises(websockets.ConnectionClosedOK):
                    await Charger("CP", socket).start()

    asyncio.run(asyncio.wait_for(exchange(), 30))
    assert (received, answers) == ([1, 0], ["Accepted", "Accepted"])


def test_the_manuals_examples_and_keys_are_true():
    manual = (Path(__file__).parents[2] / "docs" / "ocpp.md").read_text(encoding="utf-8")
    blocks = dict(re.findall(r"```(\w+)\n(.*?)```", manual, re.DOTALL))
    assert Fleet(**tomllib.loads(blocks["toml"])["fleets"][0]).ocpp.max_periods == 24
    state = StateFile(time="2026-06-10T20:00:00-04:00", vehicles=[json.loads(blocks["json"])])
    assert connections_of(state) == {("vans", "van-7"): Connection(2, "4711")}
    defaults = {key: json.loads(value) for key, value in re.findall(r"^\| `(\w+)` \| `?([^`|]+)`? \|", manual, re.M)}
    assert defaults == OcppSettings().model_dump(exclude_none=True)
