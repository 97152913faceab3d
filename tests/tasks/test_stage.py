import base64
import json
import pickle
from pathlib import Path

import pandas as pd
import pytest
from prefect import flow

from chargeahead.models.core.errors import BadInput
from chargeahead.tasks import stage as stages
from chargeahead.tasks.outputs import Output
from chargeahead.tasks.run import Run
from chargeahead.tasks.stage import stage


class Counted(Output):
    attempts: int


def under_prefect(body, out):
    work = stage("work")(body)

    @flow
    def once():
        with Run(out) as run:
            return run(work)

    return once()


def test_a_passing_fault_is_retried(prefect_api, tmp_path):
    attempts = []

    def flaky(store) -> Counted:
        attempts.append(store)
        if len(attempts) == 1:
            raise ConnectionError("for now")
        return Counted(attempts=len(attempts))

    assert under_prefect(flaky, tmp_path).attempts == 2


def test_bad_input_is_not_retried(prefect_api, tmp_path):
    attempts = []

    def refusing(store):
        attempts.append(store)
        raise BadInput("a.csv: wrong. Mend it.")

    with pytest.raises(BadInput, match="Mend it"):
        under_prefect(refusing, tmp_path)
    assert len(attempts) == 1


class Touch:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return Path.touch, (self.path,)


def test_a_damaged_or_pickled_cache_record_is_a_miss(prefect_api, tmp_path):
    attempts = []

    def counted(store):
        attempts.append(store)
        return Output(files=store.keep({"one": pd.DataFrame({"kw": [1.0]})}))

    under_prefect(counted, tmp_path)
    under_prefect(counted, tmp_path)
    assert len(attempts) == 1

    (record,) = (tmp_path / "_cache/records").iterdir()
    stored = json.loads(record.read_text())
    stored["metadata"]["serializer"] = {"type": "pickle", "picklelib": "pickle"}
    stored["result"] = base64.b64encode(pickle.dumps(Touch(tmp_path / "unpickled"))).decode()
    for text in ("{", json.dumps(stored)):
        record.write_text(text)
        under_prefect(counted, tmp_path)
    assert len(attempts) == 3
    assert not (tmp_path / "unpickled").exists()


def test_a_record_is_reused_only_as_the_class_that_its_stage_returns(prefect_api, tmp_path):
    attempts = []

    def counted(store) -> Counted:
        attempts.append(store)
        return Counted(attempts=len(attempts))

    assert [under_prefect(counted, tmp_path) for _ in range(2)] == [Counted(attempts=1)] * 2

    (record,) = (tmp_path / "_cache/records").iterdir()
    stored = json.loads(record.read_text())
    result = json.loads(stored["result"])
    other_class = result | {"__class__": "chargeahead.tasks.outputs.Output"}
    unknown_field = result | {"data": result["data"] | {"more": 1}}
    for attempt, changed in enumerate((other_class, unknown_field), 2):
        record.write_text(json.dumps(stored | {"result": json.dumps(changed)}))
        assert under_prefect(counted, tmp_path) == Counted(attempts=attempt)


def test_the_code_version_follows_every_helper(tmp_path, monkeypatch):
    helper = tmp_path / "models" / "assets" / "battery.py"
    helper.parent.mkdir(parents=True)
    monkeypatch.setattr(stages, "__file__", str(tmp_path / "tasks" / "stage.py"))
    versions = []
    for text in ("LOSS = 1", "LOSS = 2", "LOSS = 1"):
        helper.write_text(text)
        versions.append(stages.code_version.__wrapped__())
    assert versions[0] == versions[2] != versions[1]


def test_bad_input_takes_no_table_from_under_another_run(tmp_path):
    keep = stage("keep")(lambda store: Output(files=store.keep({"one": pd.DataFrame({"kw": [1.0]})})))
    refused = Run(tmp_path)
    with Run(tmp_path) as other:
        table = other(keep).files["one"]
        with pytest.raises(BadInput), refused:
            refused(keep)
            raise BadInput("wrong")
        assert table.is_intact()
