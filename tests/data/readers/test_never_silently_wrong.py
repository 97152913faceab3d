"""A known series in random mixes of layout, zone, stamp, unit, separator and encoding."""

import random

import pytest
from written_series import LAYOUTS, written

from chargeahead.models.core.errors import BadInput

MIXES_PER_LAYOUT = 12


def outcome(series, export, keys):
    """Whether the series is read right, and the causes that its warnings or its refusal name."""
    try:
        reading = series(export.content, site=export.site_zone, **export.keys, **keys)
    except BadInput as error:
        return False, str(error).splitlines()[0]
    starts, ends = ([moment.timestamp() for moment in reading.frame[edge]] for edge in ("time", "end"))
    is_right = (
        starts == [start.timestamp() for start in export.starts]
        and ends == [start + export.step.seconds for start in starts]
        and reading.frame["value"].tolist() == pytest.approx(export.kw)
    )
    return is_right, " ".join(reading.warnings)


@pytest.mark.parametrize("layout", LAYOUTS, ids=lambda layout: layout.__name__)
def test_right_or_told_the_key_that_makes_it_right(series, layout):
    for seed in range(MIXES_PER_LAYOUT):
        export, keys = written(layout, random.Random(f"{layout.__name__} {seed}")), {}
        while not (found := outcome(series, export, keys))[0]:
            named = {key: value for key, value in export.withheld.items() if key in found[1] and key not in keys}
            assert named, f"seed {seed}, with {keys}: {found[1] or 'silently wrong'}"
            keys |= named
        assert not found[1] or any(key in found[1] for key in export.withheld.keys() - keys), (
            f"seed {seed}: a needless warning: {found[1]}"
        )
