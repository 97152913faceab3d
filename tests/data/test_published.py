import datetime as dt
import random
from concurrent.futures import ThreadPoolExecutor

import pandas as pd
import pytest

from chargeahead.data.published import publish, publish_latest
from chargeahead.data.store import Store, read_document

NOON = dt.datetime(2026, 6, 10, 12, tzinfo=dt.UTC)


def test_the_latest_wins_in_whatever_order_runs_end(tmp_path):
    def run(minute):
        time = NOON + dt.timedelta(minutes=minute)
        publish_latest(tmp_path / "setpoints.json", time, {"minute": minute}, {tmp_path / "beside": str(minute)})

    with ThreadPoolExecutor(8) as pool:
        list(pool.map(run, random.Random(0).sample(range(40), 40)))
    assert (read_document(tmp_path / "setpoints.json")["minute"], (tmp_path / "beside").read_text()) == (39, "39")


def test_a_rehearsal_of_tomorrow_does_not_hold_off_today(tmp_path):
    now, path = dt.datetime.now(dt.UTC), tmp_path / "setpoints.json"
    assert publish_latest(path, now + dt.timedelta(hours=20), {}, {})
    assert not publish_latest(path, now + dt.timedelta(hours=19), {}, {})
    assert publish_latest(path, now, {}, {})


def test_a_table_that_was_damaged_on_its_way_is_not_published(tmp_path):
    tables = Store.at(tmp_path).keep({"schedule": pd.DataFrame({"kw": [1.0]})})
    tables["schedule"].path.write_bytes(b"damaged")
    with pytest.raises(OSError, match="changed while"):
        publish(tmp_path / "plan.json", NOON, {}, tables, {})
    assert not (tmp_path / "plan.json").exists()
