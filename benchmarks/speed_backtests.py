"""A month's backtest of `office`, beside the same month on the first release."""

import io
import subprocess
import sys
import tarfile
import tempfile
from collections.abc import Iterator
from pathlib import Path

from speed_rows import Options
from speed_table import Line, at_most, faster, require, worst_of
from stopwatch import Measured, measure

_RELEASED = "62d563c"
_MONTHS = (("2019-06-01", "2019-06-30"), ("2019-09-01", "2019-09-30"), ("2019-11-01", "2019-11-30"))
_QUICK = (("2019-09-17", "2019-09-17"),)


def backtest_month(options: Options) -> Iterator[Line]:
    if not options.reference:
        print("backtest-month is left out: it needs --reference.", file=sys.stderr)
        return
    site, beside = str(options.reference / "office" / "site.toml"), f"Release {_RELEASED}"
    exact, guarded = [], []
    with tempfile.TemporaryDirectory() as folder:
        _unpack_release(Path(folder, "chargeahead"))
        for first, last in options.size(_MONTHS, _QUICK):
            period = {"site": site, "first": first, "last": last}
            before = measure("backtest_month.py", "month", released=folder, **period)
            ours = measure("backtest_month.py", "month", knowledge="exact", **period)
            line = faster("A month of `office`, `exact`, no guard", ours, beside, before, 3, _checked(ours, first))
            exact.append((ours.seconds / before.seconds, line))
            ours = measure("backtest_month.py", "month", knowledge="none", guard=True, **period)
            line = at_most("A month of `office`, `none`, a guard", ours, beside, before, 1, _checked(ours, first))
            guarded.append((ours.seconds / before.seconds, line))
            print(exact[-1][1], line, sep="\n", file=sys.stderr)
    yield worst_of(exact)
    yield worst_of(guarded)


def _unpack_release(package: Path) -> None:
    command = ["git", "-C", Path(__file__).parents[1], "archive", _RELEASED, "data", "models"]
    archived = subprocess.run(command, capture_output=True, check=False)
    require(not archived.returncode, f"git cannot read {_RELEASED}. Run this row in a clone with its whole history.")
    with tarfile.open(fileobj=io.BytesIO(archived.stdout)) as archive:
        archive.extractall(package, filter="data")
    (package / "__init__.py").touch()


def _checked(played: Measured, first: str) -> str:
    require(not played.facts["violations"], f"{played.facts['violations']} steps from {first} fail the audit")
    return f"from {first}; no violation, {played.facts['fallbacks']} fallback steps"
