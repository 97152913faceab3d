"""Small series files for the tests of the readers."""

import pandas as pd


def csv_at(minutes, values=None, head="time,load"):
    """CSV text with a row at each of these minutes after midnight UTC on 10 June 2026."""
    start = pd.Timestamp("2026-06-10", tz="UTC")
    rows = zip(minutes, [5] * len(minutes) if values is None else values, strict=True)
    return head + "\n" + "".join(f"{(start + pd.Timedelta(minutes=m)).isoformat()},{value}\n" for m, value in rows)


def minutes_of(reading):
    return ((reading.frame["end"] - reading.frame["time"]).dt.total_seconds() / 60).tolist()
