"""What a backtest found: the object that `chargeahead backtest --json` prints."""

import datetime as dt
from pathlib import Path

from pydantic import BaseModel, ConfigDict

from ...core.choices import Knowledge
from ...core.results import Summary

_OF_VEHICLES = {
    "exact": "each vehicle's real departure and energy",
    "stated": "what each driver said on arrival",
    "none": "no departure or energy but those of bookings",
}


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
    overruns: int
    """Steps whose mean would have broken a limit, had the site's own protection not cut in."""
    sessions: int
    sessions_short: int
    """Those that left without energy that their charger could have given them."""
    changes_per_session: float | None
    """Of the offer to a vehicle that was not full, by 1 A or more. None for a policy that makes no offers."""
    pauses_per_session: float | None
    seldom_paused: float | None
    """The share of the sessions that were paused at most three times."""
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
    knowledge: Knowledge
    """What the controllers learned of a logged vehicle on arrival."""
    guard: bool
    policies: dict[str, PolicyResult]
    """From the cheapest to the dearest."""
    recommendation: Recommendation
    daily: Path = Path()
    report: Path = Path()

    @property
    def what_was_known(self) -> str:
        guard = "A guard acted each minute." if self.guard else "No guard ran."
        return f"The controllers knew readings that were a minute old, and {_OF_VEHICLES[self.knowledge]}. {guard}"
