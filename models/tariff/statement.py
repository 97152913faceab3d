"""What `chargeahead bill` states: for each billing period, the lines of a utility's invoice."""

from __future__ import annotations

import datetime as dt

from pydantic import BaseModel, ConfigDict, Field

from ..core.results import Summary


class DemandLine(BaseModel):
    """One demand charge in one billing period."""

    model_config = ConfigDict(frozen=True, defer_build=True)

    kw: float
    """What is billed: `peak_kw`, or more if a ratchet holds it up."""
    amount: float
    """Of a yearly charge, what this period adds to the year's amount."""
    peak_kw: float
    """The period's own peak. Of a yearly charge, the year's so far."""
    set_at: dt.datetime | None
    """When the highest window began. None if nothing was imported at the charge's times."""


class PeriodBill(BaseModel):
    """One site's billing period, or the part of it that was asked for."""

    model_config = ConfigDict(frozen=True, defer_build=True)

    site: str
    first_day: dt.date = Field(serialization_alias="from")
    last_day: dt.date = Field(serialization_alias="to")
    import_kwh: float
    export_kwh: float
    energy: float
    """The cost of the import, less the earnings of the export."""
    demand: dict[str, DemandLine]
    fixed: float
    minimum_top_up: float
    """What lifts the bill to the minimum charge."""
    total: float
    incomplete: list[str]
    """Why it may differ from the invoice. The warnings give the details."""


class Statement(Summary):
    currency: str
    periods: list[PeriodBill]
    total: float
