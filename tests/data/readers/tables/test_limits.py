"""Oversized and damaged files end in a clear refusal."""

import gzip
import io
import json
import random
import re
import zipfile

import numpy as np
import pandas as pd
import pytest
from written_series import across, green_button, nem12, nested_json, written

from chargeahead.data.readers import read_scenarios, read_series
from chargeahead.data.readers.tables import limits
from chargeahead.models.core.errors import BadInput
from chargeahead.models.core.schema.settings import ScenarioFile
from chargeahead.models.core.schema.sources import FileSeries


def test_size_counts_after_decompression(series, monkeypatch):
    monkeypatch.setattr(limits, "MAX_BYTES", 2**20)
    large, archive = b"0" * 2**21, io.BytesIO()
    with zipfile.ZipFile(archive, "w", zipfile.ZIP_DEFLATED) as zipped:
        zipped.writestr("data.csv", large)
    repeated = pd.DataFrame({"note": pd.Categorical(["x" * 2**12] * 2**10)}).to_parquet()
    for content in (large, gzip.compress(large), archive.getvalue(), repeated):
        with pytest.raises(BadInput, match="limit of 1 MB"):
            series(content)


YEARS_OF_MINUTES = (
    "<Publication_MarketDocument><TimeSeries><Period><timeInterval><start>2000-01-01T00:00Z</start>"
    "<end>2100-01-01T00:00Z</end></timeInterval><resolution>PT1M</resolution></Period></TimeSeries>"
    "</Publication_MarketDocument>"
)
OVER = {
    "json nesting": ("[" * 100_000, "32 levels"),
    "xml nesting": ("<a>" * 100_000, "32 levels"),
    "rows": ("a,b\n" * 5_000_001, "5,000,000 rows"),
    "columns": ("a," * 1001 + "\n", "1,000 columns"),
    "json columns": (json.dumps([{f"k{number}": 1} for number in range(2000)]), "1,000 columns"),
    "implied rows": (YEARS_OF_MINUTES, "5,000,000 rows"),
    "periods": (f"<A_MarketDocument>{'<Period/>' * 20_001}</A_MarketDocument>", "20,000 periods"),
    "entities": ('<!DOCTYPE a [<!ENTITY b "c">]><a>&b;</a>', "entities"),
    "green button entities": (
        '<!DOCTYPE feed [<!ENTITY b "c">]><feed><IntervalBlock>&b;</IntervalBlock></feed>',
        "entities",
    ),
    "green button nesting": ("<feed>" + "<IntervalBlock>" * 40, "32 levels"),
    "lists in lists": ('{"values": [' * 20, "32 levels"),
}


@pytest.mark.parametrize("what", OVER)
def test_over_a_limit(series, what):
    with pytest.raises(BadInput, match=OVER[what][1]):
        series(OVER[what][0])


@pytest.mark.parametrize("layout", [across, nested_json, nem12, green_button], ids=lambda layout: layout.__name__)
def test_rows_count_once_they_are_unfolded(series, monkeypatch, layout):
    export = written(layout, random.Random(1))
    monkeypatch.setattr(limits, "MAX_ROWS", len(export.starts) - 1)
    with pytest.raises(BadInput, match=f"limit of {len(export.starts) - 1} rows"):
        series(export.content)


@pytest.mark.parametrize("layout", [nested_json, nem12, green_button], ids=lambda layout: layout.__name__)
def test_documents_have_a_smaller_limit(series, monkeypatch, layout):
    monkeypatch.setattr(limits, "MAX_DOCUMENT_BYTES", 2**10)
    with pytest.raises(BadInput, match="holds more than the limit"):
        series(written(layout, random.Random(2)).content)


def test_workbook_with_entities_or_a_distant_cell(series, workbook):
    with pytest.raises(BadInput, match="entities"):
        series(workbook({"a": [[1]]}, '<!DOCTYPE a [<!ENTITY b "c">]>'))
    with pytest.raises(BadInput, match="limit"):
        series(workbook({"a": '<row r="1"><c r="A1"><v>1</v></c><c r="ZZ1048576"><v>1</v></c></row>'}))


def test_a_folder_or_no_file(tmp_path):
    for path in (tmp_path, tmp_path / "absent.csv"):
        with pytest.raises(BadInput, match="no such file"):
            read_series(FileSeries(file=path), "power", "UTC")


SEEDS = [
    ("power", "time,load\n" + "".join(f"2026-10-25 0{hour}:00,{hour}.5\n" for hour in (0, 1, 2, 2, 3, 4))),
    (
        "power",
        "Titel\nDatum;von;bis;Wert [kWh]\n" + "".join(f"29.03.2026;0{h}:00;0{h + 1}:00;1.20{h},5\n" for h in (0, 1, 3)),
    ),
    ("power", "year,month,day,hour,meter reading (kWh)\n" + "".join(f"2026,6,1,{h},{h * 3}\n" for h in range(6))),
    ("power", "entity_id,state,last_changed\n" + "".join(f"s.a,{h},2026-06-10T0{h}:00:00Z\n" for h in range(4))),
    ("price", '{"unix_seconds": [1781049600, 1781053200], "price": [80.5, null], "unit": "EUR / MWh"}'),
    ("price", "MTU (CET/CEST),Day-ahead Price [EUR/MWh]\n13/06/2026 00:00 (CEST) - 13/06/2026 01:00,80.5\n"),
    (
        "price",
        YEARS_OF_MINUTES.replace("2100-01-01T00", "2000-01-01T01").replace(
            "</Period>", "<Point><position>1</position><price.amount>5</price.amount></Point></Period>"
        ),
    ),
    (
        "irradiance",
        '{"utc_offset_seconds": 0, "hourly_units": {}, '
        '"hourly": {"time": ["2026-06-10T12:00"], "shortwave_radiation": [5]}}',
    ),
    (
        "log",
        "id,start,end,kWh,mode,soc_arrival,capacity\na,6/13/2026 10:00 PM,6/14/2026 6:30 AM,12.5,v2g,0.2,60\n"
        "b,6/13/2026 9:00,6/13/2026 9:30,1,,,\n",
    ),
    ("log", "id,date,arrival,duration (min),kWh\na,2026-06-13,22:00,30,12.5\nb,2026-06-13,23:00,90,2\n"),
    (
        "log",
        '[{"id": "a", "start_date_time": "2026-06-10T08:00:00Z", '
        '"end_date_time": "2026-06-10T09:00:00Z", "total_energy": 5}]',
    ),
    (
        "scenarios",
        "scenario,probability,time,pv\n" + "".join(f"{s},0.5,2026-06-10T0{h}:00Z,1\n" for s in "ab" for h in (0, 1)),
    ),
]
PIECES = [
    *'",;\t\n-.:/ []{}<>0１é\0',
    "",
    "null",
    "true",
    "1e999",
    "9" * 25,
    "24:00",
    "9999",
    "0000",
    "[]",
    "{}",
    "\\ud800",
    "+99:00",
    "time",
]


def mutated(text, rng):
    parts = re.findall(r"\w+|\W", text)
    for _ in range(rng.randint(1, 3)):
        at = rng.randrange(len(parts) + 1)
        parts[at : at + rng.choice((0, 1, 1, 1, 2, 12, 1000))] = [
            rng.choice(PIECES if rng.random() < 0.7 else parts or PIECES)
        ]
    return "".join(parts)


def assert_sound_or_refused(kind, content, series, sessions, saved):
    try:
        if kind == "log":
            frame = sessions(content, strict=len(content) % 2 == 0).frame
            assert frame["session"].is_unique
            assert ((frame["departure"] > frame["arrival"]) & (frame["energy_kwh"] >= 0)).all()
        elif kind == "scenarios":
            frame = read_scenarios(ScenarioFile(file=saved(content)), "UTC").frame
            assert frame.groupby("scenario")["probability"].first().sum() == pytest.approx(1)
        else:
            frame = series(content, kind).frame
            assert np.isfinite(frame["value"]).all() and (frame["end"] > frame["time"]).all()
            assert not (frame["time"] < frame["end"].shift()).any()
    except BadInput as error:
        assert all(fault.startswith("data.csv") for fault in error.faults)


@pytest.mark.parametrize("seed", range(len(SEEDS)))
def test_fuzzed_text(series, sessions, saved, seed):
    kind, text = SEEDS[seed]
    rng = random.Random(seed)
    for _ in range(60):
        assert_sound_or_refused(kind, mutated(text, rng), series, sessions, saved)


def test_fuzzed_bytes(series, sessions, saved, workbook):
    frame = pd.DataFrame({"time": pd.date_range("2026-06-10", periods=3, freq="h"), "load": [1.0, 2, 3]})
    rng = random.Random(0)
    for whole in (
        frame.to_parquet(),
        workbook({"a": [["time", "load"], [(46186,), 1]]}),
        gzip.compress(SEEDS[0][1].encode()),
    ):
        for _ in range(60):
            content = bytearray(whole)
            content[rng.randrange(len(content))] = rng.randrange(256)
            assert_sound_or_refused("power", bytes(content), series, sessions, saved)
