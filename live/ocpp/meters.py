"""Reads meter values, in the form of either version."""

from collections import defaultdict

from ocpp.v16.enums import Measurand

from ..chargers.events import MeterValue
from . import fields
from .frames import Payload

POWER, ENERGY, CURRENT = (
    Measurand.power_active_import.value,
    Measurand.energy_active_import_register.value,
    Measurand.current_import.value,
)
_LINES = ("L1", "L2", "L3")
_LARGEST_MULTIPLIER = 9
"""As a power of ten."""


def meter_values(listed: object) -> tuple[MeterValue, ...]:
    """Oldest first. Some chargers list each measurand on its own, so entries with the same time are joined."""
    by_stamp: dict[float | None, dict[str, dict[str, float]]] = defaultdict(lambda: defaultdict(dict))
    for entry in fields.tables(listed):
        by_measurand = by_stamp[fields.instant(entry.get("timestamp"))]
        for sampled in fields.tables(entry.get("sampledValue")):
            if (value := _in_base_unit(sampled)) is not None:
                measurand = fields.text(sampled.get("measurand")) or ENERGY
                by_measurand[measurand][fields.text(sampled.get("phase")).removesuffix("-N")] = value
    return tuple(_meter_value(stamp, by_stamp[stamp]) for stamp in sorted(by_stamp, key=lambda stamp: stamp or 0.0))


def _in_base_unit(sampled: Payload) -> float | None:
    """In W, Wh or A."""
    unit = fields.table(sampled.get("unitOfMeasure")) or sampled
    value, multiplier = fields.number(sampled.get("value")), fields.whole(unit.get("multiplier")) or 0
    if value is None or abs(multiplier) > _LARGEST_MULTIPLIER or sampled.get("format") == "SignedData":
        return None
    return value * 10.0**multiplier * (1000 if fields.text(unit.get("unit")).lower().startswith("k") else 1)


def _meter_value(stamp: float | None, by_measurand: dict[str, dict[str, float]]) -> MeterValue:
    watts, currents = _total(by_measurand[POWER]), by_measurand[CURRENT]
    return MeterValue(
        stamp,
        register_wh=_total(by_measurand[ENERGY]),
        kw=None if watts is None else watts / 1000,
        line_amps={index: abs(currents[line]) for index, line in enumerate(_LINES) if line in currents},
        amps=currents.get(""),
    )


def _total(by_phase: dict[str, float]) -> float | None:
    lines = [by_phase[line] for line in _LINES if line in by_phase]
    return by_phase.get("", sum(lines) if lines else None)
