"""ChargeAhead's speed beside the alternatives, as a Markdown table. docs/performance.md explains each row.

Exits with 1 if a measurement crashes or two answers disagree. A target that is missed only shows in the table.
"""

import argparse
import os
import platform
import sys
import time
from importlib.metadata import version
from pathlib import Path

import speed_backtests
import speed_commands
import speed_fleets
import speed_proofs
import speed_rows
from speed_table import FAILED, HEADER, Line
from stopwatch import Failed

# Those that start a server come last, so that it takes no time from the others.
ROWS = {
    row.__name__.replace("_", "-"): row
    for row in (
        speed_rows.robust,
        speed_rows.robust_steps,
        speed_rows.vehicles,
        speed_rows.scaling,
        speed_rows.largest_fleet,
        speed_fleets.minimum_current,
        speed_fleets.fleet_circuits,
        speed_rows.dro,
        speed_rows.examples,
        speed_rows.examples_as_shipped,
        speed_proofs.island,
        speed_proofs.fast_charge,
        speed_proofs.robust_examples,
        speed_proofs.depot,
        speed_proofs.time_limits,
        speed_rows.battery_day,
        speed_rows.small_robust,
        speed_rows.track,
        speed_backtests.backtest_month,
        speed_commands.start_up,
        speed_commands.first_plan,
        speed_commands.cached_plan,
        speed_commands.office,
    )
}


def hardware() -> str:
    described = Path("/proc/cpuinfo")
    lines = described.read_text().splitlines() if described.exists() else []
    names = [line.partition(":")[2].strip() for line in lines if line.startswith("model name")]
    gigabytes = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES") / 2**30
    return (
        f"{names[0] if names else platform.machine()}, {os.cpu_count()} cores, {gigabytes:.0f} GB, "
        f"{platform.system()}; Python {platform.python_version()}, HiGHS {version('highspy')}, "
        f"Prefect {version('prefect')}. Load average at the start: {os.getloadavg()[0]:.1f}."
    )


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("rows", nargs="*", metavar="ROW", help=f"Default: all of {', '.join(ROWS)}.")
    parser.add_argument("--quick", action="store_true", help="Small sizes, to see that the rows work.")
    parser.add_argument("--patience", type=float, default=1.0, metavar="FACTOR", help="Multiplies every time cap.")
    parser.add_argument("--peers", type=Path, metavar="DIR", help="A virtual environment with peers.txt installed.")
    parser.add_argument("--reference", type=Path, metavar="DIR", help="The sites that reference_sites.py has built.")
    given = parser.parse_args()
    if unknown := [name for name in given.rows if name not in ROWS]:
        parser.error(f"there is no row named {unknown[0]}. Use any of {', '.join(ROWS)}.")
    if given.patience <= 0:
        parser.error("--patience must be above 0.")
    for option, folder, file in (("peers", given.peers, "bin/python"), ("reference", given.reference, "office")):
        if folder and not (folder / file).exists():
            parser.error(f"--{option} {folder}: it holds no {file}.")
    options, failed = speed_rows.Options(given.quick, given.patience, given.peers, given.reference), False

    print(hardware() + " Quick sizes: the targets are not meant for these." * given.quick, HEADER, sep="\n\n")
    began = time.perf_counter()
    with speed_commands.cleanup:
        for name in (name for name in ROWS if name in given.rows or not given.rows):
            try:
                for line in ROWS[name](options):
                    print(line, flush=True)
            except Failed as error:
                failed = True
                print(Line(name, None, holds=FAILED, answers=str(error)), flush=True)
    print(f"\nThe run took {time.perf_counter() - began:.0f} s.")
    return int(failed)


if __name__ == "__main__":
    sys.exit(main())
