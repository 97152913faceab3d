from functools import cache

import pandas as pd
import pytest

from chargeahead.flows.study import study


@pytest.fixture(scope="session")
def quick(tmp_path_factory):
    """A study's published tables at the quick size. Called outside a flow, its stages need no server."""

    @cache
    def tables(name):
        summary = study.fn(name, quick=True, out=tmp_path_factory.mktemp(name))
        assert "fallback" not in {solve.status for solve in summary.solves}
        assert summary.report.read_text(encoding="utf-8").count("<img") >= 3
        return {key: pd.read_parquet(path) for key, path in summary.tables.items()}

    return tables
