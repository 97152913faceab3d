"""What `settle` says of the vehicles that went short. Hours count from the settled day's midnight."""

import pytest
from operated import CARS, DAY, at, document, hours, plan, settle, skip_charts, write_series, write_site

FILES = 'history = { file = "log.csv" }\nbooked = { file = "booked.csv" }'


def write_sessions(path, rows):
    """Each row is an id, two hours, the energy, and perhaps the stated energy and hour of departure."""
    lines = ["session,arrival,departure,energy_kwh,stated_energy_kwh,stated_departure"]
    for name, come, go, kwh, asked, until in ((*row, "", "")[:6] for row in rows):
        lines.append(
            f"{name},{at(come).isoformat()},{at(go).isoformat()},{kwh},{asked},{until and at(until).isoformat()}"
        )
    path.write_text("\n".join(lines))


@pytest.fixture
def settled(tmp_path, monkeypatch):
    def run(log, booked=(), *, report=False):
        skip_charts(monkeypatch)
        site = write_site(tmp_path, 'measured_kw = { file = "meter.csv" }', CARS + FILES)
        write_series(tmp_path / "meter.csv", hours(10), "kw")
        write_sessions(tmp_path / "booked.csv", booked)
        write_sessions(tmp_path / "log.csv", [("old", -100, -98, 5), *log])
        plan(site)
        if report:
            monkeypatch.undo()
        return settle(site)

    return run


def short(summary):
    return [(one.session, one.requested_kwh, one.delivered_kwh) for one in summary.charging.short]


def test_sessions_that_got_less_than_was_asked_are_named_everywhere(settled, tmp_path):
    log = [("van-1", 8, 12, 12, 20, 15), ("van-2", 9, 17, 18), ("full", 9, 11, 13, 10), ("unasked", 9, 10, 4)]
    summary = settled(log, [("van-2", 8, 17, 30)], report=True)

    stored = document(tmp_path / "site.toml", DAY, "settlement.json")["charging"]
    assert stored == summary.model_dump(mode="json")["charging"]
    # The 3 kWh that one got on top make up for nobody else.
    totals = {"sessions": 3, "requested_kwh": 20 + 30 + 10, "delivered_kwh": 12 + 18 + 13, "shortfall_kwh": 8 + 12}
    assert {key: stored[key] for key in totals} == totals
    assert short(summary) == [("van-2", 30, 18), ("van-1", 20, 12)]
    assert stored["short"][1]["departure"] == "2026-06-10T12:00:00+02:00"
    assert summary.warnings == [
        "cars: van-2 left at 2026-06-10 17:00 with 18 of the 30 kWh requested.",
        "cars: van-1 left at 2026-06-10 12:00, earlier than announced, with 12 of the 20 kWh requested.",
    ]
    page = summary.report.read_text(encoding="utf-8")
    assert all(text in page for text in (">van-1<", ">van-2<", "43.0 kWh", "60.0 kWh", "as metered"))


@pytest.mark.parametrize(
    ("log", "booked"),
    [
        pytest.param([("van", 8, 12, 5)], [], id="no request"),
        pytest.param([], [("van", 8, 12, 20)], id="not logged"),
        pytest.param([("van", 14, 16, 5)], [("van", 8, 12, 20)], id="another stay"),
        pytest.param([("car", 8, 12, 5)], [("van", 8, 12, 20)], id="another id"),
        pytest.param([("", 8, 12, 5)], [("early", 1, 2, 5), ("", 8, 12, 20)], id="only the same row number"),
        pytest.param([("van", 20, 30, 5, 20), ("car", -6, 0, 5, 20)], [], id="another day's"),
        pytest.param([("van", 18, 22, 5)], [("van", 18, 31, 20)], id="may yet come back"),
    ],
)
def test_nothing_is_said_where_the_data_cannot_tell(settled, log, booked):
    summary = settled(log, booked)
    assert (summary.charging, summary.warnings) == (None, [])


@pytest.mark.parametrize(
    ("log", "booked", "expected"),
    [
        pytest.param([("van", -6, 6, 5)], [("van", -6, 6, 20)], [("van", 20, 5)], id="overnight"),
        pytest.param([("van", -6, -2, 5)], [("van", -6, 6, 20)], [("van", 20, 5)], id="gone the night before"),
        pytest.param([("van", 8, 12, 10, 10)], [("van", 8, 12, 20)], [], id="the driver asked for less"),
        pytest.param([("van", 8, 12, 19.85, 20), ("car", 8, 9, 0.95, 1)], [], [], id="within a meter's error"),
        pytest.param([("van", 8, 9, 5), ("van", 10, 12, 15)], [("van", 8, 12, 20)], [], id="plugged in twice"),
        pytest.param([("van", -40, -36, 9), ("van", 8, 12, 5)], [("van", 8, 12, 20)], [("van", 20, 5)], id="a regular"),
    ],
)
def test_a_stay_is_held_against_its_own_request(settled, log, booked, expected):
    assert short(settled(log, booked)) == expected


def test_the_warnings_name_the_ten_largest_and_the_summary_all(settled):
    summary = settled([(f"car-{kwh}", 8, 12, 20 - kwh, 20) for kwh in range(1, 13)])
    assert [one.shortfall_kwh for one in summary.charging.short] == list(range(12, 0, -1))
    assert summary.warnings[10:] == ["2 more sessions fell short, by 3 kWh in all; settlement.json names them."]


def test_a_portfolio_adds_up_its_sites_and_names_them(tmp_path, monkeypatch):
    skip_charts(monkeypatch)
    for name, kwh in (("a", 5), ("b", 8)):
        fleet = CARS + 'history = { file = "log.csv" }'
        write_site(tmp_path / name, 'measured_kw = { file = "meter.csv" }', fleet, name=name)
        write_series(tmp_path / name / "meter.csv", hours(10), "kw")
        write_sessions(tmp_path / name / "log.csv", [("van", 8, 12, kwh, 20)])
    (both := tmp_path / "both.toml").write_text('name = "both"\nsites = ["a/site.toml", "b/site.toml"]')
    plan(both, method="deterministic")
    summary = settle(both)
    assert summary.charging.shortfall_kwh == 15 + 12
    assert [warning.split(" left")[0] for warning in summary.warnings] == ["a, cars: van", "b, cars: van"]
