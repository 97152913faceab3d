"""The [fleets.ocpp] table: what a fleet's chargers understand."""

from typing import Annotated, Literal

from pydantic import Field

from ...core.schema.base import Count, Flag, NonNegative, Positive, Table


class OcppSettings(Table):
    version: Literal["1.6", "2.0.1", "2.1"] = "1.6"
    """The chargers' version of OCPP. Only 2.1 can ask a vehicle to discharge."""
    unit: Literal["W", "A"] = "W"
    """Watts in all, or amperes on each phase."""
    volts: Positive = 230.0
    """From phase to neutral. It matters only for amperes."""
    phases: Annotated[Count, Field(le=3)] = 3
    """How many phases a charger uses. Every limit states it, as numberPhases."""
    dc: Flag | None = None
    """Whether the chargers are DC, so that limits in watts state no phases. Default: if charger_kw is above 44."""
    whole_amps: Flag = False
    """Whether limits are whole amperes instead of tenths."""
    max_periods: Annotated[int, Field(strict=True, ge=2, le=1024)] = 1024
    """The most periods that a charger takes in one schedule."""
    hold_minutes: NonNegative = 15.0
    """How long a profile outlasts its plan, so that it still holds while the next one is on its way."""
    stack_level: Annotated[int, Field(strict=True, ge=0)] = 0
    """From OCPP 2.0.1 on, a default profile for a single EVSE lies one level higher."""
    first_profile_id: Count = 100
    """Ids count up from this, two for each connector."""
