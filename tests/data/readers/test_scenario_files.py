import pandas as pd
import pytest

from chargeahead.data.readers import read_scenarios
from chargeahead.models.core.errors import BadInput
from chargeahead.models.core.schema.settings import ScenarioFile

ROWS = [
    f"{name},{probability},2026-10-25 {hour}:00,{10 * at},{at}\n"
    for name, probability in (("01", 0.25), ("02", 0.75))
    for at, hour in enumerate(("01", "02", "02", "03"))
]


@pytest.fixture
def read(saved):
    head = "scenario,probability,time,building,roof (MW)\n"
    return lambda rows: read_scenarios(ScenarioFile(file=saved(head + "".join(rows))), "Europe/Berlin").frame


def test_each_scenario_passes_through_the_clock_change(read):
    frame = read(ROWS)
    assert frame["scenario"].tolist() == ["01"] * 4 + ["02"] * 4
    assert frame["end"].tolist() == list(pd.date_range("2026-10-25", periods=4, freq="h", tz="UTC")) * 2
    assert frame.iloc[-1][["probability", "building", "roof"]].tolist() == [0.75, 30, 3000]


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ([*ROWS[:7], ROWS[7].replace("0.75", "0.7")], "row 9: scenario '02' has the probability 0.7"),
        (ROWS[:4], "sum to 0.25"),
        (ROWS[:7], "scenario '02' has no row for 2026-10-25 03:00"),
        ([*ROWS, ROWS[7]], "row 10.*twice"),
        ([*ROWS[:7], ROWS[7].replace(",30,", ",,")], "row 9: has no value under 'building'"),
        ([f"a,1,2026-06-10 0{hour}:00,1,1\n" for hour in (0, 1, 2, 4)], "no scenario has a row for 2026-06-10 03:00"),
        ([], "needs rows"),
    ],
)
def test_refused(read, rows, message):
    with pytest.raises(BadInput, match=message):
        read(rows)


def test_brackets_that_hold_no_unit_of_power_are_part_of_the_name(saved):
    rows = [f"a,1,2026-06-10 0{hour}:00,5,7,2000\n" for hour in (0, 1)]
    file = saved("scenario,probability,time,hall (A),hall (C),hall (D) [W]\n" + "".join(rows))
    frame = read_scenarios(ScenarioFile(file=file), "Europe/Berlin").frame
    assert frame.iloc[0, 4:].to_dict() == {"hall (A)": 5, "hall (C)": 7, "hall (D)": 2}


def test_a_column_that_where_filters_on_is_no_asset(saved):
    rows = [f"{site},a,1,2026-06-10 0{hour}:00,{kw}\n" for site, kw in (("north", 5), ("south", 9)) for hour in (1, 2)]
    file = saved("site,scenario,probability,time,building\n" + "".join(rows))
    frame = read_scenarios(ScenarioFile(file=file, where={"site": "north"}), "Europe/Berlin").frame
    assert (frame["building"].tolist(), "site" in frame) == ([5, 5], False)


def two_days_of(saved, *cells):
    rows = [f"{name};0,5;2026-06-10 0{hour}:00;{cell}\n" for name in "ab" for hour, cell in enumerate(cells)]
    return read_scenarios(ScenarioFile(file=saved("scenario;probability;time;hall\n" + "".join(rows))), "UTC")


def test_a_unit_in_the_cells_counts(saved):
    reading = two_days_of(saved, "1200 W", "500 W")
    assert (reading.frame["hall"].tolist(), reading.warnings) == ([1.2, 0.5, 1.2, 0.5], ())


def test_a_mark_that_only_the_probabilities_explain_gets_a_warning(saved):
    reading = two_days_of(saved, "1,200", "2,500")
    assert reading.frame["hall"].tolist() == [1.2, 2.5, 1.2, 2.5]
    (warning,) = reading.warnings
    assert "'1,200' under 'hall' in row 2 is taken as 1.2" in warning
