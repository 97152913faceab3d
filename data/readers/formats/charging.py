"""Charging records in JSON: ACN-Data and OCPI."""

from collections import defaultdict
from typing import Any

from ....models.core.words import counted
from ..tables.sheet import FileFormat, Sheet
from ..tables.typed import sheet_of

_LARGEST_AMOUNT = 1e15
"""In any currency. An amount beyond this is garbage, and is left out of the sum."""


def from_json(name: str, document: Any) -> Sheet | None:
    """The sessions of an ACN-Data or OCPI document, or None if it is neither."""
    items = document.get("_items", document.get("data", document)) if isinstance(document, dict) else document
    records: list[Any] = items if isinstance(items, list) else [items]
    if not records or not all(isinstance(record, dict) for record in records):
        return None
    if "connectionTime" in records[0]:
        return _acn(name, records)
    if "total_energy" in records[0] and "start_date_time" in records[0]:
        return _ocpi(name, records)
    return None


def _table(name: str, rows: list[dict[str, Any]], format_name: str) -> Sheet:
    columns = {key: [row[key] for row in rows] for key in (rows[0] if rows else ())}
    return sheet_of(name, columns, FileFormat(format_name, zone="UTC", decimal="."))


def _inner(record: dict[str, Any], key: str) -> dict[str, Any]:
    """A nested object, or the first of a list of them."""
    value = record.get(key)
    value = value[0] if isinstance(value, list) and value else value
    return value if isinstance(value, dict) else {}


def _acn(name: str, records: list[dict[str, Any]]) -> Sheet:
    fields = ("sessionID", "connectionTime", "disconnectTime", "kWhDelivered", "stationID", "siteID", "clusterID")
    # Later inputs are corrections, which were not known on arrival.
    stated = ("kWhRequested", "requestedDeparture")
    rows = [
        {key: record.get(key) for key in fields} | {key: _inner(record, "userInputs").get(key) for key in stated}
        for record in records
    ]
    return _table(name, rows, "ACN-Data JSON")


def _ocpi(name: str, records: list[dict[str, Any]]) -> Sheet:
    """One row for each charge detail record, without credits and the records that they cancel."""

    def identity(record: dict[str, Any], key: str) -> str:
        return str((record.get("country_code"), record.get("party_id"), record.get(key)))

    credited = {identity(record, "credit_reference_id") for record in records if record.get("credit") is True}
    kept = [record for record in records if record.get("credit") is not True and identity(record, "id") not in credited]
    rows = []
    for record in kept:
        place = _inner(record, "cdr_location") or _inner(record, "location")
        row = {
            "session": record.get("id"),
            "start_date_time": record.get("start_date_time"),
            "end_date_time": record.get("end_date_time", record.get("stop_date_time")),
            "total_energy (kWh)": record.get("total_energy"),
            "evse_id": place.get("evse_id") or place.get("evse_uid") or _inner(place, "evses").get("evse_id"),
            "location": place.get("id"),
        }
        rows.append(row)
    sheet = _table(name, rows, "OCPI charge detail records").noting(*_billed(kept))
    if left_out := len(records) - len(kept):
        return sheet.noting(f"Left out {counted(left_out, 'record')}: credits, and what they cancel.")
    return sheet


def _billed(records: list[dict[str, Any]]) -> list[str]:
    """What drivers paid, by currency, so that a user can check the file against their accounts. No plan uses it."""
    amounts: dict[str, list[float]] = defaultdict(list)
    for record in records:
        cost = _inner(record, "total_cost")
        amount = cost.get("excl_vat", cost.get("before_taxes"))
        if isinstance(amount, int | float) and abs(amount) < _LARGEST_AMOUNT:
            amounts[str(record.get("currency", "without a currency"))].append(amount)
    return [
        f"Billed before tax: {sum(paid):,.2f} {currency} in {counted(len(paid), 'record')}."
        for currency, paid in amounts.items()
    ]
