"""What a backtest found: the object that `chargeahead backtest --json` prints."""

import datetime as dt
from pathlib import Path

from pydantic import BaseModel, ConfigDict

from ...core.results import Summary


class _Figures(BaseModel):
    model_config = ConfigDict(frozen=True, defer_build=True)


class Difference(_Figures):
    """A policy's cost less the default's, with its 95% bootstrap interval."""

    amount: float
    low: float
    high: float


class ChargeResult(_Figures):
    """What one demand charge came to under a policy."""

    amount: float
    kw: float
    """The most that it billed in any period, at any one site."""


class PolicyResult(_Figures):
    cost: float
    """The bill, plus the price of undelivered energy and of energy taken from storage."""
    energy_cost: float
    """Of the days that were played: all of `cost` but the demand charges."""
    peak_charge: float
    """All demand charges of their billing periods, each in full however few of its days were played."""
    demand_charges: dict[str, ChargeResult]
    """The parts of `peak_charge`, by name."""
    components: dict[str, float]
    captured: float | None
    """(uncontrolled − cost) / (uncontrolled − perfect). None if there was nothing to save."""
    above_default: Difference
    cost_at_imbalance_prices: float | None
    """With the real imbalance prices in place of the premiums, if the site names them."""
    shortfall_kwh: float
    """Of load and charging, including what no charger could have delivered within a stay."""
    delivered: float | None
    """The share of the deliverable charging energy that was delivered."""
    violations: int
    """Steps in which the audit found a limit broken."""
    fallback_steps: int
    peak_kw: float
    """The highest import of any one site."""
    mean_day: float
    """In this and the next two, a day bears one day's share of its month's peak charge."""
    worst_day: float
    cvar: float
    """The mean cost of the dearest tenth of the days."""
    coverage: float | None
    """The share of measurements of load, PV and wind that lay within the forecast's band."""
    battery_cycles: float
    solve_seconds: float


class Recommendation(_Figures):
    policy: str
    confirmed: bool
    """Whether it was the cheapest on the later days as well as on the earlier ones."""
    reason: str
    plan: str
    """The lines for the site file."""


class BacktestSummary(Summary):
    """What `backtest` returns."""

    first_day: dt.date
    last_day: dt.date
    days: int
    """Those that could be played."""
    months: int
    """The billing months that those days lie in."""
    currency: str
    policies: dict[str, PolicyResult]
    """From the cheapest to the dearest."""
    recommendation: Recommendation
    daily: Path = Path()
    report: Path = Path()
