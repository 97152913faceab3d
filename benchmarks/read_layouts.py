"""A series of quarter-hours as the text of each layout that `read_speed.py` times."""

import json
from collections.abc import Callable

import numpy as np
import pandas as pd

PER_DAY = 96


def days_across(kwh: pd.Series) -> str:
    table = pd.DataFrame(kwh.to_numpy().reshape(-1, PER_DAY), kwh.index[::PER_DAY].date)
    table.columns = kwh.index[:PER_DAY].strftime("%H:%M kWh")
    return str(table.to_csv(index_label="Date (UTC)"))


def hours_and_intervals(kwh: pd.Series) -> str:
    times = kwh.index
    columns = {"Date (UTC)": times.date, "Hour": times.hour + 1, "Interval": times.minute // 15 + 1, "kWh": kwh}
    return str(pd.DataFrame(columns).to_csv(index=False))


def quoted_blocks(kwh: pd.Series) -> str:
    rows = np.array([f'"{time},{value}"\n' for time, value in kwh.items()]).reshape(-1, PER_DAY)
    return "".join('Next day\n"time,kWh"\n' + "".join(day) for day in rows)


def nested_json(kwh: pd.Series) -> str:
    rows = [{"time": str(time), "value": value} for time, value in kwh.items()]
    days = [{"values": rows[first : first + PER_DAY]} for first in range(0, len(rows), PER_DAY)]
    return json.dumps({"unit": "kWh", "days": days})


def nem12(kwh: pd.Series) -> str:
    days = zip(kwh.index[::PER_DAY], kwh.to_numpy().reshape(-1, PER_DAY), strict=True)
    records = "".join(f"300,{day:%Y%m%d},{','.join(map(str, values))},A,,,,\n" for day, values in days)
    return f"100,NEM12,202601010000,A,B\n200,N1,E1,1,E1,,M1,KWH,15,\n{records}900\n"


def green_button(kwh: pd.Series) -> str:
    readings = [
        f"<IntervalReading><timePeriod><duration>900</duration><start>{time.timestamp():.0f}</start></timePeriod>"
        f"<value>{value * 1000:.0f}</value></IntervalReading>"
        for time, value in kwh.items()
    ]
    blocks = "".join(
        f"<entry><IntervalBlock>{''.join(readings[first : first + PER_DAY])}</IntervalBlock></entry>"
        for first in range(0, len(readings), PER_DAY)
    )
    return f"<feed><entry><ReadingType><uom>72</uom></ReadingType></entry>{blocks}</feed>"


LAYOUTS: dict[str, Callable[[pd.Series], str]] = {
    "a day in each row": days_across,
    "hour and interval numbers": hours_and_intervals,
    "blocks of rows quoted whole": quoted_blocks,
    "nested JSON": nested_json,
    "NEM12": nem12,
    "Green Button XML": green_button,
}
