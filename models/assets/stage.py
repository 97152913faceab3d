"""What an asset writes itself into: the first stage of commitments, and a second stage for each possible day."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from ..core.arrays import Flags, Floats, Ints
from ..core.commitments import inward_key
from ..core.days import Day
from ..core.outcomes import Outcomes
from ..core.problem import Problem
from ..core.schedule import Charging
from ..program.builder import Program
from ..program.expression import Expr, Value
from ..program.solution import Solution

# Penalties per kWh, in units of `Problem.penalty_per_kwh`. Their order is the order in which promises are broken:
# a battery's reserve and a rated session's haste first, then charging, then load. Power is dumped last of all.
RESERVE = 1.0
"""A reserve that is missed, a battery outside its bounds, or a rated session that is kept waiting."""
SHORTFALL = 8.0
"""Energy that a vehicle, a shiftable load or a heat demand does not get."""
UNSERVED = 8.2
"""Load that is shed."""
DUMPED = 64.0
"""Power that nothing can take."""

FINE_SKETCH = 4
"""Batteries that stand for a large fleet in a program of one day. More give a closer bound, and a larger program."""
ROUGH_SKETCH = 1
"""Batteries that stand for it in a program of several days."""

_TIE_BREAK_SHARE = 1e-5
"""Of `Problem.price_scale`, per kWh: small enough to choose only among dispatches that cost the same."""
_INWARD_BIAS_KW = 1e-6
"""A locked step in which nothing flows is rounded to charging or importing."""
_COMMITMENT_DECIMALS = 7
"""The digits of a commitment beyond these are the solver's noise."""


@dataclass
class FirstStage:
    """What is decided the evening before: a site's commitments.

    Each is made when an asset first asks for it, and is shared by all days.
    """

    program: Program
    problem: Problem
    fixed: Mapping[str, Floats] = field(default_factory=dict)
    """Commitments that were decided earlier."""
    certain: bool = False
    """Whether only one day will be written."""
    decisions: dict[str, Expr] = field(default_factory=dict)
    costs: list[Expr] = field(default_factory=list)
    _derived: dict[str, tuple[Expr, ...]] = field(default_factory=dict)
    _steps: dict[str, Flags] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self.fixed = {**self.problem.committed, **self.fixed}

    def decide(
        self,
        name: str,
        lower: Floats | float,
        upper: Floats | float,
        *,
        integer: bool = False,
        steps: Flags | None = None,
    ) -> Expr:
        """A commitment for every step, or for those in `steps`."""
        if name not in self.decisions:
            count = len(self.problem.timeline)
            steps = self._steps[name] = np.ones(count, dtype=bool) if steps is None else steps
            given = self.fixed.get(name, np.full(count, np.nan))
            free = np.flatnonzero(np.isnan(given) & steps)
            low, high = np.full(count, lower)[free], np.full(count, upper)[free]
            chosen = self.program.variables(len(free), low, high, integer=integer)
            self.decisions[name] = chosen.sum_by(free, count) + np.nan_to_num(given)
        return self.decisions[name]

    def follows(self, name: str, power_kw: Expr) -> bool:
        """Whether the commitment `name` is simply `power_kw`, in which case it is recorded as that.

        That is so if the commitment is open and only one day is written. It then needs no variables.
        """
        if follows := self.certain and name not in self.fixed:
            self.decisions[name], self._steps[name] = power_kw, np.ones(len(power_kw), dtype=bool)
        return follows

    def once(self, name: str, write: Callable[[], tuple[Expr, ...]]) -> tuple[Expr, ...]:
        """Write a commitment's own rules and costs, unless an earlier day has."""
        if name not in self._derived:
            self._derived[name] = write()
        return self._derived[name]

    @property
    def money(self) -> Expr:
        return Expr.stack(self.costs).sum()

    @property
    def is_open(self) -> bool:
        """Whether any commitment is left to decide."""
        return any(len(decision.column) for decision in self.decisions.values())

    def values(self, solution: Solution) -> dict[str, Floats]:
        """Each commitment in a solution. NaN in the steps that it does not cover."""
        return {
            name: np.where(self._steps[name], np.round(solution[decision], _COMMITMENT_DECIMALS) + 0.0, np.nan)
            for name, decision in self.decisions.items()
        }


@dataclass(frozen=True)
class Detail:
    """How finely a day is written."""

    switches: Literal["all", "next step", "none"] = "all"
    """In which steps switches are kept. Under "next step" the grid keeps all, or its prices would be wrong."""
    minimum: bool = True
    """Whether chargers keep to their minimum. Leaving it out is a relaxation."""
    catching_up: bool = False
    """Whether a tapering or declined session may draw later what it did not get, as it can in a replay."""
    sides: Mapping[str, Floats] = field(default_factory=dict)
    """By switch and entry: 1 where only its first side may be on, 0 where only its second, NaN where it is relaxed."""
    fair: bool = False
    """Whether a shortfall is spread evenly, which costs more variables."""
    dump: bool = True
    """Whether surplus power may be dumped as a last resort."""
    pooled: bool = True
    """Whether large fleets are coordinated by price."""
    merged: int = 0
    """If not 0, a large fleet is only sketched as this many batteries, which is a relaxation."""
    merged_early: bool = False
    """Whether a fleet of some dozens of vehicles is sketched too. That pays in a program of very many days."""
    hints: Mapping[str, Sequence[Floats]] = field(default_factory=dict)
    """By fleet: what a pool of the same sessions chose in earlier solves, for this one to start from."""
    aims: Mapping[str, Sequence[Floats]] = field(default_factory=dict)
    """By fleet: powers that a pool should try to follow."""
    moves: bool = False
    """Whether a large fleet keeps to its first hint but for short moves, which is a restriction."""
    netted: Mapping[str, Flags] = field(default_factory=dict)
    """By fleet: the steps in which moves may both charge a vehicle and feed in from it. See `Moves.spare_kw`."""
    given: Mapping[str, Charging] = field(default_factory=dict)
    """By fleet: a schedule that is settled already, except for the vehicles whose power is NaN."""
    outcomes: Mapping[str, Outcomes] = field(default_factory=dict)
    """By fleet: how the stays may turn out for which nothing is promised. Without, their estimates are promises."""


@dataclass(frozen=True, eq=False)
class Part:
    """What an asset has written for one day."""

    power_kw: Expr
    stored_kwh: Expr | None = field(default=None, kw_only=True)
    """At each step's end, if it stores energy."""


@dataclass(frozen=True, eq=False)
class PeakRows:
    """A step's part of a demand charge is the weighted sum of these rows' duals. Each array has an entry per term."""

    row: Ints
    step: Ints
    weight: Floats


@dataclass
class SecondStage:
    """One possible day at one site, while it is being written. It is dispatched once that day has shown itself."""

    first_stage: FirstStage
    day: Day
    errors: Mapping[str, Expr] = field(default_factory=dict)
    """By asset: kW on top of the day's own, where the day is still to be chosen by an adversary."""
    detail: Detail = field(default_factory=Detail)
    costs: list[Expr] = field(default_factory=list)
    shortages: list[Expr] = field(default_factory=list)
    """Penalties that more power would relieve."""
    excesses: list[Expr] = field(default_factory=list)
    """Penalties that less power would relieve."""
    tie_breaks: list[Expr] = field(default_factory=list)

    def __post_init__(self) -> None:
        self.program, self.problem = self.first_stage.program, self.first_stage.problem
        self.hours = self.problem.timeline.hours
        self.steps = len(self.hours)
        self.peak_rows: list[PeakRows] = []
        """By demand charge."""
        self.moves: list[Expr] = []
        """The variables that large fleets share under `Detail.moves`."""
        self.switch_steps: dict[str, Ints] = {}
        """By switch: the step of each entry."""

    def power(self, lower: Floats | float = 0.0, upper: Floats | float = np.inf) -> Expr:
        """A variable for each step that carries nothing over, so that it can absorb that step's forecast error."""
        return self.program.variables(self.steps, lower, upper, step=np.arange(self.steps))

    def distance(self, power_kw: Expr, reference_kw: Value) -> tuple[Expr, Expr]:
        """How far a power is above and below a reference. Exact wherever the two together carry a cost."""
        above, below = self.power(), self.power()
        self.program.equal(power_kw, reference_kw + above - below)
        return above, below

    def pay(self, price_per_kwh: Floats | float, power_kw: Expr) -> None:
        self.costs.append(price_per_kwh * self.hours * power_kw)

    def penalise(self, weight: float, energy_kwh: Expr, *, excess: bool = False) -> None:
        """Add a penalty of `weight` on a broken promise. With `excess`, it is less power that would relieve it."""
        (self.excesses if excess else self.shortages).append(weight * self.problem.penalty_per_kwh * energy_kwh)

    def avoid(self, energy_kwh: Expr) -> None:
        """Among equally cheap dispatches, take the one with the least of this."""
        self.tie_breaks.append(_TIE_BREAK_SHARE * self.problem.price_scale * energy_kwh)

    def exact(self, step: Ints) -> Flags:
        """Which of these steps have to obey switches."""
        return step < {"all": self.steps, "next step": 1, "none": 0}[self.detail.switches]

    def either(
        self,
        name: str,
        step: Ints,
        first: tuple[Expr, Floats],
        second: tuple[Expr, Floats],
        preference: float = 1.0,
    ) -> None:
        """In each entry, one of two quantities is at most zero. Each comes with how large it can be."""
        if (side := self.detail.sides.get(name)) is not None:
            self.program.at_most(Expr.stack([first[0][side == 0], second[0][side == 1]]), 0.0)
        else:
            self.switch_steps[name] = step
            self.program.either(name, *first, *second, preference)

    def one_way(
        self, name: str, into: Expr, into_max: Floats, out: Expr, out_max: Floats, can_bind: Flags | bool
    ) -> None:
        """Power flows in or out, never both. In locked steps, the direction is a commitment."""
        locked = self.problem.is_locked(name) & (into_max > 0) & (out_max > 0)
        if locked.any():
            inward = self.first_stage.decide(inward_key(name), 0, 1, integer=True, steps=locked)
            if len(inward.column):
                self.program.rounding_hints.append((inward, into - out + _INWARD_BIAS_KW))
            self.program.at_most(into[locked], (into_max * inward)[locked])
            self.program.at_most(out[locked], (out_max * (1 - inward))[locked])
        # The grid's switch is kept in every step if it is kept in the first, so all its steps count as step 0.
        exact = self.exact(np.arange(self.steps) * (name != "grid"))
        if np.any(free := can_bind & ~locked & exact):
            self.either(name, np.arange(self.steps), (into * free, into_max), (out * free, out_max))
