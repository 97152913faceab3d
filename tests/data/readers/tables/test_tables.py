"""One series, saved in many ways: each gives the same intervals, or a message that names the cause."""

import gzip
import io
import json
import re
import zipfile

import pandas as pd
import pytest

from chargeahead.models.core.errors import BadInput

TIMES = pd.date_range("2026-06-13 23:00", periods=3, freq="h", tz="Europe/Berlin")
VALUES = [1234.5, -0.25, 7.0]
ISO = [time.isoformat() for time in TIMES]


def table(stamp="%Y-%m-%d %H:%M", numbers=VALUES, head="time,load", separator=","):
    rows = [f"{time.strftime(stamp)}{separator}{number}" for time, number in zip(TIMES, numbers, strict=True)]
    return "\n".join([head, *rows]) + "\n"


def german(numbers=("1.234,5", "-0,25", "7")):
    return table("%d.%m.%Y %H:%M", numbers, "Zeit;Wärmepumpe [kW]", ";")


def zipped(**files):
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w") as archive:
        for name, text in files.items():
            archive.writestr(name, text)
    return content.getvalue()


FRAME = pd.DataFrame({"load": VALUES}, index=TIMES)
SAME = {
    "plain": table(),
    "byte-order mark": "\ufeff" + table(),
    "utf-16": german().encode("utf-16"),
    "utf-16 with no mark": german().encode("utf-16-be"),
    "code page": german().encode("cp1252"),
    "windows lines": table().replace("\n", "\r\n"),
    "old mac lines": table().replace("\n", "\r"),
    "gzip": gzip.compress(table().encode()),
    "zip": zipped(a=table()),
    "tabs": table(head="time\tload", separator="\t"),
    "spaces": table(head=" Time , LOAD ", separator=" , "),
    "separator hint": "sep=;\n" + german(),
    "thousands commas": table(numbers=['"1,234.5"', "-0.25", "7"]),
    "thousands spaces": german(("1\u202f234,5", "−0,25", "7,0")),
    "thousands apostrophes": german(("1'234.5", "(0.25)", "+7")),
    "units in cells": table(numbers=["1234500 W", "-250 W", "7e3 W"]),
    "title": "Load report\nMeter,A 17\nExported,2026-06-15,rows,3\n\n" + table(),
    "footer": table() + "\nTotal,1241.25\nMade by a portal, version 2, with care\n",
    "empty rows and columns": table().replace("\n", ",,\n,,\n\n"),
    "units row": table(head="time,load\n,W", numbers=[1234500, -250, 7000]),
    "second headings": table(head="Date,Solar\n,Power (W)", numbers=[1234500, -250, 7000]),
    "dashes for units": table(head="time,load\n-,-"),
    "unit in the title": "All values in W\n" + table(numbers=[1234500, -250, 7000]),
    "unit spelled out": table(head="time,load (Watts)", numbers=[1234500, -250, 7000]),
    "zone in the title": "All times in UTC\ntime,load\n2026-06-13 21:00,1234.5\n2026-06-13 22:00,-0.25\n"
    "2026-06-13 23:00,7\n",
    "standard time": "time (LST),load\n2026-06-13 22:00,1234.5\n2026-06-13 23:00,-0.25\n2026-06-14 00:00,7\n",
    "middles": "Method: Middle of Period\ntime,load\n2026-06-13 23:30,1234.5\n2026-06-14 00:30,-0.25\n"
    "2026-06-14 01:30,7\n",
    "end of the export": "Billing period ending 2026-06-30\n" + table(),
    "exponents": table(
        head="time;load;other", numbers=["1.2345E+03;0,5", "-2.500E-01;1", "7.000E+00;2"], separator=";"
    ),
    "full-width digits": table(numbers=["１２３４．５", -0.25, 7]),
    "comment below the headings": table(head="time,load\n# checked, twice"),
    "joined exports": table() + table(),
    "no headings": table().partition("\n")[2],
    "newest first": "time,load\n" + "".join(reversed(table().splitlines(keepends=True)[1:])),
    "offsets": table("%Y-%m-%dT%H:%M:%S%z"),
    "abbreviations": table("%Y-%m-%d %H:%M %Z"),
    "compact": table("%Y%m%d%H%M"),
    "day first": table("%d/%m/%Y %H:%M"),
    "month first": table("%m/%d/%y %I:%M %p"),
    "month names": table('"%a, %d %b %Y %H:%M:%S"'),
    "two columns": table("%d.%m.%Y,%H:%M", head="Date,Time,load"),
    "four columns": table("%Y,%m,%d,%H", head="year,month,day,hour,load"),
    "seconds since 1970": "timestamp,load\n" + "".join(f"{t.timestamp():.0f},{v}\n" for t, v in FRAME["load"].items()),
    "spreadsheet days": "time,load\n46186.958333,1234.5\n46187,-0.25\n46187.041667,7\n",
    "spreadsheet date": "date,time,load\n46186,23:00,1234.5\n46187,00:00,-0.25\n46187,01:00,7\n",
    "ranges": "time,load\n13.06.2026 23:00 - 00:00,1234.5\n14.06.2026 00:00 - 01:00,-0.25\n"
    "14.06.2026 01:00 - 02:00,7\n",
    "clock ranges": "date,hours,load\n2026-06-13,23:00-24:00,1234.5\n2026-06-14,00:00-01:00,-0.25\n"
    "2026-06-14,01:00-02:00,7",
    "hour ending": "date,hour,load\n2026-06-13,24,1234.5\n2026-06-14,1,-0.25\n2026-06-14,2,7\n",
    "24:00": "time,load\n2026-06-13 24:00,1234.5\n2026-06-14 01:00,-0.25\n2026-06-14 02:00,7\n",
    "ends": "period_end,load\n2026-06-14 00:00,1234.5\n2026-06-14 01:00,-0.25\n2026-06-14 02:00,7\n",
    "zone in the heading": "time (UTC),load\n2026-06-13 21:00,1234.5\n2026-06-13 22:00,-0.25\n2026-06-13 23:00,7\n",
    "jitter": "time,load\n2026-06-13 23:00:02,1234.5\n2026-06-13 23:59:59,-0.25\n2026-06-14 01:00:01,7\n",
    "data frame": FRAME.to_csv(),
    "parquet": FRAME.to_parquet(),
    "json by column": FRAME.to_json(date_format="iso"),
    "json split": FRAME.to_json(orient="split", date_format="iso"),
    "json lines": FRAME.reset_index().to_json(orient="records", lines=True, date_format="iso"),
    "json lists": json.dumps({"time": ISO, "load": VALUES}),
    "json pairs": json.dumps({"series": [[t.timestamp() * 1000, v] for t, v in FRAME["load"].items()]}),
    "json wrapped": json.dumps(
        {"unit": "W", "data": [{"at": t.isoformat(), "m": {"p": v * 1000}} for t, v in FRAME["load"].items()]}
    ),
}


def assert_same(reading):
    assert reading.frame["time"].tolist() == list(TIMES)
    assert reading.frame["end"].tolist() == list(TIMES + pd.Timedelta(hours=1))
    assert reading.frame["value"].tolist() == VALUES


@pytest.mark.parametrize("form", SAME)
def test_same_series(series, form):
    assert_same(series(SAME[form]))


def test_workbook_with_typed_and_written_cells(series, workbook):
    rows = [["Report"], [], ["time", "load"], [(46186.9583333,), 1234.5], [(46187,), "-0,25"], ["2026-06-14 01:00", 7]]
    assert_same(series(workbook({"Notes": [["Read me"]], "Data": rows})))
    two = workbook({"North": rows[:5], "South": rows})
    assert_same(series(two, sheet="south"))
    with pytest.raises(BadInput, match="Set sheet to one of 'North', 'South'"):
        series(two)


ONE_DAY = "time,load\n01/02/2026 00:00,1\n01/02/2026 01:00,2\n"
REFUSED = {
    "day or month": (ONE_DAY, r"row 2: '01/02/2026'.*day_first"),
    "both orders": ("time,load\n13/02/2026 00:00,1\n02/14/2026 01:00,2\n", "one way"),
    "year first or last": (table("%y-%m-%d %H:%M"), "year in full"),
    "thousands or decimals": (german(("1.234", "2.500", "987")), r"'1.234'.*decimal"),
    "quoted thousands or decimals": (table(numbers=['"1,234"', 5, 6]), "decimal"),
    "both marks": (german(("1.5", "2,5", "3")), "row 2.*row 3"),
    "comma in a number": (table(numbers=["1,5", "2,5", "3,5"]), "row 2: has more cells"),
    "word": (table(numbers=[1, "about 2", 3]), "row 3: 'about 2'"),
    "no such date": (table().replace("06-14 00", "06-31 00"), "row 3: '2026-06-31 00:00'"),
    "mistyped first date": (table().replace("2026-06-13 23:00", "yesterday"), "row 2: 'yesterday'"),
    "no such last date": (table().replace("06-14 01", "06-31 01"), "row 4"),
    "open quote": ('time,load,note\n2026-06-13 00:00,1,\n2026-06-13 01:00,2,"a\n2026-06-13 02:00,3,\n', "quotation"),
    "two values at once": (table() + "2026-06-14 01:00,8\n", "row 5: has the same time as row 4"),
    "which column": (table(head="time,load,pv", numbers=["1,2"] * 3), "one of 'load', 'pv'"),
    "which time": ("a,b,load\n2026-06-13 01:00,2026-06-12 01:00,1\n", "time_column"),
    "wrong kind": (table(head="time,load (kvar)"), "not a unit of power"),
    "a unit in the title's prose": ("Yield so far: 512 kWh\n" + table(), "title says.*Set unit"),
    "a zone that may have summer time": ("Time zone: (UTC+01:00) Amsterdam\n" + table(), "title says.*Set timezone"),
    "a column per hour": ("date,06:00,07:00,08:00\n2026-06-13,1,2,3\n", "start or end.*Set stamp"),
    "empty": ("", "is empty"),
    "headings only": ("time,load\n", "no rows"),
    "web page": ("<!DOCTYPE html><html>Sign in</html>", "web page"),
    "cut gzip": (gzip.compress(table().encode())[:-12], "cut short"),
    "cut json": ('{"_meta": {}, "_items": [', "cut short"),
    "comment before json": ('// export\n{"time": []}', "before the JSON"),
    "archive": (zipped(a="1", b="2"), "archive of 'a', 'b'"),
}


@pytest.mark.parametrize("form", REFUSED)
def test_refused_with_the_cause(series, form):
    content, message = REFUSED[form]
    with pytest.raises(BadInput, match=f"^data.csv.*{message}"):
        series(content)


def test_keys_settle_what_is_ambiguous(series):
    assert [series(ONE_DAY, day_first=first).frame["time"][1].month for first in (True, False)] == [2, 1]
    numbers = german(("1.234", "2.500", "987"))
    assert [series(numbers, decimal=mark).frame["value"][0] for mark in ".,"] == [1.234, 1234]
    polish = table(head="czas,obciążenie").encode("cp1250")
    assert_same(series(polish, encoding="cp1250", column="obciążenie"))


def test_other_columns_and_following_days_are_evidence(series):
    assert (
        series(german(("1.234;0,5", "2.500;1", "987;2")).replace("[kW]", ";b"), column="Wärmepumpe").frame["value"][0]
        == 1234
    )
    hours = pd.date_range("2026-06-01", periods=48, freq="h", tz="Europe/Berlin")
    for form in ("%d/%m/%Y %H:%M", "%m/%d/%Y %H:%M"):
        assert series("time,load\n" + "".join(f"{hour:{form}},1\n" for hour in hours)).frame["time"].tolist() == list(
            hours
        )


@pytest.mark.parametrize(
    ("cells", "other", "taken"),
    [
        (["950", "1,200", "800"], "0,5", 1.2),
        (["950", "1.200", "800"], "0.5", 1.2),
        (["950", "1,200", "800"], "0.5", 1200),
        (["950", "1.200", "800"], "0,5", 1200),
        (["950,5", "1,200", "800"], "0,5", 1.2),
    ],
)
def test_a_mark_that_its_own_column_does_not_settle_is_warned_of(series, cells, other, taken):
    text = table(numbers=[f"{cell};{other}" for cell in cells], head="time;load (kW);b", separator=";")
    reading = series(text, column="load")
    assert reading.frame["value"][1] == taken
    assert f"{cells[1]!r} under 'load (kW)' in row 3 is taken as {taken}," in reading.warnings[0]
    mark = re.search(r'Set decimal = "(.)"', reading.warnings[0])[1]
    settled = series(text, column="load", decimal=mark)
    assert (settled.frame["value"][1], len(settled.warnings)) == (taken, len(reading.warnings) - 1)


@pytest.mark.parametrize("cells", [("0,950", "1,200", "8,000"), ("0,95", "1,234", "8"), ("950,5", "1.200", "800")])
def test_a_mark_that_its_own_column_settles_is_not(series, cells):
    assert series(german(cells)).warnings == ()


def test_a_log_is_warned_of_such_marks_too(sessions):
    log = "arrival;duration (min);energy (Wh);cost\n2026-06-13 08:00;1,200;9,500;3,5\n2026-06-14 08:00;60;900;1,25\n"
    doubted = [warning.split("'")[1] for warning in sessions(log).warnings if "Set decimal" in warning]
    assert doubted == ["1,200", "9,500"]


def test_a_name_never_matches_a_part_of_another(series):
    with pytest.raises(BadInput, match="no column is headed 'load'"):
        series(table(head="time,load_error"), column="load")
    assert_same(series(table(head="time,Load (kW)"), column="load"))


def test_long_table_needs_a_filter(series):
    rows = "".join(f"{t},north,{v}\n{t},south,{v}\n" for t, v in zip(ISO, VALUES, strict=True))
    with pytest.raises(BadInput, match=r"where = \{ 'meter' = 'north' \}"):
        series("time,meter,load\n" + rows)
    assert_same(series("time,meter,load\n" + rows, where={"Meter": "South"}))
    with pytest.raises(BadInput, match="one of 'north', 'south'"):
        series("time,meter,load\n" + rows, where={"meter": "west"})


def test_a_changed_file_is_read_again(series):
    assert [series(table(numbers=[first, 2, 3])).frame["value"][0] for first in (4, 5)] == [4, 5]


def test_another_json_table_never_stands_in_for_the_one_that_is_named(series):
    rows = [{"time": time, "load": value} for time, value in zip(ISO, VALUES, strict=True)]
    content = json.dumps({"measured": [], "forecast": rows})
    assert_same(series(content, sheet="forecast"))
    with pytest.raises(BadInput, match=r"no rows under 'measured'\. Set sheet to one of 'forecast'"):
        series(content, sheet="measured")
    with pytest.raises(BadInput, match=r"no rows under 'measured'\. Remove sheet"):
        series(json.dumps(rows), sheet="measured")
