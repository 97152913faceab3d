"""Time and memory to read long series and large session logs, at full size and at a tenth of it.

    python benchmarks/read_speed.py

Each file is read in a new process, whose peak memory includes Python and its libraries. Seconds are processor time,
which other work on the machine disturbs less than it does the clock.
"""

import multiprocessing
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from read_layouts import LAYOUTS
from stopwatch import peak_megabytes

from chargeahead.data.readers import read_series, read_sessions
from chargeahead.models.core.schema.sources import FileSeries, FileSessions

ZONE = "Europe/Berlin"
FULL_SIZE = {"series": 10 * 365 * 96, "sessions": 500_000}


def make_table(what: str, rows: int) -> pd.DataFrame:
    rng = np.random.default_rng(0)
    if what == "series":
        stamps = pd.date_range("2015-01-01", periods=rows, freq="15min", tz=ZONE)
        return pd.DataFrame({"time": stamps, "load [kW]": rng.uniform(50, 400, rows).round(2)})
    seconds = np.sort(rng.integers(0, rows * 600, rows))
    arrival = pd.Timestamp("2015-01-01", tz=ZONE) + pd.to_timedelta(seconds, "s")
    return pd.DataFrame(
        {
            "session": [f"s{number:07}" for number in range(rows)],
            "charger": [f"c{number}" for number in rng.integers(0, 200, rows)],
            "arrival": arrival,
            "departure": arrival + pd.to_timedelta(rng.integers(2 * 3600, 12 * 3600, rows), "s"),
            "energy_kwh": rng.uniform(2, 60, rows).round(2),
        }
    )


def write(what: str, rows: int, form: str, path: Path) -> None:
    table = make_table(what, rows)
    if form in LAYOUTS:
        times = pd.date_range("2015-01-01", periods=rows, freq="15min", tz="UTC")
        path.write_text(LAYOUTS[form](table["load [kW]"].set_axis(times)), encoding="utf-8")
    elif form == "parquet":
        table.to_parquet(path)
    elif form == "ISO CSV":
        table.to_csv(path, index=False)
    else:
        wall = {name: table[name].dt.tz_localize(None) for name in table.select_dtypes("datetimetz")}
        local = table.assign(**wall)
        local.to_csv(path, index=False, sep=";", decimal=",", date_format="%d.%m.%Y %H:%M:%S", compression="gzip")


def read(what: str, path: Path) -> tuple[int, float, float]:
    started = time.process_time()
    if what == "series":
        reading = read_series(FileSeries(file=path), "power", ZONE)
    else:
        reading = read_sessions(FileSessions(file=path), ZONE)
    seconds = time.process_time() - started
    return len(reading.frame), seconds, peak_megabytes()


def in_new_process(function: Callable[..., Any], *arguments: Any) -> Any:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def main() -> None:
    print("| Input | Form | Rows | Seconds | Seconds for a tenth | Ratio | Peak MB |")
    print("| --- | --- | ---: | ---: | ---: | ---: | ---: |")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "table"
        for what, full in FULL_SIZE.items():
            for form in ("parquet", "ISO CSV", "local CSV, gzipped", *(LAYOUTS if what == "series" else ())):
                results = []
                for size in (full // 10, full):
                    in_new_process(write, what, size, form, path)
                    results.append(in_new_process(read, what, path))
                (_, tenth, _), (rows, seconds, megabytes) = results
                print(
                    f"| {what} | {form} | {rows:,} | {seconds:.2f} | {tenth:.2f} | {seconds / tenth:.1f} "
                    f"| {megabytes:.0f} |"
                )


if __name__ == "__main__":
    main()
