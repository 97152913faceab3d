"""A line of the speed table, and the checks that its answers have to pass."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

from stopwatch import Failed, Measured

HEADER = """\
| Work | ChargeAhead | Beside | Its time | Ratio | Must | Holds | Answers |
| --- | --- | --- | --- | --- | --- | --- | --- |"""
FAILED = "**failed**"
_ROUNDING = 1e-6


@dataclass(frozen=True)
class Line:
    work: str
    ours: Measured | None
    beside: str = ""
    theirs: Measured | None = None
    ratio: str = ""
    must: str = ""
    holds: str = ""
    answers: str = ""

    def __str__(self) -> str:
        cells = self.work, _cell(self.ours), self.beside, _cell(self.theirs), self.ratio, self.must, self.holds
        return f"| {' | '.join(cells)} | {self.answers} |"


def faster(work: str, ours: Measured, beside: str, theirs: Measured, must: float | None, answers: str) -> Line:
    """A baseline that was stopped can show that a ratio is reached, but never that it is missed."""
    times = theirs.seconds / ours.seconds
    if ours.capped:
        ratio, holds = "" if theirs.capped else f"less than {_number(times)}× faster", verdict(False)
    else:
        ratio = f"{'more than ' * theirs.capped}{_number(times)}× " + ("faster" if times >= 1 else "as fast")
        holds = "not shown" if theirs.capped and times < (must or 0) else verdict(times >= (must or 0))
    target = "" if must is None else "faster" if must == 1 else f"{must:g}× faster"
    return Line(work, ours, beside, theirs, ratio, target, holds if target else "", answers)


def at_most(
    work: str, ours: Measured, beside: str, base: Measured, must: float, answers: str, gigabytes: float = math.inf
) -> Line:
    times = ours.seconds / base.seconds
    ratio = "" if base.capped else f"{'more than ' * ours.capped}{_number(times)}× as long"
    within = times <= must and ours.megabytes < 1024 * gigabytes
    holds = "not shown" if base.capped or (ours.capped and within) else verdict(within)
    target = f"at most {must:g}×" + (f", under {gigabytes:g} GB" if math.isfinite(gigabytes) else "")
    return Line(work, ours, beside, base, ratio, target, holds, answers)


def under(work: str, ours: Measured, seconds: float, answers: str, gap: float | None = None) -> Line:
    holds = not ours.capped and ours.seconds < seconds and (gap is None or ours.facts["gap"] <= gap + 1e-9)
    target = f"under {_duration(seconds)}" + ("" if gap is None else f", gap {100 * gap:g}%")
    return Line(work, ours, must=target, holds=verdict(holds), answers=answers)


def worst_of(seeds: Sequence[tuple[float, Line]]) -> Line:
    """Of one line for each seed, with its time or ratio: one that misses its target, or else the highest."""
    _, line = max(seeds, key=lambda seed: (seed[1].holds != verdict(True), seed[0]))
    times = ", ".join(_duration(line.ours.seconds) for _, line in seeds if line.ours)
    return replace(line, answers=f"{line.answers}; by seed {times}")


def verdict(holds: bool) -> str:
    return "yes" if holds else "**no**"


def require(condition: bool, otherwise: str) -> None:
    if not condition:
        raise Failed(otherwise)


def audited(plan: Measured) -> str:
    """What a plan says of itself, once its audit has passed."""
    if plan.capped:
        return "stopped"
    facts = plan.facts
    require(not facts["faults"], f"the plan fails its audit: {facts['faults'][:1]}")
    gap = f"gap {facts['gap']:.2%}" if math.isfinite(facts["gap"]) else "nothing proved"
    return f"{facts['status']}, {gap}" + ("" if facts["served"] else f", {facts['shortfall_kwh']:,.1f} kWh short")


def proved(plan: Measured) -> str:
    """For a comparison at the same gap, which a plan must not win by proving or serving less."""
    said = audited(plan)
    require(plan.capped or (plan.facts["status"] == "optimal" and plan.facts["served"]), f"the plan is {said}")
    return said


def agree(ours: Measured, theirs: Measured) -> str:
    """Each side proves that the optimum lies in an interval. If these do not meet, one side is wrong."""
    said = proved(ours)
    if not ours.facts or not theirs.facts or not any(math.isfinite(theirs.facts[end]) for end in ("lower", "upper")):
        return f"{said}; not compared"
    lower, upper = theirs.facts["lower"], theirs.facts["upper"]
    other = f"between {lower:,.2f} and {upper:,.2f}" if theirs.capped else f"{upper:,.2f}"
    both, slack = f"{ours.facts['upper']:,.2f} against {other}", _ROUNDING * abs(ours.facts["upper"])
    require(ours.facts["lower"] <= upper + slack and lower <= ours.facts["upper"] + slack, f"answers disagree: {both}")
    return f"{said}; {both}"


def _cell(measured: Measured | None) -> str:
    if measured is None:
        return ""
    runs = f"{measured.runs} run{'s' * (measured.runs > 1)}"
    memory = f"{measured.megabytes:,.0f} MB, " if measured.megabytes else ""
    return f"{'more than ' * measured.capped}{_duration(measured.seconds)} ({memory}{runs})"


def _duration(seconds: float) -> str:
    return f"{_number(seconds)} s" if seconds >= 0.1 else f"{_number(1000 * seconds)} ms"


def _number(value: float) -> str:
    return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"
