"""The comparisons of the optimiser: what is set beside what, at which size and gap, and what it must reach."""

import subprocess
import sys
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path
from typing import Any

from speed_table import Line, agree, at_most, audited, faster, proved, require, under, verdict, worst_of
from stopwatch import Measured, measure

PAPERS = ("microgrid", "aggregator", "highway", "station", "workplace")
SEEDS = (0, 1, 2)
_CLOSE, _LOOSE = 0.001, 0.005
_REQUIREMENTS = Path(__file__).with_name("peers.txt")
_OWN_PEERS = Path(__file__).parents[1] / "build" / "peers"


@dataclass(frozen=True)
class Options:
    quick: bool
    patience: float
    """Multiplies every time cap."""
    peers: Path | None
    reference: Path | None

    def size(self, full: Any, quick: Any) -> Any:
        return quick if self.quick else full


def robust(options: Options) -> Iterator[Line]:
    count, beside = options.size(12, 2), "One-piece C&CG, fixed big-M"
    # One area shows the ratio without the gain from solving areas apart, and lets the baseline finish.
    for areas, must in ((count, 30), (1, None)):
        ours = _areas(options, areas, 60)
        cap = _cap(options, ours, must)
        theirs = measure("baseline_robust.py", "one_piece", count=areas, step_minutes=60, gap=_CLOSE, cap=cap)
        yield faster(_areas_label(areas, 24), ours, beside, theirs, must, agree(ours, theirs))


def robust_steps(options: Options) -> Iterator[Line]:
    count = options.size(12, 2)
    fine = _areas(options, count, 15)
    yield at_most(_areas_label(count, 96), fine, "Our 24 steps", _areas(options, count, 60), 8, proved(fine))


def vehicles(options: Options) -> Iterator[Line]:
    count, cap = options.size(1000, 200), 30 * options.patience
    ours = _vehicles(options, count)

    def lp(solver: str, gap: float, cap: float) -> Measured:
        return measure("baseline_vehicles.py", "one_lp", count=count, solver=solver, gap=gap, cap=cap)

    interior = lp("ipm", _LOOSE, cap)
    simplex = lp("simplex", 0, interior.seconds)
    tried = {"interior point": interior, "simplex": simplex}
    name, theirs = min(tried.items(), key=lambda item: (item[1].capped, item[1].seconds))
    agree(ours, theirs)
    exact = lp("ipm", 0, cap) if simplex.capped else simplex
    yield faster(_vehicles_label(count), ours, f"One LP, {name}", theirs, 10, agree(ours, exact))


def scaling(options: Options) -> Iterator[Line]:
    count = options.size(1000, 200)
    large, small = _vehicles(options, 10 * count), _vehicles(options, count)
    yield at_most(_vehicles_label(10 * count), large, f"Our {count:,}", small, 12, proved(large), gigabytes=2)
    count = options.size(12, 1)
    large, small = _areas(options, 10 * count, 60), _areas(options, count, 60)
    yield at_most(_areas_label(10 * count, 24), large, f"Our {count}", small, 12, proved(large), gigabytes=2)


def largest_fleet(options: Options) -> Iterator[Line]:
    count = options.size(100_000, 2000)
    if (tenth := _vehicles(options, count // 10)).seconds > 6 * options.patience:
        yield Line(
            _vehicles_label(count), None, f"Our {count // 10:,}", tenth, answers="not run: a tenth takes too long"
        )
        return
    ours = _ours(options, "vehicles", cap=60, count=count, gap=_LOOSE)
    yield Line(_vehicles_label(count), ours, answers=proved(ours))


def dro(options: Options) -> Iterator[Line]:
    count, scenarios = options.size((100, 10), (10, 3))
    size, work = {"count": count, "scenarios": scenarios}, f"`dro`, {count} vehicles × {scenarios} scenarios, gap 0.1%"
    ours = _ours(options, "dro", gap=_CLOSE, **size)
    for job, beside, must in (
        ("dro_one_piece", "A binary per vehicle and step", 30),
        ("dro_by_scenario", "The same, a scenario at a time", None),
    ):
        theirs = measure("baseline_vehicles.py", job, gap=_CLOSE, cap=_cap(options, ours, must), **size)
        yield faster(work, ours, beside, theirs, must, agree(ours, theirs))


def examples(options: Options) -> Iterator[Line]:
    for name in options.size(PAPERS, PAPERS[-1:]):
        lines = []
        for seed in options.size(SEEDS, SEEDS[:1]):
            ours = _ours(options, "example", cap=15, name=name, gap=_LOOSE, seed=seed)
            lines.append((ours.seconds, under(f"{name}{_method(ours)}, gap 0.5%", ours, 5, audited(ours), _LOOSE)))
        yield worst_of(lines)


def examples_as_shipped(options: Options) -> Iterator[Line]:
    for name in options.size(PAPERS, PAPERS[-1:]):
        ours = _ours(options, "example", cap=75, name=name)
        yield under(f"{name}{_method(ours)}, as shipped", ours, 60, audited(ours), 0.01)


def battery_day(options: Options) -> Iterator[Line]:
    ours, work = _ours(options, "battery_day", gap=_CLOSE), "One battery and PV day, 96 steps"
    require(not ours.capped, "the plan was stopped")
    for job, name, more, must in (("pypsa_day", "PyPSA", {}, 50), ("emhass_day", "EMHASS", {"gap": _CLOSE}, 5)):
        theirs = _peer(options, job, site=ours.facts["site"], **more)
        yield faster(work, ours, f"{name} {theirs.facts.get('version', '')}", theirs, must, agree(ours, theirs))


def small_robust(options: Options) -> Iterator[Line]:
    def both(budget_hours: float) -> tuple[Measured, Measured]:
        ours = _ours(options, "small_robust", cap=30, budget_hours=budget_hours, step_minutes=60, gap=_CLOSE)
        require(not ours.capped, f"the plan was stopped after {ours.seconds:g} s")
        return ours, _peer(options, "rsome_affine", site=ours.facts["site"])

    # An affine rule may cost more, so only with no uncertainty can the two be shown to model the same site.
    agree(*both(0))
    ours, theirs = both(options.size(6, 1))
    work, beside = "`robust`, one area with a position × 24 steps, gap 0.1%", "RSOME's affine rule"
    line = faster(work, ours, f"{beside} {theirs.facts.get('version', '')}", theirs, 1, f"{proved(ours)}; not compared")
    if theirs.capped:
        yield replace(line, must="faster, no dearer", holds="not shown")
        return
    cost, rule = ours.facts["upper"], theirs.facts["upper"]
    require(ours.facts["lower"] <= rule * (1 + 1e-6), f"the rule's {rule:,.2f} is below our proved bound")
    holds = verdict(ours.seconds < theirs.seconds and cost <= rule * (1 + 1e-6))
    yield replace(
        line, must="faster, no dearer", holds=holds, answers=f"{proved(ours)}; {cost:,.2f} against {rule:,.2f}"
    )


def track(options: Options) -> Iterator[Line]:
    for count, seconds in ((100, 0.05), (options.size(10_000, 300), 1)):
        ours, answers = _ours(options, "track", count=count), "stopped"
        if facts := ours.facts:
            require(facts["controller"] == "track", f"{facts['controller']} answered in place of track")
            answers = f"audited; {facts['kw']:,.1f} kW for a target of {facts['target_kw']:,.1f}"
        yield under(f"One `track` step, {count:,} vehicles", ours, seconds, answers)


def _cap(options: Options, ours: Measured, must: float | None) -> float:
    """Long enough for a baseline to settle whether the ratio is reached, within what the whole run can spare."""
    return options.patience * (min(max(1.1 * must * ours.seconds, 30), 80) if must else 15)


@cache
def _ours(options: Options, job: str, cap: float = 60, **arguments: Any) -> Measured:
    return measure("speed_ours.py", job, stop_after=cap * options.patience, **arguments)


def _areas(options: Options, count: int, step_minutes: int) -> Measured:
    return _ours(options, "areas", cap=40, count=count, step_minutes=step_minutes, gap=_CLOSE)


def _vehicles(options: Options, count: int) -> Measured:
    return _ours(options, "vehicles", cap=30, count=count, gap=_LOOSE)


def _areas_label(count: int, steps: int) -> str:
    return f"`robust`, {count} area{'s' * (count > 1)} × {steps} steps, locked modes, gap 0.1%"


def _vehicles_label(count: int) -> str:
    return f"{count:,} V2G vehicles × 96 steps, gap 0.5%"


def _method(plan: Measured) -> str:
    return f", `{plan.facts['method']}`" if plan.facts else ""


def _peer(options: Options, job: str, **arguments: Any) -> Measured:
    python = (options.peers or _installed_peers()) / "bin" / "python"
    return measure("speed_peers.py", job, python, stop_after=30 * options.patience, **arguments)


def _installed_peers() -> Path:
    installed, wanted = _OWN_PEERS / _REQUIREMENTS.name, _REQUIREMENTS.read_text()
    if not installed.exists() or installed.read_text() != wanted:
        print(f"Installing the peers into {_OWN_PEERS} ...", file=sys.stderr, flush=True)
        pip = [_OWN_PEERS / "bin" / "python", "-m", "pip", "install", "--quiet", "--disable-pip-version-check"]
        for command in ([sys.executable, "-m", "venv", "--clear", _OWN_PEERS], [*pip, "-r", _REQUIREMENTS]):
            done = subprocess.run(command, stdout=sys.stderr, check=False)
            require(not done.returncode, "the peers did not install; name an environment that has them with --peers")
        installed.write_text(wanted)
    return _OWN_PEERS
