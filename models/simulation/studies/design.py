"""What a study is made of."""

from __future__ import annotations

import datetime as dt
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

import pandas as pd
from pydantic import BaseModel, ConfigDict, JsonValue

from ...core.problem import Problem
from ...core.results import Status, Summary
from ...core.schema.settings import PlanSettings
from ...core.schema.site import Portfolio
from ...planning.plan import Plan
from ...planning.site_plan import SitePlan
from ...program.highs import Deadline

DAY = dt.date(2026, 6, 10)
"""The examples repeat one assumed day, so the date only has to stay the same for a study to repeat and to resume."""
TIME_LIMIT_SECONDS = 300.0
"""For solves that are expected to finish: far more than they need, so that a busy machine gives the same tables."""
EXACT_GAP = 1e-6
"""A share of the cost, for dispatching one day under given commitments. That is quick, so it is solved closely."""

Tables = dict[str, pd.DataFrame]
M = TypeVar("M", bound=BaseModel)


class Trial(BaseModel):
    """One solve."""

    model_config = ConfigDict(frozen=True)

    label: str
    columns: dict[str, str | float]
    """What sets it apart. These go into every table that is measured on it."""
    settings: PlanSettings
    setup: str = "example"

    def number(self, key: str) -> float:
        return float(self.columns[key])


class ReplayBatch(BaseModel):
    """Some days, played under one trial's plan."""

    model_config = ConfigDict(frozen=True)

    trial: Trial
    first: int
    stop: int
    kind: str = "unseen"

    @property
    def label(self) -> str:
        return f"{self.trial.label}, {self.kind} days {self.first + 1} to {self.stop}"


@dataclass(frozen=True)
class Design:
    setups: Mapping[str, Portfolio]
    """The example and its variants, where those need forecasts or scenarios of their own."""
    trials: Sequence[Trial]
    batches: Sequence[ReplayBatch] = ()
    """All of one setup, which is a single site."""
    notes: Sequence[str] = ()
    """On the sizes that were chosen."""

    @property
    def unseen_days(self) -> int:
        return max((batch.stop for batch in self.batches), default=0)


@dataclass(frozen=True)
class Study:
    design: Callable[[Portfolio, bool], Design]
    """From the example, and whether to be quick."""
    measure: Callable[[Trial, Plan], Tables]
    tabulate: Callable[[Tables], Tables]
    """From all measurements, joined by name, to the published tables. The first is the headline."""
    vary: Callable[[Trial, Problem], Problem] = lambda _, problem: problem
    replay: Callable[[ReplayBatch, Problem, SitePlan], Tables] = lambda *_: {}
    """The problem's scenarios are the unseen days."""
    one_horizon: bool = False
    """Whether plans and replays all run to the last departure of any possible day, so that their costs compare."""


class Solve(BaseModel):
    model_config = ConfigDict(frozen=True)

    solve: str
    method: str
    status: Status
    objective: float
    gap: float | None
    gap_amount: float | None = None
    shortfall_kwh: float


class StudySummary(Summary):
    """What `study` returns and `chargeahead study --json` prints."""

    quick: bool
    currency: str
    headline: list[dict[str, JsonValue]]
    """The rows of the first table."""
    solves: list[Solve]
    tables: dict[str, Path]
    """Parquet files. Each has a CSV file of the same name beside it."""
    report: Path


def changed(table: M, **changes: Any) -> M:
    """A copy of a table of the site file. A dictionary changes keys of the table below."""
    return table.model_copy(
        update={
            key: changed(getattr(table, key), **value) if isinstance(value, dict) else value
            for key, value in changes.items()
        }
    )


def with_ample_time(settings: PlanSettings, **changes: Any) -> PlanSettings:
    return changed(settings, **{"time_limit_seconds": TIME_LIMIT_SECONDS, **changes})


def ample_time() -> Deadline:
    return Deadline.after(TIME_LIMIT_SECONDS)


def row(**values: Any) -> pd.DataFrame:
    return pd.DataFrame([values])


def keyed(trial: Trial, tables: Tables) -> Tables:
    """With the columns of the trial in front."""
    return {name: table.assign(**trial.columns)[[*trial.columns, *table]] for name, table in tables.items()}


def joined(parts: Sequence[Tables]) -> Tables:
    names = dict.fromkeys(name for part in parts for name in part)
    return {name: pd.concat([part[name] for part in parts if name in part], ignore_index=True) for name in names}


def percent_above(values: pd.Series, base: pd.Series | float) -> pd.Series:
    return 100 * (values - base) / abs(base)
