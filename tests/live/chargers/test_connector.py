import pytest

from chargeahead.live.chargers.connector import Connector
from chargeahead.live.chargers.draw import Rating
from chargeahead.live.chargers.events import MeterValue
from chargeahead.live.chargers.limits import Holding, Limit
from chargeahead.live.chargers.session import Session
from chargeahead.models.core.schema.live import Quirks


@pytest.mark.parametrize(
    ("limits", "time", "metered", "counted"),
    [
        ([16, 8], 4, 8.02, 8),
        ([18, 15], 4, 16, 16),  # a vehicle that took less than its old limit
        ([16, 8], 1, 8, 16),  # measured before the charger had the limit
        ([16, 8], 4, 12, 16),
        ([16.4, 16], 4, 16.4, 16.4),  # within the tolerance, but it has not moved
        ([8.3, 8.1, 8], 4, 8.1, 8.1),
        ([16, 8], 20, 12, 12),  # it disobeys
    ],
)
def test_a_lowered_charger_counts_at_its_old_limit_until_its_meter_shows_the_new_one(limits, time, metered, counted):
    connector = Connector(1, Rating(32, (0.23, 0.46, 0.69)), Holding(6, 900), Quirks())
    connector.answered(connector.default, Limit(6), 0, is_accepted=True)
    connector.begin(Session(1, "one", "A", 1, 22, 0, transaction="1"), 0)
    for accepted_at, amps in enumerate(limits):
        connector.answered(connector.transaction, Limit(amps, 900), accepted_at, is_accepted=True)
    connector.measure(MeterValue(None, line_amps={0: metered}), time)
    connector.judge(time)
    assert connector.most_amps(time) == counted
