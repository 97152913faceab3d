"""Chargers that do not do as the standard says."""

import pytest
from linked import START, in_event_loop, yard

from chargeahead.live.clock import utc_text

LEFTOVER = {
    "chargingProfilePurpose": "TxDefaultProfile",
    "stackLevel": 2,
    "chargingSchedule": {
        "startSchedule": utc_text(START - 3600),
        "chargingRateUnit": "A",
        "chargingSchedulePeriod": [{"startPeriod": 0, "limit": 32}],
    },
}
QUIRKS = {
    "only watts": ({"units": "Power"}, {}),
    "no TxProfile": ({"refuses": ["TxProfile"]}, {}),
    "no Absolute": ({"refuses": ["Absolute"]}, {"relative": True}),
    "default only": ({"version": "2.0.1"}, {"default_profile_only": True}),
    "a leftover profile": ({"levels": 3, "profiles": [LEFTOVER]}, {}),
    "only a register": ({"refuses": ["MeterValuesSampledData"]}, {"obey_seconds": 30}),
    "no trigger, and slow": ({"refuses": ["TriggerMessage"], "lag": 60}, {}),
    "a clock 50 s behind": ({"skew": -50}, {}),
    "a clock 2 min ahead": ({"skew": 120}, {}),
}


@pytest.mark.parametrize("quirk", QUIRKS)
@in_event_loop
async def test_it_shares_the_fuse_all_the_same_and_falls_to_its_safe_current(tmp_path, quirk):
    behaviour, keys = QUIRKS[quirk]
    async with yard(tmp_path, count=2, live={"quirks": [{"chargers": ["A"], **keys}]}) as site:
        await site.add("A", **behaviour)
        await site.add("B")
        await site.plug("A")
        await site.run(24, step=4)
        assert site.amps["A"] == 32
        await site.plug("B")
        await site.run(*((140, 10) if "slow" in quirk or "register" in quirk else (36, 4)))
        assert site.amps == pytest.approx({"A": 24, "B": 24}, abs=0.5)
        await site.peers("unplug", "A")
        await site.run(4)
        await site.stop()
        await site.plug("A")
        assert site.highest <= 48.001
        await site.run(3600, step=600)
        assert site.amps == {"A": 6, "B": 6}


@pytest.mark.parametrize(
    ("behaviour", "amps", "fault"),
    [
        ({"refuses": ["TxProfile", "TxDefaultProfile"]}, {"A": 32, "B": 16}, "refuses its limits"),
        ({"isMute": True, "refuses": ["TriggerMessage"]}, {"A": 6, "B": 16}, "sends no meter values"),
    ],
)
@in_event_loop
async def test_one_that_cannot_be_steered_counts_as_fixed_load(tmp_path, behaviour, amps, fault):
    async with yard(tmp_path, count=2) as site:
        await site.add("A", **behaviour)
        await site.add("B")
        await site.plug("A")
        await site.run(20, step=4)
        await site.plug("B")
        await site.run(160, step=10)
        assert site.amps == amps and site.highest <= 48
        assert fault in site.faults("A")


@in_event_loop
async def test_vehicles_on_one_phase_get_all_that_their_own_phases_allow(tmp_path):
    chargers = [
        {"id": name, "fleet": "cars", "circuit": "garage", "password_env": "CHARGER_KEY", "wiring": wiring}
        for name, wiring in {"A": ["L1", "L2", "L3"], "B": ["L2", "L3", "L1"]}.items()
    ]
    async with yard(tmp_path, chargers=chargers) as site:
        await site.add("A")
        await site.add("B", units="Power")
        await site.plug("A", "B", phases=1)
        await site.run(10)
        assert site.amps == {"A": 24, "B": 24}
        await site.run(40)
        assert site.amps == {"A": 32, "B": 32}


@in_event_loop
async def test_a_vehicle_that_takes_little_leaves_the_rest_to_the_others(tmp_path):
    async with yard(tmp_path, count=2) as site:
        await site.add("A", "B")
        await site.plug("A", wants=10)
        await site.plug("B")
        await site.run(130, step=10)
        assert site.amps == {"A": 10, "B": 32}


@in_event_loop
async def test_watch_only_changes_nothing_and_shows_what_it_would_have_sent(tmp_path):
    async with yard(tmp_path, count=2, live={"watch_only": True}) as site:
        await site.add("A", "B", levels=2, interval=10, measurands="Power.Active.Import,Energy.Active.Import.Register")
        await site.plug("A", "B")
        await site.run(20)
        status = site.link.status()
        assert site.amps == {"A": 32, "B": 32}
        assert [one.limit_amps for one in status.connectors] == [24, 24]
        assert {one.outcome for one in status.sent} == {"not sent"}
        assert {call[0] for call in (await site.peers("read", "A"))["calls"]} == {"GetConfiguration", "TriggerMessage"}
        assert "64.0 A" in site.faults("garage")
