"""Mends the readings of a state file that no device could truly give, so that one of them cannot stop a site.

A reading that is just outside its range is clamped. One that is missing or far outside is set aside. Either way it is
named in a warning. What is not a reading at all, such as a text where a number belongs, is left for validation to
refuse. Readings that are impossible only for this site are dealt with in `models/control/screening.py`.
"""

import math
from typing import Any

from pydantic.fields import FieldInfo

from ..models.assets.registry import KINDS
from ..models.core.schema.base import Table
from ..models.core.schema.state import NOT_NEGATIVE, STATE_OF_CHARGE, Plausible
from ..models.core.tolerances import ROUNDING

_NO_VALUE = ("", "nan", "none", "null", "n/a", "unavailable", "unknown")
"""What gateways write in place of a number when a device does not answer."""
_LARGEST = 1e12
"""Beyond this, a number is a device's code for "no value" in any unit."""


_ANY = Plausible()
_POSITIVE = Plausible(0.01, hint="It must be above 0.")
"""For a rating in kW, a capacity in kWh or a connector's number. No real one is below 0.01."""
_PHASES = Plausible(1, 3, hint="A vehicle draws on 1, 2 or 3 phases.")
_STILL_WANTED = Plausible(0.0, margin=math.inf, hint="The vehicle has more than it asked for.")
"""For the energy that a vehicle still wants, in kWh. Any negative amount is taken as zero."""
_EXPECTED = "what the last run or the plan expected is used"


def mend_readings(document: Any) -> list[str]:
    """Change a parsed state file in place. Returns a warning for each reading that was changed."""
    mender = _Mender()
    if not isinstance(document, dict):
        return []
    for kind in KINDS:
        if kind.reading_table and isinstance(devices := document.get(kind.key), dict):
            mender.devices(devices, kind.key, kind.reading_table)
    if isinstance(powers := document.get("measured_kw"), dict):
        for name in powers:
            instead = "" if name == "grid" else "its forecast is used"
            mender.mend(powers, name, f"measured_kw.{name}", _ANY, instead)
    if isinstance(vehicles := document.get("vehicles"), list):
        for vehicle in vehicles:
            if isinstance(vehicle, dict):
                mender.vehicle(vehicle, document.get("time"))
    mender.optional(document, "", {"peak_so_far_kw": NOT_NEGATIVE})
    if isinstance(demand_peaks := document.get("demand_peaks"), dict):
        mender.demand_peaks(demand_peaks)
    return mender.warnings


class _Mender:
    def __init__(self) -> None:
        self.warnings: list[str] = []

    def devices(self, devices: dict[str, Any], place: str, table: type[Table]) -> None:
        """A device that lacks a required reading is left out of the state."""
        required = [key for key, field in table.model_fields.items() if field.is_required()]
        ranges = {key: _range_of(field) for key, field in table.model_fields.items()}
        for name, device in list(devices.items()):
            if device is None or device == {}:
                device = dict.fromkeys(required)
            if isinstance(device, dict):
                for key in device.keys() & required:
                    self.mend(device, key, f"{place}.{name}.{key}", ranges[key], _EXPECTED)
                if any(key in device and device[key] is None for key in required):
                    del devices[name]
                else:
                    self.optional(device, f"{place}.{name}.", ranges)

    def optional(self, table: dict[str, Any], place: str, ranges: dict[str, Plausible]) -> None:
        for key, allowed in ranges.items():
            if table.get(key) is not None:
                self.mend(table, key, f"{place}{key}", allowed, "")

    def demand_peaks(self, by_name: dict[str, Any]) -> None:
        """A charge's figures only make sense together, so one bad figure sets them all aside."""
        for name, peaks in list(by_name.items()):
            entries = [kw for key, kw in peaks.items() if key != "window_kwh" or kw] if isinstance(peaks, dict) else []
            figures = [kw for entry in entries for kw in (entry if isinstance(entry, list) else [entry])]
            is_negative = any(type(kw) in (int, float) and kw < 0 for kw in figures)
            if not peaks or is_negative or any(map(_is_missing, figures)):
                del by_name[name]
                self.warnings.append(f"demand_peaks.{name} has a figure that is missing or negative, so {_EXPECTED}.")

    def vehicle(self, vehicle: dict[str, Any], now: Any) -> None:
        place = f'vehicles["{vehicle.get("session")}"].'
        if "remaining_kwh" in vehicle:
            allowed = _ANY if vehicle.get("mode") == "v2g" else _STILL_WANTED
            self.mend(vehicle, "remaining_kwh", f"{place}remaining_kwh", allowed, "")
        if "departure" in vehicle and _is_missing(vehicle["departure"]):
            vehicle["departure"] = now
            self.warnings.append(f"{place}departure has no value, so the vehicle may leave at any moment.")
        ranges = {"soc": STATE_OF_CHARGE, "max_kw": _POSITIVE, "capacity_kwh": _POSITIVE, "connector": _POSITIVE}
        ranges |= dict.fromkeys(("stated_energy_kwh", "offered_kw", "pauses"), NOT_NEGATIVE)
        ranges |= {"power_kw": _ANY, "delivered_kwh": _ANY if vehicle.get("mode") == "v2g" else NOT_NEGATIVE}
        if isinstance(vehicle.get("stated_departure"), str) and _is_missing(vehicle["stated_departure"]):
            del vehicle["stated_departure"]
        self.optional(vehicle, place, ranges | {"phases": _PHASES})

    def mend(self, table: dict[str, Any], key: str, place: str, allowed: Plausible, instead: str) -> None:
        """Clamp one reading, or set it aside as None. `instead` tells the user what takes its place."""
        value = table[key]
        instead = instead or "control goes on without it"
        if _is_missing(value):
            table[key] = None
            self.warnings.append(f"{place} has no reading, so {instead}.")
        elif type(value) in (int, float) and not allowed.low <= value <= allowed.high:
            nearest = min(max(value, allowed.low), allowed.high)
            table[key] = nearest if abs(value - nearest) <= allowed.margin + ROUNDING else None
            outcome = f"It is set aside, and {instead}" if table[key] is None else f"It is taken as {nearest:g}"
            self.warnings.append(f"{place} is {value:g}. {allowed.hint} {outcome}.")


def _range_of(field: FieldInfo) -> Plausible:
    return next((mark for mark in field.metadata if isinstance(mark, Plausible)), _ANY)


def _is_missing(value: Any) -> bool:
    if isinstance(value, str):
        return value.strip().lower() in _NO_VALUE
    return value is None or (type(value) in (int, float) and not abs(value) < _LARGEST)
