"""Small files with invented values, in the layouts of real exports."""

import io
import json
from pathlib import Path

import pandas as pd
import pytest
from typer.testing import CliRunner

from chargeahead.cli.main import app

SAMPLES = Path(__file__).with_name("samples")
ANSWERS = json.loads((SAMPLES / "answers.json").read_text(encoding="utf-8"))
# These do not say enough, so a message must name the key. With the keys here, they too must be right.
SETTLED_BY = {
    "homewizard_short_counter.csv": ["cumulative=true"],
    "ikb_no_unit.csv": ["unit=kWh", "stamp=end"],
    "givenergy_watts.json": ["unit=W"],
    "lastgang_old_clock.csv": ["stamp=end"],
}


def read(answer, keys=()):
    flags = [*answer["flags"], *(part for key in keys for part in ("--set", key))]
    done = CliRunner().invoke(app, ["read", str(SAMPLES / answer["file"]), *flags])
    messages = [line for line in done.stderr.splitlines() if line.startswith(("warning", "error"))]
    return done.stdout, " ".join(messages).replace(answer["file"], "")


@pytest.mark.parametrize("answer", ANSWERS, ids=[answer["file"] for answer in ANSWERS])
def test_sample(answer):
    if answer["file"] in SETTLED_BY:
        assert answer["or_names"] in read(answer)[1]
    output, messages = read(answer, SETTLED_BY.get(answer["file"], ()))
    assert messages == ""
    table = pd.read_csv(io.StringIO(output))
    assert (len(table), table["time"][0]) == (answer["rows"], answer["first_time"])
    assert table["value"].sum() == pytest.approx(answer["sum"])
