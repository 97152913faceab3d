"""Meters that count up."""

import pytest
from series_files import csv_at, minutes_of

from chargeahead.models.core.errors import BadInput


def test_meter_with_a_dip_and_a_reset(series):
    readings = [100, 101, 0, 104, 106, 1, 2]
    reading = series(csv_at(range(0, 105, 15), readings, "time,meter (kWh)"), cumulative=True)
    assert (reading.frame["value"].tolist(), minutes_of(reading)) == ([4, 6, 8, 4], [15, 30, 15, 15])
    assert ["dip" in reading.warnings[0], "goes back" in reading.warnings[1]] == [True, True]


@pytest.mark.parametrize(
    "values", [[4650.2] * 6, [0, 0.2, 0.2, 0.7, 0.9], [0, 2, 5, 7, 0, 1, 4, 8, 0]], ids=["still", "new", "daily"]
)
def test_what_may_be_a_counter_gets_a_warning_that_the_key_ends(series, values):
    content = csv_at(range(0, 60 * len(values), 60), values, "time,Import kWh")
    assert "Set cumulative" in series(content).warnings[0]
    assert series(content, cumulative=False).warnings == ()


def test_meter_is_recognised_only_on_enough_evidence(series):
    def rising(hours, **keys):
        return series(csv_at(range(0, 60 * hours, 60), range(500, 500 + 3 * hours, 3), "time,kWh"), **keys).frame[
            "value"
        ]

    assert rising(48).tolist() == [3] * 47
    with pytest.raises(BadInput, match="cumulative"):
        rising(12)
    assert rising(12, cumulative=False)[0] == 500
