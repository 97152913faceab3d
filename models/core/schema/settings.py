"""The [plan] table: how a day is forecast, planned and controlled."""

import datetime as dt
from typing import Annotated, Literal
from zoneinfo import ZoneInfo

from pydantic import Field

from ..choices import Controller, Method
from .base import Clock, Count, Flag, NonNegative, Number, Positive, Share, Table
from .sources import TableFile

BelowOne = Annotated[Number, Field(ge=0, lt=1)]
_CONTROL_DAYS = 40
"""Possible days that are kept for `economic` to choose from. More offer a closer match, and take longer."""


class ScenarioFile(TableFile):
    pass


class ForecastSettings(Table):
    issue_time: Clock = dt.time(12)
    """A forecast sees only what had been measured by this local time on the day before."""
    coverage: Annotated[Number, Field(gt=0, lt=1)] = 0.9
    """Share of outcomes that a learned band should hold."""

    def issued(self, day: dt.date, timezone: str) -> dt.datetime:
        return dt.datetime.combine(day - dt.timedelta(1), self.issue_time, ZoneInfo(timezone))


class ReductionSettings(Table):
    reducer: Literal["fuzzy", "medoids", "forward"] = "fuzzy"
    """How the generated days are reduced: by fuzzy c-means, k-medoids or fast forward selection."""
    draws: Annotated[Count, Field(le=10_000)] = 100
    """How many days are generated."""
    keep: Annotated[Count, Field(le=500)] | None = None
    """Clusters for fuzzy (default 3) and medoids (default: by Davies-Bouldin); days for forward (default 10)."""


class StochasticSettings(Table):
    cvar_weight: Share = 0.0
    """The weight of the conditional value at risk (CVaR) in the objective. The mean cost has the rest."""
    cvar_level: BelowOne = 0.9
    """The CVaR is the mean cost of the days above this quantile. 0.9 means the dearest tenth."""


class DroSettings(Table):
    confidence_l1: BelowOne = 0.95
    """The confidence that the true probabilities are within radius_l1 of the scenarios'."""
    confidence_max: BelowOne = 0.95
    """The confidence that they are within radius_max."""
    samples: Count | None = None
    """How many days the probabilities rest on. Default: the number of distinct days that were drawn."""
    radius_l1: NonNegative | None = None
    """How far the probabilities may be wrong in sum. Default: as follows from confidence_l1."""
    radius_max: NonNegative | None = None
    """How far any single probability may be wrong. Default: as follows from confidence_max."""


class IntervalSettings(Table):
    attitude: Literal["pessimistic", "optimistic"] = "pessimistic"
    """Whether PV, wind and prices are taken at the unfavourable or the favourable end of their intervals."""
    level: Share = 0.5
    """How far towards that end they are taken: 0 is the forecast, and 1 the end itself."""


class ReserveSettings(Table):
    budget_hours: NonNegative | None = None
    """For PV and wind together. Default: the largest of their own budgets."""


class ControlSettings(Table):
    controller: Controller = "economic"
    """`economic` minimises the cost from now on. `track` and `adjust` follow the plan."""
    scenarios: Annotated[Count, Field(le=100)] = 3
    """The most possible days that `economic` plans for side by side. 1 is plain MPC on the forecast."""
    on_plug_in: Flag = True
    """Whether control also runs when a vehicle plugs in within a step. `serve` watches the state file for that."""
    guard: Flag = False
    """Whether a guard holds the demand level and the limits between control runs. Default: true only with [live]."""
    delay_seconds: Annotated[Number, Field(ge=0, le=600)] = 0.0
    """How long chargers take to obey. Each vehicle is to be full this much before it leaves."""
    time_limit_seconds: Positive = 30.0
    """After this the best set-points found are used, or the fallback rule's."""
    margin_minutes: NonNegative = 30.0
    """`track` aims to finish each vehicle this long before its departure."""

    @property
    def reduction(self) -> ReductionSettings:
        """The days from which `economic` chooses anew in each step."""
        chooses = self.controller == "economic" and self.scenarios > 1
        return ReductionSettings(reducer="forward", keep=max(self.scenarios, _CONTROL_DAYS) if chooses else 1)


class PlanSettings(Table):
    method: Method = "stochastic"
    """How the plan allows for what is uncertain."""
    gap: Annotated[Number, Field(ge=0, lt=1)] = 1e-3
    """The solve stops once it has proved that no plan is better by more than this share."""
    time_limit_seconds: Positive = 60.0
    """After this the best plan so far is used, or the fallback rule's."""
    lock_modes: Flag = False
    """Whether charge or discharge, and buy or sell, are fixed the evening before for every step."""
    seed: Annotated[int, Field(strict=True, ge=0)] = 0
    """The seed of the random draws. The same seed gives the same scenarios."""
    scenarios: ScenarioFile | None = None
    """Your own scenarios, used as given. The columns are scenario, probability, time and one for each asset."""
    forecast: ForecastSettings = ForecastSettings()
    reduction: ReductionSettings = ReductionSettings()
    stochastic: StochasticSettings = StochasticSettings()
    dro: DroSettings = DroSettings()
    interval: IntervalSettings = IntervalSettings()
    reserve: ReserveSettings = ReserveSettings()
    control: ControlSettings = ControlSettings()
