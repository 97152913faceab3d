"""SMARD, Energy-Charts and Elia."""

import re
from dataclasses import replace

from ....models.core.schema.sources import Kind
from ..tables.sheet import Sheet
from ..tables.words import fold


def smard(sheet: Sheet, kind: Kind) -> Sheet | None:
    """The German regulator's market data, in German or in English."""
    german = sheet.find("Datum von") or (sheet.find("Datum") and sheet.find("Anfang", "Uhrzeit"))
    english = sheet.find("Start date") or (sheet.find("Date") and sheet.find("Time of day", "Start"))
    marks = r"(?i)\[(.{1,3}/)?MWh\] (Original|Berechnete|Calculated)|^(Deutschland|Germany)/Lux.*\["
    if not (german or english) or not any(re.search(marks, heading) for heading in sheet.cells):
        return None
    return sheet.known_as("SMARD", replace(sheet.format, usual_zone="Europe/Berlin", decimal="," if german else "."))


def energy_charts(sheet: Sheet, kind: Kind) -> Sheet | None:
    return sheet.known_as("Energy-Charts") if {"unix_seconds", "price", "unit"} <= sheet.cells.keys() else None


def elia(sheet: Sheet, kind: Kind) -> Sheet | None:
    """The Belgian grid operator's open data. They name no units: what is not a price or a share is in MW."""
    if not sheet.find("datetime") or not sheet.find("resolutioncode", "resolution code"):
        return None
    units = dict.fromkeys(sheet.cells, "MW")
    units |= {heading: "EUR/MWh" for heading in sheet.cells if re.search("price|^alpha", fold(heading))}
    units |= {heading: "%" for heading in sheet.cells if re.fullmatch("load ?factor", fold(heading))}
    return sheet.known_as("Elia open data", replace(sheet.format, units=units, usual_zone="Europe/Brussels"))
