"""The link between strict chargers and a strict back end."""

from contextlib import asynccontextmanager

import pytest
from linked import PASSWORD, in_event_loop, node, yard

BILLING = ("StartTransaction", "StopTransaction", "TransactionEvent", "MeterValues")


@asynccontextmanager
async def relayed(folder, password=PASSWORD, **live):
    async with node("back_end.js", password) as back_end:
        async with yard(folder, count=2, live={"upstream": f"ws://127.0.0.1:{await back_end()}/ocpp", **live}) as site:
            yield site, back_end
        assert (await back_end("read"))["faults"] == []


@pytest.mark.parametrize("version", ["1.6", "2.0.1"])
@in_event_loop
async def test_billing_arrives_whole_and_in_order_across_an_outage(tmp_path, version):
    async with relayed(tmp_path) as (site, back_end):
        await site.add("A", "B", version=version, refuses=["TriggerMessage"])
        await site.plug("A", "B")
        await site.run(30)
        assert site.amps == {"A": 24, "B": 24}
        await back_end("drop", "A")
        await site.until(lambda: not site.online["A"])
        await site.run(30)
        await site.peers("unplug", "A")
        await site.plug("A", card="NEXT")
        await site.run(20)
        await site.connect("A")
        await site.run(30)
        assert site.amps == {"A": 24, "B": 24} and site.highest <= 48
        await site.peers("unplug", "A")

        charger, calls = await site.peers("read", "A"), (await back_end("read"))["calls"]["A"]
        assert len(charger["billed"]) > 10
        assert [call for call in calls if call[0] in BILLING] == charger["billed"]
        if version == "1.6":
            starts = [answer["transactionId"] for answer in charger["answers"] if "transactionId" in answer]
            assert starts[0] == 501 and starts[1] == 503
    assert sum(float(one["energy_kwh"]) for one in site.sessions()) == pytest.approx(charger["register"] / 1000 - 1)


@in_event_loop
async def test_the_back_end_decides_on_cards_and_commands_but_not_on_limits(tmp_path):
    async with relayed(tmp_path) as (site, back_end):
        await site.add("A")
        answer = await site.peers("send", "A", method="Authorize", params={"idTag": "STOLEN"})
        assert answer == {"idTagInfo": {"status": "Blocked"}}
        assert await back_end("call", "A", method="UnlockConnector", params={"connectorId": 1}) == {
            "status": "Unlocked"
        }
        assert await back_end("call", "A", method="ClearChargingProfile", params={}) == {"status": "Unknown"}
        assert await site.calls("A", "ClearChargingProfile") == []
        schedule = {"chargingRateUnit": "A", "chargingSchedulePeriod": [{"startPeriod": 0, "limit": 32}]}
        profile = {
            "chargingProfileId": 1,
            "stackLevel": 5,
            "chargingProfileKind": "Relative",
            "chargingSchedule": schedule,
        }
        for purpose, status in (("TxDefaultProfile", "Rejected"), ("ChargePointMaxProfile", "Accepted")):
            params = {"connectorId": 0, "csChargingProfiles": profile | {"chargingProfilePurpose": purpose}}
            assert await back_end("call", "A", method="SetChargingProfile", params=params) == {"status": status}


@in_event_loop
async def test_a_charger_is_refused_as_the_back_end_would_refuse_it(tmp_path):
    async with relayed(tmp_path, password="another") as (site, _):
        await site.peers("add", "A", password=PASSWORD)
        assert await site.connect("A") == {"refused": 401}
        assert "the back end refuses it" in site.faults("A")
