"""The rows on large fleets whose chargers have a minimum power, at one connection and on circuits."""

from collections.abc import Iterator
from dataclasses import replace

from speed_rows import SEEDS, Options
from speed_table import Line, at_most, proved, verdict, worst_of
from stopwatch import Measured, measure

_KINDS = {"v2g": "V2G", "ordinary": "ordinary"}
_GAP = 0.005


def minimum_current(options: Options) -> Iterator[Line]:
    count = options.size(1000, 300)
    for kind, label in _KINDS.items():
        lines = []
        for seed in options.size(SEEDS, SEEDS[:1]):
            ours, without = (_plan(options, kind, count, seed, 30, minimum=flag) for flag in (True, False))
            proved(without)
            work = f"{count:,} {label} vehicles with a minimum, gap 0.5%"
            line = at_most(work, ours, "Without it", without, 3, proved(ours))
            holds = verdict(True) if ours.seconds < 1 else line.holds
            lines.append((ours.seconds / without.seconds, replace(line, must=f"{line.must}, or 1 s", holds=holds)))
        yield worst_of(lines)


def fleet_circuits(options: Options) -> Iterator[Line]:
    count, lines = options.size(1000, 300), []
    for seed in options.size(SEEDS, SEEDS[:1]):
        large, small = (_plan(options, "ordinary", size, seed, 120, circuits=True) for size in (10 * count, count))
        proved(small)
        work = f"{10 * count:,} ordinary vehicles with a minimum, on circuits, gap 0.5%"
        lines.append((large.seconds / small.seconds, at_most(work, large, f"Our {count:,}", small, 12, proved(large))))
    yield worst_of(lines)


def _plan(
    options: Options, kind: str, count: int, seed: int, cap: float, *, minimum: bool = True, circuits: bool = False
) -> Measured:
    instance = {"kind": kind, "count": count, "seed": seed, "minimum": minimum, "circuits": circuits}
    return measure("speed_ours.py", "car_park", gap=_GAP, stop_after=cap * options.patience, **instance)
