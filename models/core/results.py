"""What the flows return to users, and the commands print."""

from __future__ import annotations

import datetime as dt
from collections.abc import Mapping
from pathlib import Path
from typing import Literal, Self

from pydantic import BaseModel, ConfigDict

from .choices import Method
from .deliveries import Deliveries

Status = Literal["optimal", "feasible", "fallback"]
Trouble = Literal[
    "fallback", "shortfall", "estimated prices", "feed down", "gate missed", "no plan", "stale state", "unmetered"
]
MOVING_LOAD = "moving load"
"""The part of a portfolio's bill that is on no single site's."""
PEAK = "peak"
"""The part of a bill that is the rise of all demand charges. It belongs to the billing period, not to the day."""
RATCHET = "ratchet"
"""The part of a bill that a new peak is expected to add to later billing periods."""


def energy_cost(items: Mapping[str, float]) -> float:
    """All of a bill but the demand charges: what the day itself cost, and another like it would cost again."""
    return float(sum(amount for item, amount in items.items() if item not in (PEAK, RATCHET)))


class Summary(BaseModel):
    model_config = ConfigDict(frozen=True, defer_build=True)

    name: str
    warnings: list[str]
    """In local time."""
    stages: dict[str, Literal["cached", "computed"]] = {}
    """Whether each stage of this run came from the cache."""

    def warned(self, *warnings: str) -> Self:
        return self.model_copy(update={"warnings": list(dict.fromkeys([*self.warnings, *warnings]))})


class OperatingSummary(Summary):
    """The summary of a run that operates a site: a plan, a control run or a settlement."""

    degraded: list[Trouble] = []
    """Why the result is less than it should be. The warnings give the details."""

    def troubled(self, *troubles: Trouble) -> Self:
        return self.model_copy(update={"degraded": list(dict.fromkeys([*self.degraded, *troubles]))})


def gap_in_words(gap: float, amount: float | None, currency: str) -> str:
    """As a share and in money. A share of an objective near zero says little, and one above 100% is left out."""
    if amount is None:
        return f"{gap:.2%}"
    money = f"{amount:,.2f} {currency}".rstrip()
    return f"{gap:.2%} or {money}" if gap <= 1 else money


class PlanSummary(OperatingSummary):
    """What `day_ahead` returns and `chargeahead plan --json` prints."""

    status: Status
    method: Method
    day: dt.date
    steps: int
    """The steps of the day. The horizon may run on to the last departure."""
    objective: float
    """The method's own criterion over the horizon, in money."""
    gap: float | None
    """The relative gap that was proved, or None if none was."""
    gap_amount: float | None = None
    """The same in money: the most by which another plan could be better."""
    shortfall_kwh: float
    declined_kwh: float
    solve_seconds: float
    currency: str
    bill: dict[str, float]
    """The forecast day's bill, by item."""
    details: dict[str, float] = {}
    """Figures that only some methods have."""
    rounds: list[tuple[float, float | None]] = []
    """For methods that iterate: the lower and the upper estimate after each round."""
    schedule: Path = Path()
    vehicles: Path = Path()
    report: Path = Path()
    ocpp: Path | None = None
    """The charging profiles, if a fleet asks for them."""


class ConnectorSetpoint(BaseModel):
    """The current for one vehicle at a listed charger."""

    model_config = ConfigDict(frozen=True, defer_build=True)

    charger: str
    connector: int | None
    fleet: str
    session: str
    amps: float
    """On each phase that the vehicle uses. Negative for feeding in."""


class ControlSummary(OperatingSummary):
    """What `intraday` returns and `chargeahead intraday --json` prints."""

    time: dt.datetime
    until: dt.datetime
    """The end of the step for which the set-points hold."""
    controller: str
    """The one that answered; "fallback" for the fallback rule."""
    setpoints_kw: dict[str, float]
    vehicles_kw: dict[str, float]
    """By session; as fleet/session where two fleets use the same id."""
    connectors: list[ConnectorSetpoint] = []
    curtailed: list[str] = []
    """The PV and wind whose set-point is a cap. That of any other is only what it is expected to give."""
    solve_seconds: float
    replanned: bool = False
    """Whether this run planned the rest of the day again."""
    setpoints: Path = Path()
    ocpp: Path | None = None


class SettlementSummary(OperatingSummary):
    """What `settle` returns and `chargeahead settle --json` prints. Everything is of the local day."""

    day: dt.date
    currency: str
    cost: float
    planned_cost: float
    energy_cost: float
    """All but the peak charge."""
    planned_energy_cost: float
    peak_charge: float
    """What the day added to its month's peak charge."""
    planned_peak_charge: float
    bill: dict[str, float]
    planned_bill: dict[str, float]
    charging: Deliveries | None = None
    """Delivered against requested energy. None if no logged stay that ended on the day has a known request."""
    outcome: Path = Path()
    report: Path = Path()


class ReplaySummary(Summary):
    """What `demo` returns."""

    plan: PlanSummary
    controller: str
    cost: float
    uncontrolled_cost: float
    """This and `cost` both hold a month's peak charge, so their difference is not a saving per day."""
    energy_cost: float
    """Of the day: all but the peak charge."""
    uncontrolled_energy_cost: float
    peak_charge: float
    """What the day adds to its month's peak charge. It is owed only if no other day of the month goes higher."""
    uncontrolled_peak_charge: float
    shortfall_kwh: float
    bill: dict[str, float]
    report: Path = Path()
