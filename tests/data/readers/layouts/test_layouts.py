"""What whole exports hold that the small samples do not: clock changes, several registers, other days' blocks."""

import json

import pandas as pd
import pytest

from chargeahead.models.core.errors import BadInput


def assert_counts_up(reading, first_start, count, minutes=60, per=1):
    """The values are 1, 2, 3 and so on, in steps that follow each other."""
    assert reading.frame["time"].tolist() == list(pd.date_range(first_start, periods=count, freq=f"{minutes}min"))
    assert (reading.frame["value"] * per).tolist() == pytest.approx(range(1, count + 1))
    assert reading.warnings == ()


def joined(cells, separator=","):
    return separator.join(map(str, cells))


SPRING, AUTUMN = "2026-03-28 23:00Z", "2026-10-24 22:00Z"
HOURS = [f"{hour:02}:00" for hour in range(24)]


@pytest.mark.parametrize("filler", ["", 0, "-"])
def test_a_day_in_a_row_with_the_skipped_hour_left_in(series, filler):
    content = f"Date,{joined(HOURS)},Total\n2026-03-29,1,2,{filler},{joined(range(3, 24))},276\nTotal{',1' * 25}\n"
    assert_counts_up(series(content, unit="kW"), SPRING, 23)


def test_a_day_in_a_row_with_a_column_for_the_repeated_hour(series):
    content = f"Date,{joined([*HOURS[:3], *HOURS[2:]])}\n2026-10-25,{joined(range(1, 26))}\n"
    assert_counts_up(series(content + f"2026-10-26,26,27,28,,{joined(range(29, 50))}\n", unit="kW"), AUTUMN, 49)


def test_a_full_row_on_a_day_of_23_hours_is_in_another_zone(series):
    content = f"Date,{joined(HOURS)}\n2026-03-29,{joined(range(1, 25))}\n"
    with pytest.raises(BadInput, match=r"row 2: 2026-03-29 02:00 does not exist.*Set timezone"):
        series(content, unit="kW")
    assert_counts_up(series(content, unit="kW", timezone="UTC"), "2026-03-29 00:00Z", 24)


def test_a_summer_of_days_in_rows_may_be_in_standard_time(series):
    content = f"Date,{joined(HOURS)}\n2026-06-10,{joined(range(1, 25))}\n"
    assert '"Europe/London", or "UTC"' in series(content, site="Europe/London", unit="kW").warnings[0]
    assert_counts_up(series(content, unit="kW", timezone="Europe/London"), "2026-06-09 23:00Z", 24)


def test_zeros_at_night_do_not_make_a_day_of_23_hours(series):
    pv = [0] * 8 + [5] * 10 + [0] * 6
    with pytest.raises(BadInput, match="zeros only fill that hour"):
        series(f"Date,{joined(HOURS)}\n2026-03-29,{joined(pv)}\n", unit="kW")
    assert "pad a day" in series(f"Date,{joined(HOURS)}\n2026-03-29,{joined(range(1, 24))},0\n", unit="kW").warnings[0]


def test_a_workbook_whose_last_heading_is_the_midnight_after_its_day_zero(series, workbook):
    headings = ["Date", *((hour / 24,) for hour in range(1, 25))]
    content = workbook({"a": [headings, [(46036,), *range(1, 25)]]})
    assert_counts_up(series(content, unit="kW"), "2026-01-13 23:00Z", 24)


def test_times_across_in_reverse_order(series):
    content = f"{joined(HOURS[::-1])},Date\n{joined(range(24, 0, -1))},2026-01-14\n"
    assert_counts_up(series(content, unit="kW"), "2026-01-13 23:00Z", 24)


def test_a_25th_hour_on_another_day_is_refused(series):
    with pytest.raises(BadInput, match=r"row 26.*more than the 24 hours"):
        series("date,hour,kW\n" + "".join(f"2026-06-10,{hour},5\n" for hour in range(1, 26)))


def test_a_status_beside_each_time_and_a_row_for_each_direction(series):
    head = "Date,Flow," + joined(f"{clock} kWh,{clock} status" for clock in HOURS)
    rows = [
        f"2026-06-10,{flow}," + joined(f"{sign * n},A" for n in range(1, 25)) for flow, sign in (("out", 0), ("in", 1))
    ]
    content = "\n".join([head, *rows])
    with pytest.raises(BadInput, match="Set column to one of 'kWh', 'status'"):
        series(content)
    with pytest.raises(BadInput, match=r"where = { 'Flow'"):
        series(content, column="kWh")
    assert_counts_up(
        series(content, site="UTC", column="kWh", where={"flow": "in"}, cumulative=False), "2026-06-10 00:00Z", 24
    )


def test_numbered_meters_are_no_times_of_day(series):
    content = f"time,{joined(range(1, 25))}\n" + "".join(f"2026-06-10 0{n}:00Z{f',{n}' * 24}\n" for n in (1, 2, 3))
    assert_counts_up(series(content, column="7", unit="kW"), "2026-06-10 01:00Z", 3)


def test_hours_from_one_are_moved_once_even_if_the_key_says_that_they_end(series):
    content = "date,hour,kW\n" + "".join(f"2026-03-29,{hour},{hour}\n" for hour in range(1, 24))
    with pytest.raises(BadInput, match="Set stamp"):
        series(content)
    assert_counts_up(series(content, stamp="end"), SPRING, 23)


def test_a_market_that_goes_from_hours_to_quarter_hours(series):
    days = (("2025-09-30", 24), ("2025-10-01", 96))
    reading = series("date,period,kW\n" + "".join(f"{day},{n + 1},5\n" for day, count in days for n in range(count)))
    assert reading.frame["end"].iloc[[23, 24, -1]].dt.strftime("%d %H:%M").tolist() == [
        "30 22:00",
        "30 22:15",
        "01 22:00",
    ]
    assert "row 26" in reading.warnings[0]


def test_omie_is_in_spanish_time_for_a_site_in_portugal(series):
    title = "OMIE - Mercado de electricidad;Fecha Emisión :24/10/2026 - 13:10;;25/10/2026;Precio (EUR/MWh);;;;\n\n"
    quarters = [f"H{hour}Q{quarter}" for hour in range(1, 26) for quarter in range(1, 5)]
    prices = joined((f"{n},00" for n in range(1, 101)), ";")
    across = f"{title};{joined(quarters, ';')};\nPrecio (EUR/MWh);{prices};\nCompra (MW);{prices};\n;;;\n"
    plain = "MARGINALPDBC;\n" + "".join(f"2026;10;25;{n};{n}.0;0.5;\n" for n in range(1, 101)) + "*\n"
    assert_counts_up(series(across, "price", "Europe/Lisbon"), AUTUMN, 100, 15, per=1000)
    assert_counts_up(series(plain, "price", "Europe/Lisbon", column="Portugal"), AUTUMN, 100, 15, per=1000)


def test_blocks_of_import_and_export_are_kept_apart(series):
    content = "".join(
        f"Day {day}\n{flow} time period,{flow} (kWh),Quality\n"
        + "".join(f"2026-06-{day} {clock},{sign * (first + n)},\n" for n, clock in enumerate(HOURS))
        for day, first in ((10, 1), (11, 25))
        for flow, sign in (("Delivered", 1), ("Received", 0))
    )
    with pytest.raises(BadInput, match=r"Set column to one of 'Delivered \(kWh\)', 'Received \(kWh\)'"):
        series(content)
    assert_counts_up(series(content, column="Delivered", cumulative=False), "2026-06-09 22:00Z", 48)
    assert series(content, column="Received").frame["value"].tolist() == [0] * 48


def test_a_days_total_with_no_time_of_day(series):
    rows = [f"2026-06-10 {clock},{n}\n" for n, clock in enumerate(HOURS, 1)]
    assert_counts_up(series("".join(["time,kWh\n2026-06-10,300\n", *rows]), cumulative=False), "2026-06-09 22:00Z", 24)


def test_an_empty_register_is_zero_only_if_the_registers_take_turns(series):
    def read(*rows):
        content = "time,HT kWh,NT kWh\n" + "".join(f"2026-06-10 0{hour}:00Z,{row}\n" for hour, row in enumerate(rows))
        return series(content, column=("HT", "NT")).frame["value"].tolist()

    assert read(",3", ",1", "2,", ",", "4,") == [3, 1, 2, 4]
    assert read("1,3", ",1", "2,1", "4,1") == [4, 3, 5]


def test_meters_in_a_list_are_chosen_with_where(series):
    def meter(name, sign):
        return {"type": name, "values": [{"date": f"2026-06-10 0{n}:00", "value": sign * n} for n in (1, 2, 3)]}

    content = json.dumps({"details": {"unit": "kW", "meters": [meter("Production", -1), meter("Consumption", 1)]}})
    with pytest.raises(BadInput, match=r"where = { 'type' = 'Production' }"):
        series(content)
    assert_counts_up(series(content, where={"type": "Consumption"}, stamp="start"), "2026-06-09 23:00Z", 3)


def nem12_day(value, quality="A", updated=1):
    return f"300,20260114,{joined([value] * 48)},{quality},,,2026011600000{updated},\n"


def test_nem12_with_null_data_a_day_sent_again_and_two_meters(series):
    first = "100,NEM12,202601160000,A,B\n200,N1,E1Q1,1,E1,,M,KWH,30,\n" + nem12_day(2, "V", 2)
    first += "400,1,2,N,,\n400,3,48,A,,\n" + nem12_day(9) + "200,N1,E1Q1,2,Q1,,M,KVARH,30,\n" + nem12_day(7)
    frame = series(first + "900\n", site="Australia/Sydney").frame
    assert (frame["time"][0], frame["value"].tolist()) == (pd.Timestamp("2026-01-13 15:00Z"), [4] * 46)
    assert "cut short" in series(first).warnings[0]
    both = first + "200,N2,E1,1,E1,,M,WH,30,\n" + nem12_day(500) + "900\n"
    with pytest.raises(BadInput, match=r"where = { meter = 'N1' }"):
        series(both)
    assert set(series(both, where={"meter": "N2"}).frame["value"]) == {1}
    with pytest.raises(BadInput, match="line 3: does not have the 96 values"):
        series(first.replace("KWH,30", "KWH,15"))


def test_values_with_no_unit_are_kilowatts_without_a_warning_only_in_the_plain_layout(series):
    rows = "2026-06-10 00:00,1\n2026-06-10 00:15,2\n"
    assert series("time,hall\n" + rows).warnings == ()
    assert "Set unit" in series("Datum,hall\n" + rows).warnings[0]


def test_a_refusal_shows_the_first_rows_and_a_layout_that_needs_no_key(series):
    with pytest.raises(BadInput) as refusal:
        series("Report\nwhen;a;b\nmonday;1;2\ntuesday;3;4\n")
    lines = [line.strip() for line in str(refusal.value).splitlines()]
    assert lines[1:4] == [
        "Understood as CSV with semicolons:",
        "headings: 'when', 'a', 'b'",
        "row 3: 'monday', '1', '2'",
    ]
    headings, row = lines[-1].removesuffix(".").split("headings ")[1].split(" and rows like ")
    frame = series(f"{headings}\n{row}\n{row.replace('T14', 'T15')}\n", site=None).frame
    assert (frame["time"][0], frame["value"][0]) == (pd.Timestamp("2026-06-10 12:00Z"), 12.5)


def test_a_refused_log_shows_no_drivers(sessions):
    with pytest.raises(BadInput, match=r"row 2: '\.\.\.', '\.\.\.', '2026-06-10 08:00', '12\.5'"):
        sessions("a,b,c,d\nada@example.com,0412345678,2026-06-10 08:00,12.5\n")
