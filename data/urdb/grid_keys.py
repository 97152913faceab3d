"""Joins a URDB rate with the other keys of a site's grid, and names the parts of it that are not billed."""

from typing import Any

from ...models.core.errors import BadInput
from ...models.core.schema.base import File, StepMinutes, Table
from .demand import demand_charges
from .energy import energy_keys
from .fees import fixed_per_month, minimum_per_month
from .record import Record

_NOT_BILLED = {
    "coincidentratestructure": "the coincident demand charge",
    "demandreactivepowercharge": "the charge on reactive power",
    "demandratchetpercentage": "the ratchet by month",
    "fueladjustmentsmonthly": "the monthly fuel adjustment",
    "fixedchargeeaaddl": "the fee for further meters",
    **dict.fromkeys(("energyattrs", "energykeyvals"), "what the notes on energy state"),
    **dict.fromkeys(("demandattrs", "demandkeyvals"), "what the notes on demand state"),
    **dict.fromkeys(("fixedattrs", "fixedkeyvals"), "what the notes on fees state"),
}


class UrdbTariff(Table):
    """The site file's `grid.tariff`."""

    urdb: File
    window_minutes: StepMinutes | None = None
    """In place of the rate's own demand window."""


def with_tariff(grid: dict[str, Any], tariff: UrdbTariff, *, with_holidays: bool) -> dict[str, Any]:
    """The site file's grid table, with plain keys for the rate. Faults in its own keys are left for validation."""
    record = Record.read(tariff.urdb)
    keys = energy_keys(record, with_holidays=with_holidays)
    if ("import_price" in keys) == ("import_price" in grid):
        raise BadInput(
            f"{record.file_name}: it has energy prices, and so has grid.import_price. Remove import_price."
            if "import_price" in grid
            else f"{record.file_name}: it has no energy prices (energyratestructure). Give them as grid.import_price."
        )
    if minimum := minimum_per_month(record):
        keys["minimum_per_month"] = minimum
    keys |= grid
    fee, own_fee = fixed_per_month(record), grid.get("fixed_per_month", 0.0)
    if type(own_fee) in (int, float) and own_fee >= 0:
        keys["fixed_per_month"] = fee + own_fee
    charges, own_charges = demand_charges(record, tariff.window_minutes), grid.get("demand_charges", [])
    if isinstance(own_charges, list):
        keys["demand_charges"] = _joined(charges, own_charges)
    _warn_of_the_rest(record, grid)
    if isinstance(own_warnings := grid.get("tariff_warnings", []), list):
        keys["tariff_warnings"] = [*dict.fromkeys(record.warnings), *own_warnings]
    return keys


def _joined(charges: list[dict[str, Any]], own_charges: list[Any]) -> list[Any]:
    """A charge of the site file that is named as one of the rate's changes its keys. Any other is added."""
    added = []
    for own in own_charges:
        namesake = next((one for one in charges if isinstance(own, dict) and own.get("name") == one["name"]), None)
        if namesake is None:
            added.append(own)
            continue
        ratchet = namesake.get("ratchet", {})
        namesake.update(own)
        if isinstance(own.get("ratchet"), dict):
            namesake["ratchet"] = ratchet | own["ratchet"]
    return [*charges, *added]


def _warn_of_the_rest(record: Record, grid: dict[str, Any]) -> None:
    for key, part in _NOT_BILLED.items():
        if record.has_amount(key):
            record.warn(f"{part} ({key}) is not billed. Allow for it when you compare with an invoice.")
    has_export_rules = record.has_amount("usenetmetering") or record.has_amount("dgrules")
    if has_export_rules and grid.get("export_limit_kw") and "export_price" not in grid:
        record.warn(
            "its rules for export, such as net metering, are not billed. Export earns only the rate's `sell` price, "
            "if it has one. Give what a kWh earns as grid.export_price."
        )
