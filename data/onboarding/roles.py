"""What the words and the unit of a heading, or of a file's name, say about its role."""

import re
from pathlib import Path

from ..readers.tables.units import unit_in
from ..readers.tables.words import words
from .findings import FileRole

PRICES = (FileRole.IMPORT_PRICE, FileRole.EXPORT_PRICE, FileRole.IMBALANCE_PRICE)

_PRICE = "price preis prijs prix pris precio prezzo spot lmp lbmp"
_TARIFF = "tarif"
"""It names a price, or a meter's register."""
_IMBALANCE = "imbalance onbalans ausgleichsenergie rebap"
_FEED_IN = "export feed einspeis inject teruglever rucklieferung"
_POWERS = {
    FileRole.PV: "pv solar photovolta fotovolta zonne",
    FileRole.WIND: "wind turbine eolien",
    FileRole.LOAD: "load consum consomm usage demand import offtake building"
    " verbrauch bezug lastgang verbruik afname levering forbruk",
}
_WEATHER = "weather wetter meteo irradiance radiation ghi globalstrahlung temp temperatur speed direction gust"
_FORECAST = "forecast prognose vorhersage prevision voorspelling"
_LOG = "session transaction cdr ladevorg laadsessie"
_MONEY = "cost amount kosten betrag"
_SHORTEST_STEM = 5
"""Letters. A shorter one must be a whole word, or `pv` would be found in `pvpc` and `temp` in `template`."""
_WORD_WITH_SUN = re.compile(r"(?i)[^\W\d_]*(?:solar|zonne)[^\W\d_]*")
_WHOLE_WORD_FOR_PV = re.compile(
    r"(?i)(roof|rooftop)?(solar|zonne)"
    r"(e|es|pv|power|energy|energie|panels?|panelen|production|generation|output|yield|forecast|data|meter"
    r"|strom|stroom|anlage|ertrag|erzeugung|leistung|prognose|daten)?"
)
"""Another such word in a file's name may be a maker or a supplier, such as SolarEdge, whose exports hold anything."""


def _has(text: str, stems: str) -> bool:
    """Whether a word of the text is one of the stems or its plural, or is a compound with a long one."""
    return any(
        stem in word if len(stem) >= _SHORTEST_STEM else word in (stem, f"{stem}s")
        for word in words(text)
        for stem in stems.split()
    )


def is_forecast(text: str) -> bool:
    return _has(text, _FORECAST)


def speaks_of_sessions(text: str) -> bool:
    return _has(text, _LOG) or {"charging", "log"} <= set(words(text))


def role_of_name(file: Path) -> FileRole | None:
    """In a file's name, "export" says how the file was made, and not which way the power flows."""
    without_brands = _WORD_WITH_SUN.sub(lambda word: word[0] * bool(_WHOLE_WORD_FOR_PV.fullmatch(word[0])), file.name)
    power_role = _power_role(without_brands)
    if _has(file.name, f"{_PRICE} {_IMBALANCE}") or (_has(file.name, _TARIFF) and not power_role):
        return _price_role(" ".join(word for word in words(file.name) if word != "export"))
    return FileRole.WEATHER if _has(file.name, _WEATHER) else power_role


def role_of_heading(heading: str, by_name: FileRole | None) -> FileRole | None:
    """`by_name` is the role of the file's name. It decides for a heading that has a unit and says nothing else."""
    unit = unit_in(heading)
    kind = unit.kind if unit else None
    # `Price per kWh` is a price, and `Consumption at the low price (kWh)` is not.
    speaks_of_price = _has(heading, _PRICE) and (unit is None or (kind == "power" and not _is_metered(heading)))
    if kind == "price" or speaks_of_price:
        role = _price_role(heading)
        return by_name if role is FileRole.IMPORT_PRICE and by_name in PRICES else role
    if kind in ("irradiance", "temperature", "wind_speed") or _has(heading, _WEATHER):
        return FileRole.WEATHER
    if (unit and kind != "power") or _has(heading, _MONEY):
        return None
    if _has(heading, _FEED_IN):
        return FileRole.FEED_IN
    if unit and by_name not in PRICES:
        return _power_role(heading) or (by_name if by_name in _POWERS else FileRole.LOAD)
    return _power_role(heading)


def _is_metered(heading: str) -> bool:
    return _power_role(heading) is not None and not {"per", "pro"} & set(words(heading)) and "/" not in heading


def _price_role(text: str) -> FileRole:
    if _has(text, _IMBALANCE):
        return FileRole.IMBALANCE_PRICE
    return FileRole.EXPORT_PRICE if _has(text, _FEED_IN) else FileRole.IMPORT_PRICE


def _power_role(text: str) -> FileRole | None:
    return next((role for role, stems in _POWERS.items() if _has(text, stems)), None)
