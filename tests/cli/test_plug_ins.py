"""When `serve` asks for a rerun because of the state file."""

import pytest
from operated import CARS, at, car, write_site, write_state

from chargeahead.cli.plug_ins import PlugIns
from chargeahead.data.site_file import load_portfolio

STATE_FILE = '[operation]\nstate_file = "state.json"\n'


@pytest.fixture
def due(tmp_path):
    """Writes a state with these sessions, and asks at a time in seconds."""
    watcher = PlugIns.of(load_portfolio(write_site(tmp_path, more=CARS + STATE_FILE)))["yard"]

    def ask(seconds, *sessions):
        state = write_state(tmp_path, at(8), 0.5, vehicles=[car(at(12), 10, session) for session in sessions])
        state.write_text(state.read_text() + " " * seconds)  # a file's clock may tick more slowly than this test
        return watcher.rerun_is_due(seconds)

    ask.watcher = watcher
    return ask


def test_only_a_new_vehicle_asks_for_a_rerun(due):
    assert [due(0, "a"), due(100, "a"), due(200, "a", "b"), due(300, "b"), due(400, "c")] == [0, 0, 1, 0, 1]


def test_vehicles_that_come_within_a_minute_of_a_rerun_share_the_next(due):
    assert [due(0), due(1, "a"), due(20, "a", "b"), due(60, "a", "b", "c")] == [0, 1, 0, 0]
    assert [due.watcher.rerun_is_due(61), due.watcher.rerun_is_due(200)] == [1, 0]


def test_a_missing_or_broken_file_is_left_to_the_scheduled_run(due, tmp_path):
    assert not due.watcher.rerun_is_due(0)
    assert due(1, "a")
    (tmp_path / "state.json").write_text('{"time": ')
    assert not due.watcher.rerun_is_due(100)
    assert [due(200, "a"), due(300, "a", "b")] == [0, 1]


def test_a_state_that_speaks_of_an_asset_added_since_serve_began_is_read(due, tmp_path):
    assert not due(0)
    write_state(tmp_path, at(8), measured_kw={"new roof": 5}, vehicles=[car(at(12), 10)])
    assert due.watcher.rerun_is_due(1)


def test_only_a_site_with_a_fleet_and_a_state_file_is_watched_and_only_if_asked(tmp_path):
    assert PlugIns.of(load_portfolio(write_site(tmp_path, more=CARS))) == {}
    assert PlugIns.of(load_portfolio(write_site(tmp_path, more=STATE_FILE))) == {}
    site = write_site(tmp_path, more=CARS + STATE_FILE)
    site.write_text(site.read_text().replace("scenarios = 1", "on_plug_in = false"))
    assert PlugIns.of(load_portfolio(site)) == {}
