from linked import in_event_loop
from soak import MISHAPS, soak


@in_event_loop
async def test_the_fuse_holds_and_no_energy_is_lost_whatever_happens(tmp_path):
    highest_amps, stored_wh, registered_wh, happened = await soak(tmp_path, seed=1, minutes=25)
    assert set(happened) == set(MISHAPS)
    assert 40 < highest_amps <= 48 + 1e-9
    assert stored_wh == registered_wh
