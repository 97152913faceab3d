"""The day-ahead flow under Prefect: what is reused, and what is made again."""

import shutil

import pytest
from operated import (
    CARS,
    COST,
    DAY,
    PRICES,
    at,
    car,
    column,
    contents,
    hours,
    skip_charts,
    write_series,
    write_site,
    write_state,
)
from prefect.client.orchestration import get_client

from chargeahead.flows import day_ahead, intraday, settle
from chargeahead.models.core.errors import BadInput

pytestmark = pytest.mark.usefixtures("prefect_api")


@pytest.fixture(autouse=True)
def _no_charts(monkeypatch):
    skip_charts(monkeypatch)


def computed(site):
    summary = day_ahead(site, DAY, out=site.parent / "out")
    return summary, {stage for stage, source in summary.stages.items() if source == "computed"}


def test_only_what_changed_or_was_lost_is_made_again(tmp_path):
    site = write_site(tmp_path)
    first, made = computed(site)
    assert len(made) == 11
    assert first.objective == pytest.approx(COST)

    again, made = computed(site)
    assert made == set()
    assert again.model_dump(exclude={"stages"}) == first.model_dump(exclude={"stages"})

    whole = first.schedule.read_bytes()
    first.schedule.write_bytes(whole[:100])
    assert computed(site)[1] == {"publish"}
    assert first.schedule.read_bytes() == whole

    first.vehicles.unlink()
    audit = (first.schedule.parent / "audit.parquet").read_bytes()
    (cached,) = [path for path in (tmp_path / "out/_cache/tables").iterdir() if path.read_bytes() == audit]
    cached.write_bytes(b"not parquet")
    assert computed(site)[1] == {"audit", "publish"}
    assert first.vehicles.exists()

    cached.unlink()
    assert computed(site)[1] == {"audit"}

    write_series(tmp_path / "prices.csv", hours(0.2, h3=0.1, h20=0.5))
    changed, made = computed(site)
    assert made == {"ingest prices", "solve", "audit", "publish", "report"}
    assert column(changed.schedule, "battery")[20] == pytest.approx(-10)


def test_a_repeated_replan_agrees_and_a_repeated_settlement_is_cached(tmp_path):
    site, out = write_site(tmp_path, more=CARS + "ocpp = {}\n[operation]\nreplan_above_kw = 5"), tmp_path / "out"
    day_ahead(site, DAY, out=out)
    write_series(tmp_path / "prices.csv", PRICES * 3)
    state = write_state(tmp_path, at(12), 0.5, measured_kw={"hall": 20}, vehicles=[car(at(15), 9, charger="CP-1")])
    first, again = (intraday(site, state, out=out) for _ in range(2))
    assert first.replanned
    # The replan prepares the day a second time, and finds in the cache what this very run has put there.
    assert (first.stages["ingest prices"], again.stages["ingest prices"]) == ("computed", "cached")
    assert again.setpoints_kw == first.setpoints_kw
    assert again.stages["forecast"] == "cached"

    cost = settle(site, DAY, out).cost
    settled = settle(site, DAY, out)
    assert (settled.cost, set(settled.stages.values())) == (cost, {"cached"})


def test_a_run_records_its_parameters_as_json(tmp_path):
    site = write_site(tmp_path)
    state = day_ahead(site, DAY, out=tmp_path / "out", return_state=True)
    with get_client(sync_client=True) as client:
        recorded = client.read_flow_run(state.state_details.flow_run_id).parameters
    assert recorded == {"site": str(site), "day": "2026-06-10", "method": None, "out": str(tmp_path / "out")}


def test_other_code_reuses_nothing(tmp_path, monkeypatch):
    site = write_site(tmp_path)
    computed(site)
    monkeypatch.setattr("chargeahead.tasks.stage.code_version", lambda: "the next release")
    assert len(computed(site)[1]) == 11


def test_bad_input_names_every_fault_and_leaves_the_store_as_it_was(tmp_path):
    site = write_site(tmp_path)
    computed(site)
    before = contents(tmp_path / "out")

    write_site(tmp_path, load='{ file = "lost.csv" }', more='[[pv]]\nname = "roof"\nforecast_kw = 1')
    write_series(tmp_path / "prices.csv", [*PRICES[:5], "dear", *PRICES[6:]])
    with pytest.raises(BadInput) as error:
        computed(site)
    assert "lost.csv" in str(error.value)
    assert "prices.csv" in str(error.value)
    assert contents(tmp_path / "out") == before

    # These prices are read and cached, and only the solve finds that they begin too late.
    write_site(tmp_path, load=12)
    write_series(tmp_path / "prices.csv", [None] * 12 + PRICES)
    with pytest.raises(BadInput, match="no earlier day"):
        computed(site)
    assert contents(tmp_path / "out") == before

    shutil.rmtree(tmp_path / "out")
    with pytest.raises(BadInput):
        computed(site)
    assert not (tmp_path / "out").exists()
