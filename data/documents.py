"""The parts of the store's JSON documents that later runs read back.

Each model names only the keys that are read, and ignores the rest of its document. A key with a default is one that
documents of earlier releases may lack.
"""

import datetime as dt
from typing import Any, Self

from pydantic import BaseModel, ConfigDict, ValidationError, field_serializer, field_validator

from ..models.assets.files import StateFile
from ..models.control.guard.orders import Orders
from ..models.control.intake import Intake
from ..models.core.schema.demand_charges import Peaks
from ..models.core.schema.state import State
from ..models.forecast.curtailed import Cap


class DocumentPart(BaseModel):
    model_config = ConfigDict(frozen=True, extra="ignore", defer_build=True)

    @classmethod
    def of(cls, document: object) -> Self:
        """Raises a `ValueError` of one line, which names the first key that is missing or damaged."""
        try:
            return cls.model_validate(document)
        except ValidationError as error:
            fault = error.errors()[0]
            raise ValueError(": ".join(filter(None, [".".join(map(str, fault["loc"])), fault["msg"]]))) from None


class Dated(DocumentPart):
    """Of any published document."""

    time: dt.datetime
    """Of two documents for the same path, the one with the later time is the current one."""


class TableIndex(DocumentPart):
    """Of a document that has tables."""

    folder: str
    """The name of the folder beside the document that holds them."""
    tables: dict[str, str]
    """The SHA-256 hash of each table, by name."""


class Revision(DocumentPart):
    """Of `replan.json`."""

    revises: str
    """The folder of the day-ahead plan that was planned again."""


class SiteEntries(DocumentPart):
    """Of `plan.json` and `settlement.json`."""

    sites: dict[str, Any]
    """By site, a `PlannedSite` or a `SettledSite`. A run checks only the entry of its site."""


class FinalPeaks(DocumentPart):
    """What a demand charge had recorded by the morning of a day so long ago that it is not read again."""

    day: dt.date
    metering: str
    """A digest of the charge's times and windows. The peaks hold only while those stay as they were."""
    peaks: Peaks


class PlannedSite(DocumentPart):
    """A site's entry in `plan.json`: what later runs need of a plan without opening its tables."""

    peak_kw: float
    """The highest planned import of the day."""
    peak_so_far_kw: float | None
    """As the site file gave it when the plan was made."""
    position_kw: list[float] | None
    """By step of the day. None for a site that commits to no position."""
    curtailed: tuple[Cap, ...] = ()
    so_far_kw: dict[str, float] = {}
    """By demand charge, as the site file gave it when the plan was made."""
    final_peaks: dict[str, FinalPeaks] = {}
    """By demand charge that has a ratchet or a yearly period."""


class SettledSite(DocumentPart):
    """A site's entry in `settlement.json`."""

    metered: bool
    peak_kw: float
    """The highest import of the day."""


class StateReadings(DocumentPart):
    """What an intraday run's state says about the connection. It is much quicker to read than the whole state."""

    measured_kw: dict[str, float | None] = {}
    peak_so_far_kw: float | None = None
    demand_peaks: dict[str, Peaks] | None = None
    vehicles: list[Any] | None = None


class ControlRecord(DocumentPart):
    """Of an intraday run's document: what was measured, and what the site was told."""

    time: dt.datetime
    until: dt.datetime
    measured_at: dt.datetime | None
    """The time of the newest measurement that the run knew of."""
    setpoints_kw: dict[str, float]
    state: StateReadings
    offered_kw: float = 0.0
    """As in `ControlMemory`."""


class ControlMemory(DocumentPart):
    """Of an intraday run's document: what it hands on to the next run."""

    state: State
    intakes: tuple[Intake, ...] = ()
    offered_kw: float = 0.0
    """The part of the set-points that went to vehicles which had stopped drawing."""
    open_share: float = 0.0
    """Of the vehicles that were last seen: the share whose departure nobody had promised."""
    guard: Orders | None = None

    @field_validator("state", mode="before")
    @classmethod
    def _with_readings_of_assets(cls, state: object) -> object:
        return state if isinstance(state, State) else StateFile.model_validate(state)

    @field_serializer("state")
    def _only_given_keys(self, state: State) -> dict[str, Any]:
        return state.model_dump(mode="json", exclude_unset=True)


class CappedPeriod(DocumentPart):
    """The period of one intraday run's set-points, in seconds since 1970."""

    start: float
    end: float
    caps: dict[str, tuple[float, float]]
    """By curtailed source: its cap and the power that it had available, in kW."""


class CurtailmentRecord(DocumentPart):
    """All of `curtailment.json`."""

    runs: tuple[CappedPeriod, ...] = ()
    """Oldest first."""
