"""One rate of the Utility Rate Database, with checked access to its fields. Their meaning is not its concern."""

from __future__ import annotations

import json
import math
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from ...models.core.errors import BadInput
from ..validation import read_text

Schedule = list[list[int]]
"""By month and hour of the day, the number of a period, from 0."""

_MOST_BYTES = 20_000_000
"""Far above any one rate."""
_OTHER_NAMES = {
    "energyratestrux": "energyratestructure",
    "energyweekdaysched": "energyweekdayschedule",
    "energyweekendsched": "energyweekendschedule",
    "demandratestrux": "demandratestructure",
    "demandweekdaysched": "demandweekdayschedule",
    "demandweekendsched": "demandweekendschedule",
    "flatdemandstrux": "flatdemandstructure",
    "coincidentratestrux": "coincidentratestructure",
    "demandrateunits": "demandrateunit",
    "flatdemandunits": "flatdemandunit",
}
"""The API's name for each field that the database's own export names otherwise."""


@dataclass(frozen=True)
class Tier:
    begins: float
    """The `max` of the tier before it, or 0."""
    unit: str
    """Of `begins`, in lower case. Only energy tiers have one."""
    price: float
    sell: float


@dataclass(frozen=True)
class Record:
    file_name: str
    fields: dict[str, Any]
    """Under the API's names, without those that are empty."""
    warnings: list[str] = field(default_factory=list)

    @classmethod
    def read(cls, path: Path) -> Record:
        try:
            document = json.loads(read_text(path, _MOST_BYTES))
            document = json.loads(document) if isinstance(document, str) else document
        except (ValueError, RecursionError) as error:
            raise BadInput(f"{path.name}: this is not valid JSON: {error}. Download the rate as JSON.") from None
        rates = document.get("items", document) if isinstance(document, dict) else document
        rates = rates if isinstance(rates, list) else [rates]
        if len(rates) != 1:
            raise BadInput(f"{path.name}: it holds {len(rates)} rates. Download only the site's own, by its label.")
        record = cls(path.name, _folded(rates[0]) if isinstance(rates[0], dict) else {})
        if not {"energyratestructure", "demandratestructure", "flatdemandstructure"} & set(record.fields):
            raise BadInput(f"{path.name}: it has no energy or demand prices. Download a URDB rate with detail=full.")
        return record

    def fault(self, place: str, cause: str) -> BadInput:
        return BadInput(f"{self.file_name}: {place} {cause}. Correct it from the utility's tariff sheet.")

    def warn(self, warning: str) -> None:
        self.warnings.append(f"{self.file_name}: {warning}")

    def number(self, key: str) -> float:
        """0 if it is absent."""
        return self._number(self.fields.get(key, 0), key)

    def unit(self, key: str, default: str) -> str:
        return str(self.fields.get(key, default)).strip().lower()

    def has_amount(self, key: str) -> bool:
        """Whether the field holds anything but zeros, however deeply it is nested."""
        return _has_amount(self.fields.get(key))

    def schedules(self, kind: str) -> tuple[Schedule, Schedule]:
        """For weekdays and for weekends. `kind` is "energy" or "demand"."""
        structure = f"{kind}ratestructure"
        weekdays, weekends = (
            [
                [
                    self._period(period, structure, f"{key}, month {month}, {hour:02}:00,")
                    for hour, period in enumerate(self._list(hours, f"{key}, month {month},", 24))
                ]
                for month, hours in enumerate(self._list(self.fields.get(key), key, 12), 1)
            ]
            for key in (f"{kind}weekdayschedule", f"{kind}weekendschedule")
        )
        return weekdays, weekends

    def flat_demand_months(self) -> list[int]:
        """By month, the number of its period."""
        key, structure = "flatdemandmonths", "flatdemandstructure"
        if key not in self.fields and len(self._list(self.fields[structure], structure)) == 1:
            return [0] * 12
        periods = enumerate(self._list(self.fields.get(key), key, 12), 1)
        return [self._period(period, structure, f"{key}, month {month},") for month, period in periods]

    def tiers(self, structure: str, period: int) -> list[Tier]:
        """Of one period, lowest first."""
        listed = self.fields[structure][period]
        if isinstance(listed, dict):  # the database's own export wraps the list, as in {"energyRateTiers": [...]}
            listed = next((value for key, value in listed.items() if key.lower().endswith("tiers")), None)
        listed = self._list(listed, f"{structure}, period {period},")
        tiers: list[Tier] = []
        begins, unit = 0.0, "kwh"
        for number, given in enumerate(listed, 1):
            place = f"{structure}, period {period}, tier {number},"
            if not isinstance(given, dict):
                raise self.fault(place, 'is not a table such as {"rate": 0.1}')
            tier = _folded(given)
            rate, adjustment, sell, ends = (
                self._number(tier.get(key, 0), f"{place} {key}") for key in ("rate", "adj", "sell", "max")
            )
            if not {"rate", "adj"} & set(tier):
                self.warn(f"{place} has no rate, so it is billed at 0. Add the rate if it has one.")
            tiers.append(Tier(begins, unit, rate + adjustment, sell))
            if number < len(listed) and ends <= begins:
                raise self.fault(place, f"needs a max above {begins:g}, since another tier follows it")
            begins, unit = ends, str(tier.get("unit", unit)).strip().lower()
        return tiers

    def _period(self, period: Any, structure: str, place: str) -> int:
        defined = len(self._list(self.fields.get(structure), structure))
        if isinstance(period, bool) or period not in range(defined):
            known = "period 0" if defined == 1 else f"periods 0 to {defined - 1}"
            raise self.fault(place, f"names period {period!r:.40}, but {structure} defines only {known}")
        return int(period)

    def _list(self, value: Any, place: str, length: int | None = None) -> list[Any]:
        if not isinstance(value, list) or not value:
            raise self.fault(place, "is not a list with entries" if value is not None else "is missing")
        if length and len(value) != length:
            raise self.fault(place, f"has {len(value)} entries, and needs {length}")
        return value

    def _number(self, value: Any, place: str) -> float:
        try:
            number = math.nan if isinstance(value, bool) else float(value)
        except (TypeError, ValueError, OverflowError):
            number = math.nan
        if not math.isfinite(number):
            raise self.fault(place, f"is {value!r:.40}, which is not a number")
        return number


def _folded(table: dict[str, Any]) -> dict[str, Any]:
    filled = {key.lower(): value for key, value in table.items() if value not in (None, "", [])}
    return {_OTHER_NAMES.get(key, key): value for key, value in filled.items()}


def _has_amount(value: Any) -> bool:
    if isinstance(value, dict):
        return any(_has_amount(item) for key, item in value.items() if key.lower() not in ("max", "unit"))
    return any(map(_has_amount, value)) if isinstance(value, list) else bool(value)
