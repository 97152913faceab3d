"""Gaps are drawn where they are, and nowhere else."""

import base64
import io

import numpy as np
import pytest
from matplotlib.image import imread

from chargeahead.models.core.shown_input import ShownInput
from chargeahead.models.core.trace import Trace
from chargeahead.reports.input_charts import input_chart


@pytest.mark.parametrize("missing", [[], [6570]])
def test_one_missing_hour_shows_in_a_year(missing):
    start = np.delete(1735689600.0 + 3600 * np.arange(8760), missing)
    chart = input_chart(ShownInput("hall", "a.csv", "kW", Trace(start, start + 3600, start % 86400), ()), "UTC")
    image = imread(io.BytesIO(base64.b64decode(chart.url.partition(",")[2])))
    below_the_legend = image[len(image) // 8 :]
    red_columns = np.flatnonzero((below_the_legend[..., 0] - below_the_legend[..., 2] > 0.2).any(axis=0))
    # The axes run from 11% to 97% of the width, and the hour is three quarters through the year.
    expected = [0.11 + 0.75 * 0.86] * len(red_columns)
    assert bool(len(red_columns)) == bool(missing)
    assert red_columns / image.shape[1] == pytest.approx(expected, abs=0.005)
