import csv
import datetime as dt
import html
import io
import json
import re

import pytest
from markdown_it import MarkdownIt

from chargeahead.models.core.results import ControlSummary
from chargeahead.reports.artifacts import artifact_key, control_markdown, plan_markdown, plan_rows, warnings_markdown
from chargeahead.reports.csv import schedule_csv

MARKUP = [
    "<b>x</b> &amp;",
    "![a](b) [c](d)",
    "a | b \\| c",
    "**a** _b_ `c` ~~d~~",
    "# a",
    "1. a",
    "- a",
    "> a",
    "---",
    "a\\",
]


def rendered(markdown):
    return MarkdownIt("commonmark").enable(["table", "strikethrough"]).render(markdown)


def inside(tag, markdown):
    return re.findall(rf"<{tag}\b[^>]*>(.*?)</{tag}>", rendered(markdown))


def control(vehicles_kw, name="yard"):
    now = dt.datetime(2026, 6, 10, 6, 10, tzinfo=dt.UTC)
    return ControlSummary(
        name=name,
        warnings=[],
        time=now,
        until=now + dt.timedelta(minutes=50),
        controller="economic",
        setpoints_kw={"grid": 34.04, name: -1e-9},
        vehicles_kw=vehicles_kw,
        solve_seconds=0.1,
    )


def test_the_summary_has_a_few_warnings_then_figures_and_charts(by_hand):
    plan = by_hand.plan()
    text = plan_markdown(by_hand.summary(plan, warnings=[f"w{n}" for n in range(9)]), [plan])
    assert inside("li", text)[4:7] == [
        "w4",
        "And 4 more.",
        "Expected bill: <strong>65.00 EUR</strong> (if the forecast holds)",
    ]
    assert rendered(text).count('<img src="data:image/png;base64,') == 2


@pytest.mark.parametrize("name", MARKUP)
def test_names_stay_text_in_markdown(by_hand, name):
    text = control_markdown(control({name: 5}, name), by_hand.plan(hours=[8, 9]))
    assert inside("h1", text) == inside("li", warnings_markdown([name])) == [html.escape(name)]
    assert inside("td", text) == ["grid", "34.0", html.escape(name), "0.0", html.escape(name), "5.0"]


def test_line_breaks_and_bare_addresses_in_names_do_nothing():
    (item,) = inside("li", warnings_markdown(["a\n\n# b https://example.com www.example.com a@example.com"]))
    assert item.replace("\u2060", "") == "a # b https://example.com www.example.com a@example.com"
    assert not re.search(r"://|www\.|\w@", item)


def test_no_warnings_is_said():
    assert warnings_markdown([]) == "# No warnings\n"


@pytest.mark.parametrize(("hours", "charts"), [([8 + 1 / 6, 9], 0), ([8 + 1 / 6, 9, 10, 14], 2)])
def test_control_shows_local_times_and_its_look_ahead_if_it_has_one(by_hand, hours, charts):
    text = control_markdown(control({f"v{n}": n for n in range(30)}), by_hand.plan(hours=hours))
    assert "from 2026-06-10 08:10 to 2026-06-10 09:00" in text
    assert "**29 active** (of 30 plugged in)" in text
    assert inside("td", text)[4:6] == ["v29", "29.0"]
    assert text.count("data:image/png") == charts


def test_rows_are_json_and_tell_a_repeated_hour_apart(by_hand):
    rows = json.loads(json.dumps(plan_rows([by_hand.plan(day=dt.date(2026, 10, 25), load_kw=10.04)]), allow_nan=False))
    assert len(rows) == 25
    assert [row["time"][11:] for row in rows[1:5]] == ["01:00", "02:00 CEST", "02:00 CET", "03:00"]
    assert rows[0] == {
        "time": "2026-10-25 00:00",
        "import price": 0.25,
        "grid kW": 30,
        "hall kW": 10,
        "cars kW": 0,
        "pack kW": 20,
        "pack % at end": 70,
    }


def test_a_portfolios_rows_are_totals_over_the_steps_that_all_have(by_hand):
    rows = plan_rows([by_hand.plan(), by_hand.plan([by_hand.visit("a", 0, 30, [7])], load="shop", battery=None)])
    assert len(rows) == 24
    assert [rows[0][f"{name} kW"] for name in ("grid", "all loads", "all vehicles", "all batteries")] == [47, 20, 7, 20]


def test_keys_are_valid_stable_and_distinct():
    names = ["depot", "Depot", "depot ", "de-pot", "de_pot", "de--pot", "dépôt", "北", "南", "-", "site", "x" * 100]
    pairs = [(name, what) for name in [*names, "depot-control"] for what in ("warnings", "control-warnings")]
    keys = {artifact_key(*pair) for pair in pairs}
    assert len(keys) == len(pairs)
    assert all(re.fullmatch("[a-z0-9-]{1,200}", key) for key in keys)
    assert artifact_key("depot", "plan") == "depot--plan"
    # The hash is the start of: printf '["Depot Nord", "plan"]' | sha256sum
    assert artifact_key("Depot Nord", "plan") == "depot-nord--plan--429a498357"


def test_csv_has_a_row_for_each_step_and_asset_with_offsets(by_hand):
    rows = list(csv.reader(io.StringIO(schedule_csv([by_hand.plan(day=dt.date(2026, 3, 29))]))))
    assert len(rows) == 1 + 23 * 4
    assert rows[0] == ["time", "end", "site", "asset", "power_kw", "stored_kwh", "target_kw"]
    assert rows[4][2:] == ["yard", "pack", "20.000", "70.000", "20.000"]
    assert rows[5] == ["2026-03-29T01:00:00+01:00", "2026-03-29T03:00:00+02:00", "yard", "grid", "10.000", "", "10.000"]


@pytest.mark.parametrize(
    ("name", "cell"),
    [("=1+1", "'=1+1"), (" @A1", "' @A1"), ("-2", "'-2"), ("a;+1", "a;'+1"), ('a-b, "c"\nd', 'a-b, "c"\nd')],
)
def test_csv_names_are_no_formulas(by_hand, name, cell):
    rows = list(csv.reader(io.StringIO(schedule_csv([by_hand.plan(name=name, load=name, load_kw=-1.0)]))))
    assert rows[2][2:5] == [cell, cell, "-1.000"]
