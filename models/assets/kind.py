"""All that the rest of ChargeAhead asks of a kind of asset.

A kind lives in a folder of its own, and is named once, in `registry.py`. No other module lists the kinds. Most
questions have a default answer, which suits an asset that has no state, no costs and no promises. `battery/` is the
shortest kind that answers nearly all of them.

Power is positive for consumption and negative for generation throughout.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping
from typing import Any, ClassVar, Generic, TypeVar

import numpy as np

from ..core.arrays import Flags, Floats
from ..core.audit import Audit
from ..core.days import Day
from ..core.known import KnownSeries, StepSeries
from ..core.metered_point import MeteredPoint
from ..core.problem import Problem
from ..core.schedule import Schedule
from ..core.schema.asset import Asset
from ..core.schema.base import Table
from ..core.shortfall import Shortfall
from ..core.timeline import Timeline
from .answers import DailyScore, Drawing, Gauge, ProofBounds, Role
from .questions import Followed, SpareRoom, Told
from .stage import Part, SecondStage

Keys = TypeVar("Keys", bound=Asset)
KindState = TypeVar("KindState")


class AssetKind(ABC, Generic[Keys, KindState]):
    key: ClassVar[str]
    """Its list in the site file, and its table in the state file, such as "batteries"."""
    table: type[Keys]
    """The keys of one asset. Its `data_sheet` holds the ratings that controllers estimate with."""
    role: ClassVar[Role]
    drawing: ClassVar[Drawing]

    # Series that are known ahead

    series_table: ClassVar[type[StepSeries] | None] = None
    """It has a field for each key of `table` that is known ahead. Those are read and put on the timeline."""

    def derived_series(self, asset: Keys, timeline: Timeline) -> Mapping[str, Floats]:
        """By field of `series_table`: the series that follow from other keys."""
        return {}

    def series_faults(self, asset: Keys, known: KnownSeries, timeline: Timeline) -> Iterable[str]:
        """What is wrong with its series, each with place, cause and remedy."""
        return ()

    # State, and how it carries over

    state_type: type[KindState] | None = None
    reading_table: ClassVar[type[Table] | None] = None
    """What the state file may say of one asset."""

    def initial_state(self, asset: Keys) -> KindState | None:
        """As the site file gives it."""
        return None

    def measured_state(self, asset: Keys, reading: Any, expected: KindState) -> KindState:
        """From a `reading_table`. What that leaves out is as expected."""
        raise NotImplementedError

    def as_reading(self, asset: Keys, state: KindState) -> Table:
        """The reverse of `measured_state`, for the store."""
        raise NotImplementedError

    def impossible_readings(self, asset: Keys, reading: Any) -> Mapping[str, str]:
        """By optional key of the reading that this asset cannot have given: why not."""
        return {}

    def fitted_state(self, asset: Keys, state: KindState) -> KindState:
        """A state that was stored before the asset's keys were changed, brought within its present ratings."""
        return state

    def state_at(self, asset: Keys, followed: Followed) -> KindState | None:
        """Where a schedule has taken it."""
        return None

    def rolled_state(self, asset: Keys, state: KindState, told: Told[KindState]) -> KindState | None:
        """A known state, moved on by the changes of a schedule that began from another."""
        return state

    def anchored_state(self, asset: Keys, now: KindState, at_step_start: KindState) -> KindState:
        """For a control run within a step, where some rules count from the step's start."""
        return now

    # Equations

    @abstractmethod
    def add(self, asset: Keys, stage: SecondStage) -> Part:
        """Write its variables, constraints and costs for one day. That day must have a solution whatever happens."""

    def tie(self, asset: Keys, stage: SecondStage, parts: Mapping[str, Part]) -> None:
        """Write the constraints that involve other assets, once all have been added."""
        return

    def metered_points(self, asset: Keys, known: KnownSeries) -> Iterable[MeteredPoint]:
        """The limits that it brings with it, such as that on all the chargers of a fleet."""
        return ()

    def commits_to_its_power(self, asset: Keys) -> bool:
        """Whether its power is planned the evening before, and leaving that plan has a price."""
        return False

    def movable_kw(self, asset: Keys, problem: Problem, day: Day) -> tuple[Floats, Floats]:
        """If the asset `may_be_moved`: the demand that a portfolio could take from it, and could bring to it."""
        raise NotImplementedError

    # Audit, bill and promises

    @abstractmethod
    def audit(self, asset: Keys, audit: Audit) -> Iterable[str]:
        """Each rule that a schedule breaks. It shares no code with the equations, so that it can catch them out."""

    def costs(self, asset: Keys, problem: Problem, day: Day, schedule: Schedule) -> Mapping[str, float]:
        """By item of the bill. Earnings are negative."""
        return {}

    def shortfalls(self, asset: Keys, problem: Problem, day: Day, schedule: Schedule) -> Iterable[Shortfall]:
        return ()

    def missed_reserve_kwh(self, asset: Keys, problem: Problem, schedule: Schedule) -> float:
        """What a schedule misses of the lesser promises, those that the equations penalise with `RESERVE`."""
        return 0.0

    def start_warnings(self, asset: Keys, problem: Problem) -> Iterable[str]:
        return ()

    def schedule_warnings(self, asset: Keys, problem: Problem, schedule: Schedule) -> Iterable[str]:
        """Warnings of promises that are not kept, other than its shortfalls."""
        return ()

    # The fallback rule and the uncontrolled site, which need no solver.
    # `step` is a problem of one step, and `rest` runs on to the day's end.

    def unsteered_kw(self, asset: Keys, rest: Problem) -> float:
        """What it does in the first step when nobody controls it."""
        return 0.0

    def safe_kw(self, asset: Keys, step: Problem, unsteered_kw: float, under_peak_kw: float) -> float:
        """What it is told when the solver has failed. `under_peak_kw` is the import that sets no new peak."""
        return unsteered_kw

    def range_kw(self, asset: Keys, step: Problem, on: bool) -> tuple[float, float]:
        """The least and the most that it can draw in the step. `on` matters only to an asset that is switched."""
        return -np.inf, np.inf

    def held_on(self, asset: Keys, step: Problem) -> bool | None:
        """For an asset that is switched: whether it has to be on or off in the step. None if it is free."""
        return None

    def stored_after_kwh(self, asset: Keys, step: Problem, kw: float) -> float | None:
        """For an asset that stores energy: what it holds after the step."""
        return None

    # Controllers

    follows_target: ClassVar[bool] = False
    """Whether `track` and `adjust` hold it to the plan's power."""

    def for_short_view(self, asset: Keys, rest: Problem, target_kw: Floats, steps: int) -> Problem:
        """`rest`, changed so that a controller that sees only its first `steps` leaves the later ones possible."""
        return rest

    def least_while_following_kw(self, asset: Keys, rest: Problem, target_kw: Floats) -> Floats | float:
        """What it draws while it follows the plan, or less if it may give way to vehicles. The target may be NaN."""
        return np.nan_to_num(target_kw)

    def usual_kw(self, asset: Keys, problem: Problem, day: Day) -> Floats | float:
        """A power in each step that would keep its promises, for estimates of the room that others have."""
        return 0.0

    def drawn_since_kw(self, asset: Keys, reading: Any, before: KindState, hours: float) -> float | None:
        """What a reading says of its mean power since the last run, if it may have drawn less than it was told."""
        return None

    # Bounds for the proofs of a worst case

    @abstractmethod
    def bounds(self, asset: Keys, problem: Problem, commitments: Mapping[str, Floats], *, priced: bool) -> ProofBounds:
        """They hold on every day of the problem's bands, whatever the missing commitments will be.

        Unless `priced`, only penalties count.
        """

    def ramp_steps(self, asset: Keys, problem: Problem) -> int:
        """The most steps that a ramp limit of its own can tie together; 0 if none can bind."""
        return 0

    def is_tied_to_others(self, asset: Keys) -> bool:
        """Whether `tie` writes anything. A kWh is then worth different amounts in different places of the site."""
        return False

    def switches_that_may_bind(self, asset: Keys, problem: Problem, room: SpareRoom) -> Mapping[str, Flags]:
        """By switch: the steps in which relaxing it could make a day look cheaper than it is."""
        return {}

    # Backtests

    def as_it_allows_kw(self, asset: Keys, step: Problem, power_kw: Mapping[str, float]) -> float:
        """Its power in a simulated step, once its own controls have kept the rules that tie it to the other assets."""
        return power_kw[asset.name]

    def backtest_state(self, asset: Keys) -> KindState | None:
        """The state in which each month of a backtest begins."""
        return self.initial_state(asset)

    def for_hindsight(self, asset: Keys, truth: Problem) -> Problem:
        """`truth`, relaxed so that perfect foresight may do all that a replay can do step by step."""
        return truth

    def add_hindsight_costs(self, asset: Keys, stage: SecondStage, part: Part, truth: Problem) -> None:
        """Make the costs that `add` wrote for that relaxation equal to those by which a replay is scored."""
        return

    def score(self, asset: Keys, truth: Problem, schedule: Schedule, score: DailyScore) -> None:
        """Add what it was owed and what was broken, beyond its shortfalls."""
        return

    # Reports

    def gauge(self, asset: Keys) -> Gauge | None:
        """For an asset that stores energy: how its level is drawn."""
        return None
