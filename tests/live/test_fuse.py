"""Six chargers of 32 A behind a fuse of 48 A."""

import pytest
from linked import in_event_loop, yard


@pytest.mark.parametrize("version", ["1.6", "2.0.1"])
@in_event_loop
async def test_the_fuse_holds_and_is_used_as_vehicles_come_and_one_disobeys(tmp_path, version):
    async with yard(tmp_path) as site:
        await site.add(*"ABCDEF", version=version, lag=4)
        for count, name in enumerate("ABCDEF", 1):
            await site.plug(name)
            await site.run(14)
            assert site.total == pytest.approx(min(32 * count, 48), abs=0.5)
            assert min(site.amps[name] for name in "ABCDEF"[:count]) >= 8
        assert site.highest <= 48

        await site.peers("set", "C", ignores=True)
        await site.run(20)
        assert site.amps["C"] == 32
        assert sorted(site.amps.values()) == [0, 0, 0, 8, 8, 32]
        assert "ignores its limit" in site.faults("C")

        await site.peers("set", "C", ignores=False)
        await site.run(330, step=30)  # a vehicle that was paused rests for five minutes
        assert list(site.amps.values()) == [8] * 6


@in_event_loop
async def test_without_the_link_all_end_at_their_safe_current_and_never_overload_on_the_way(tmp_path):
    async with yard(tmp_path) as site:
        await site.add(*"ABC", lag=4)
        await site.add(*"DEF", version="2.0.1")
        await site.plug("A", "D")
        await site.run(20)
        await site.run(40 * 60, step=60)  # through several renewals
        assert site.total == 48
        assert len(await site.calls("A", "SetChargingProfile")) <= 8
        await site.stop()
        await site.plug(*"BCEF")
        await site.run(2400, step=120)
        await site.run(3 * 3600, step=3600)
        assert list(site.amps.values()) == [6] * 6
        assert site.highest <= 48
