"""The rows on sites whose plans are hard to prove: an island, a day-ahead position, locked directions and ramps."""

import sys
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

from speed_rows import SEEDS, Options
from speed_table import Line, audited, under, verdict, worst_of
from stopwatch import Measured, measure

_METHODS = ("deterministic", "stochastic", "dro", "interval", "reserve", "hybrid", "robust")
_ISLAND_DAYS = ("2020-03-10", "2020-08-12", "2020-11-03")
_FAST_CHARGE_DAYS = ("2024-06-12", "2024-09-17", "2024-11-12")
_DEPOT_DAYS = ("2026-01-14", "2026-06-10", "2026-09-16")
_GAP = 0.01
_TIME_LIMIT = 60.0
_SHORT_TIME_LIMIT = 20.0
"""Too short for the aggregator's proofs, so that the limit is what ends them."""
_MOST_OVERRUN = 1.05
"""Times the time limit."""


def island(options: Options) -> Iterator[Line]:
    for method in options.size(_METHODS, _METHODS[:1]):
        yield from _reference(options, "island", method, _ISLAND_DAYS)


def fast_charge(options: Options) -> Iterator[Line]:
    yield from _reference(options, "fast-charge", "robust", _FAST_CHARGE_DAYS)


def robust_examples(options: Options) -> Iterator[Line]:
    for name in options.size(("microgrid", "aggregator"), ()):
        plans = [_plan(options, "example", name=name, method="robust", gap=_GAP, seed=seed) for seed in SEEDS]
        yield _worst(f"{name}, `robust`, gap 1%", plans, _MOST_OVERRUN * _TIME_LIMIT, _GAP)


def depot(options: Options) -> Iterator[Line]:
    plans = [_plan(options, "example_day", name="depot", day=day) for day in options.size(_DEPOT_DAYS, _DEPOT_DAYS[:1])]
    yield _worst("depot, `robust`, as shipped", plans, 3, 0.001)


def time_limits(options: Options) -> Iterator[Line]:
    """Each method takes the next seed."""
    lines = []
    for number, method in enumerate(options.size(_METHODS, _METHODS[:1])):
        changes = {"method": method, "gap": 0.001, "seed": SEEDS[number % len(SEEDS)]}
        ours = _plan(options, "example", _SHORT_TIME_LIMIT, name="aggregator", **changes)
        work = f"aggregator, each method with a limit of {_SHORT_TIME_LIMIT:g} s"
        lines.append(under(work, ours, _MOST_OVERRUN * _SHORT_TIME_LIMIT, f"`{method}`: {audited(ours)}"))
    yield max(lines, key=lambda line: (line.holds != verdict(True), line.ours.seconds))


def _reference(options: Options, name: str, method: str, days: Sequence[str]) -> Iterator[Line]:
    if not options.reference:
        print(f"{name} under {method} is left out: it needs --reference.", file=sys.stderr)
        return
    site = str(options.reference / name / "site.toml")
    plans = [
        _plan(options, "site_file", path=site, day=day, method=method, gap=_GAP) for day in options.size(days, days[:1])
    ]
    yield _worst(f"{name}, `{method}`, gap 1%", plans, _TIME_LIMIT, _GAP)


def _plan(options: Options, job: str, time_limit: float = _TIME_LIMIT, **arguments: Any) -> Measured:
    stop_after = 2 * time_limit * options.patience
    return measure("speed_ours.py", job, stop_after=stop_after, time_limit_seconds=time_limit, **arguments)


def _worst(work: str, plans: Sequence[Measured], seconds: float, gap: float) -> Line:
    line = worst_of([(ours.seconds, under(work, ours, seconds, audited(ours), gap)) for ours in plans])
    gaps = ", ".join(f"{ours.facts['gap']:.2%}" if ours.facts else "stopped" for ours in plans)
    return replace(line, answers=f"{line.answers}, with gaps of {gaps}")
