import pandas as pd
import pytest

from chargeahead.models.core.errors import BadInput
from chargeahead.models.core.sessions import Sessions

HEAD = "session,arrival,departure,energy_kwh"
STAY = "2026-06-13 22:00,2026-06-14 06:30"


@pytest.mark.parametrize(
    ("content", "keys"),
    [
        (f"{HEAD}\n007,{STAY},12.5", {}),
        ("Transaction ID;Plug-in time;Plug-out time;Energy (Wh)\n007;13.06.2026 22:00;14.06.2026 06:30;12500", {}),
        ("id,Start Date,Start Time,End Date,End Time,kWh\n007,6/13/2026,10:00 PM,6/14/2026,6:30 AM,12.5", {}),
        ("id,date,arrival,departure,energy\n007,2026-06-13,22:00,06:30,12.5", {}),
        (
            "id,start,Total Duration (hh:mm:ss),Charging Time (hh:mm:ss),kWh\n"
            "007,2026-06-13 22:00,8:30:00,1:00:00,12.5",
            {},
        ),
        (
            "TransactionId,UTCTransactionStart,UTCTransactionStop,ConnectedTime,Total kWh\n"
            "007,2026-06-13 20:00,2026-06-14 04:30,8.5,12.5",
            {},
        ),
        (f"{HEAD}\n007,46186.916667,46187.270833,12.5", {}),
        ("id,start,duration_hours,kWh\n007,2026-06-13 22:00,8.5,12.5", {}),
        (f"transaction_pk,start_timestamp,stop_timestamp,start_value,stop_value\n007,{STAY},1000,13500", {}),
        (
            "Plug In Event Id,Start Date,Start Time Zone,End Date,End Time Zone,Energy (kWh)\n"
            "007,6/13/2026 13:00,PDT,6/13/2026 20:30,PST,12.5",
            {},
        ),
        (
            f"nr,a,b,c,garage\n007,{STAY},12500,north\n8,{STAY},1,south",
            {
                "columns": {"session": "nr", "arrival": "a", "departure": "b", "energy_kwh": "c"},
                "energy_unit": "Wh",
                "where": {"garage": "north"},
            },
        ),
    ],
)
def test_same_session(sessions, content, keys):
    reading = sessions(content, **keys)
    expected = ["007", pd.Timestamp("2026-06-13 20:00Z"), pd.Timestamp("2026-06-14 04:30Z"), 12.5]
    assert (reading.frame.to_numpy().tolist(), reading.warnings) == ([expected], ())


BAD = f"""{HEAD},mode,capacity_kwh,soc_arrival
first,soon,later,10,,,
good,{STAY},10,,,
backwards,2026-06-13 22:00,2026-06-13 21:00,10,,,
negative,{STAY},-1,,,
odd,{STAY},10,fast,,
good,{STAY},11,,,
bare,{STAY},10,V2G,,
full,{STAY},30,v2g,60,0.8
percent,{STAY},10,v2g,60,30
skipped,2026-03-29 02:30,2026-03-29 06:00,10,,,
"""


def test_every_bad_booking_is_a_fault_with_its_row(sessions):
    with pytest.raises(BadInput) as caught:
        sessions(BAD, strict=True)
    causes = ["arrival is not a date", "departure is not a date", "not after arrival", "negative", "unknown mode"]
    causes += ["same session", "v2g needs", "does not fit", "not a share", "skips"]
    for fault, row, cause in zip(caught.value.faults, [2, 2, 4, 5, 6, 7, 8, 9, 10, 11], causes, strict=True):
        assert fault.startswith(f"data.csv, row {row}, session") and cause in fault


def test_a_log_keeps_what_it_can_and_counts_the_rest(sessions):
    reading = sessions(BAD + f"good,{STAY},10,,,\n")
    assert reading.frame["session"].tolist() == ["good", "good #2", "bare", "full", "percent"]
    assert set(reading.frame["mode"]) == {"adjustable"}
    assert reading.frame["soc_arrival"].isna().all()
    assert "6 of 11 rows left out" in reading.warnings[0]


def test_defaults_fill_in_and_never_contradict_the_energy(sessions):
    rows = "".join(f"{energy},{STAY},{energy}\n" for energy in (10, 45, 70))
    frame = sessions(f"{HEAD}\n{rows}", mode="v2g", capacity_kwh=60, soc_arrival=0.5).frame
    assert frame[["capacity_kwh", "soc_arrival"]].to_numpy().tolist() == [[60, 0.5], [60, 0.25], [70, 0]]
    with pytest.raises(BadInput, match="v2g needs"):
        sessions(f"{HEAD}\n{rows}", mode="v2g")


@pytest.mark.parametrize("content", [HEAD, HEAD + "\n\n", "Bookings\n" + HEAD.replace(",", ";") + ";mode\n", "[]"])
def test_no_bookings(sessions, content):
    assert len(Sessions.from_frame(sessions(content, strict=True).frame)) == 0


def test_a_stay_within_the_repeated_hour(sessions):
    content = f"{HEAD}\na,2026-10-25 02:40,2026-10-25 02:10,3\n"
    frame = sessions(content).frame
    assert frame["departure"][0] - frame["arrival"][0] == pd.Timedelta(minutes=30)
    with pytest.raises(BadInput, match="Add its offset"):
        sessions(content, strict=True)


def test_what_cannot_be_known_is_refused(sessions):
    with pytest.raises(BadInput, match="day_first"):
        sessions(f"{HEAD}\na,10/06/2026 22:00,11/06/2026 06:00,3\n")
    with pytest.raises(BadInput, match=r"Set columns = \{ energy_kwh = "):
        sessions(f"session,arrival,departure,cost\na,{STAY},3\n")
    with pytest.raises(BadInput, match="--timezone"):
        sessions(f"{HEAD}\na,{STAY},3\n", site=None)


def test_holes_skipped_rows_and_wrong_units_are_reported(sessions):
    reading = sessions(f"{HEAD}\na,{STAY},9000\nb,2026-07-13 22:00,2026-07-14 06:00,12000\n")
    assert "the longest is 30 d from 2026-06-13 22:00" in reading.notes[-1]
    assert "energy_unit" in reading.warnings[0]
    assert "no times of day" in sessions(f"{HEAD}\na,2026-06-13,2026-06-14,9\n").warnings[0]
    assert "not booked: row 3" in sessions(f"{HEAD}\na,{STAY},9\nvan,,,\n", strict=True).warnings[0]
