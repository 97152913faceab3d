import pytest
from commands import run
from sunspec_maps import SunSpec

from chargeahead.data.site_file import load_portfolio
from chargeahead.live.modbus.commissioning import check_devices
from chargeahead.models.core.errors import BadInput

METER = {"AphA": 20, "AphB": 20, "AphC": 20, "A_SF": 0, "W": -13000, "W_SF": 0}
STORAGE = {"WChaMax": 20000, "WChaMax_SF": 0, "ChaState": 40, "ChaState_SF": 0, "InOutWRte_SF": 0}


def test_the_command_says_what_each_device_shows_and_fails_for_one_that_is_not_there(peer, site_file, free_port):
    peer(1, holding=SunSpec({203: METER}).holding)
    peer(3, holding=SunSpec({103: {"W": -2000, "W_SF": 0}, 124: STORAGE | {"InOutWRte_RvrtTms": 0}}).holding)
    site = site_file(
        peer.port, {"asset": "grid"}, {"asset": "roof", "port": free_port}, {"asset": "store", "unit_id": 3}
    )
    done = run("check", site, "--live", cwd=site.parent, expect=1)
    for words in (
        "Acme One, with SunSpec models 1, 203",
        "exporting 13.00 kW (holding register 40088, int16, in 0.001 kW × 10^register 40092)",
        "if it is in fact importing, set reverse_sign = true",
        "L1 -20.0 A, L2 -20.0 A, L3 -20.0 A",
        "charging 2.00 kW",
        "40.0%",
        "by SunSpec model 124, with a revert timer of 60 s",
    ):
        assert words in done.stdout
    assert f"error: roof at 127.0.0.1:{free_port}, unit 1: no connection" in done.stderr
    assert peer(3)["writes"] == []


@pytest.mark.parametrize(
    ("asset", "models", "doubt"),
    [
        ("grid", {203: METER | {"W": 13}}, "currents come to 13.8 kW at 230 V, but its power is 0.01 kW"),
        ("roof", {103: {"W": -9000, "W_SF": 0}}, "Change reverse_sign"),
        ("roof", {103: {"W": 9000, "W_SF": 1}}, "90.0 kW is above the site file's 30 kW"),
        ("store", {103: {"W": 0, "W_SF": 0}, 124: STORAGE}, "no revert timer"),
    ],
)
def test_what_cannot_be_right_is_doubted(peer, site_file, asset, models, doubt):
    peer(1, holding=SunSpec(models).holding)
    (warning,) = check_devices(load_portfolio(site_file(peer.port, {"asset": asset}))).warnings
    assert doubt in warning


POWER = {"power_kw": {"address": 1}}


@pytest.mark.parametrize(
    ("devices", "fault"),
    [
        ([{"asset": "rof"}], "no PV or battery named 'rof'. Use one of grid, roof, store"),
        ([{"asset": "grid"}, {"asset": "grid"}], "listed 2 times"),
        ([{"asset": "store", "sunspec": False, "registers": POWER}], "needs registers.soc"),
        ([{"asset": "roof", "registers": {"setpoint_kw": {"address": 1}}}], "only a battery has"),
        ([{"asset": "store", "registers": {"setpoint_kw": {"address": 1, "table": "input"}}}], "cannot be written"),
        ([{"asset": "store"}, {"asset": "roof", "registers": POWER}], "only that inverter's total power"),
    ],
)
def test_a_site_file_that_cannot_work_is_refused(site_file, devices, fault):
    with pytest.raises(BadInput, match=fault):
        load_portfolio(site_file(502, *devices))
