"""A URDB rate's fixed fee and minimum charge, by the month."""

from .record import Record

DAYS_PER_MONTH = 365 / 12
"""What is priced by the day is billed for the mean month, as NREL's System Advisor Model does."""
_TIMES_PER_MONTH = {"$/month": 1.0, "$/day": DAYS_PER_MONTH, "$/year": 1 / 12}


def fixed_per_month(record: Record) -> float:
    return _per_month(record, "fixedchargefirstmeter", "fixedchargeunits", "fixedmonthlycharge")


def minimum_per_month(record: Record) -> float:
    is_yearly = record.unit("minchargeunits", "") == "$/year"
    for key in ("annualmincharge", "mincharge") if is_yearly else ("annualmincharge",):
        if record.number(key):
            record.warn(f"its minimum charge for the year ({key}) is not billed.")
    return 0.0 if is_yearly else _per_month(record, "mincharge", "minchargeunits", "minmonthlycharge")


def _per_month(record: Record, key: str, unit_key: str, older_key: str) -> float:
    """Older records have one field, which is always by the month."""
    key, unit = (key, record.unit(unit_key, "$/month")) if record.number(key) else (older_key, "$/month")
    if unit not in _TIMES_PER_MONTH:
        raise record.fault(unit_key, f"is {unit!r}, but must be one of {', '.join(_TIMES_PER_MONTH)}")
    if record.number(key) < 0:
        record.warn(f"{key} is negative. That credit is not billed.")
        return 0.0
    return record.number(key) * _TIMES_PER_MONTH[unit]
