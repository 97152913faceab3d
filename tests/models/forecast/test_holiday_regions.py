import datetime as dt

import numpy as np
import pytest

from chargeahead.models.core.errors import BadInput
from chargeahead.models.forecast.clock import to_date
from chargeahead.models.forecast.kinds import Calendar

FRIDAY, SUNDAY = 4, 6
PEACE_FESTIVAL, EPIPHANY = dt.date(2025, 8, 8), dt.date(2023, 1, 6)


@pytest.mark.parametrize(
    ("region", "day", "weekday"),
    [
        ("DE-Augsburg", PEACE_FESTIVAL, SUNDAY),
        ("de-AUGSBURG", PEACE_FESTIVAL, SUNDAY),
        ("DE-BY", PEACE_FESTIVAL, FRIDAY),
        ("De-by", EPIPHANY, SUNDAY),
        ("DE-Baden-Württemberg", EPIPHANY, SUNDAY),
        ("DE-berlin", EPIPHANY, FRIDAY),
    ],
)
def test_a_region_is_found_in_any_letter_case(region, day, weekday):
    assert Calendar(region).weekdays(np.array([to_date(day)])).tolist() == [weekday]


def test_every_region_that_the_refusal_offers_is_accepted():
    with pytest.raises(BadInput, match="Use IT alone or with one of") as refusal:
        Calendar("IT-Atlantis")
    offered = str(refusal.value).rstrip(".").partition("one of ")[2].split(", ")
    assert "Andria" in offered
    for region in offered:
        Calendar(f"IT-{region}")
