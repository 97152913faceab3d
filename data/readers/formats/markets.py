"""SMARD, Energy-Charts, Elia, AEMO and OMIE."""

import re
from dataclasses import replace

from ....models.core.schema.sources import Kind
from ..tables.declared import title_lines
from ..tables.delimited import read_delimited
from ..tables.sheet import Sheet, StampPosition
from ..tables.words import fold

AUSTRALIAN_MARKET_TIME = "UTC+10:00"
"""Of the National Electricity Market: the same in all its states, and all year."""
_OMIE_HEADINGS = "year;month;day;period;Portugal (EUR/MWh);Spain (EUR/MWh);"
"""The columns of OMIE's daily price files, which have their own name in place of headings."""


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


def aemo(sheet: Sheet, kind: Kind) -> Sheet | None:
    """The Australian market operator's prices and demand. A settlement date ends its interval, in market time."""
    price, demand = sheet.find("RRP"), sheet.find("TOTALDEMAND")
    if not (sheet.find("SETTLEMENTDATE") and sheet.find("REGION", "REGIONID") and (price or demand)):
        return None
    stamps: dict[str, StampPosition] = dict.fromkeys(sheet.cells, "end")
    units = {heading: unit for heading, unit in ((price, "AUD/MWh"), (demand, "MW")) if heading}
    usual: dict[Kind, tuple[str, ...]] = {"price": (price,)} if price else {}
    file_format = replace(sheet.format, zone=AUSTRALIAN_MARKET_TIME, stamps=stamps, units=units, usual_columns=usual)
    return sheet.known_as("AEMO", file_format)


def omie(sheet: Sheet, kind: Kind) -> Sheet | None:
    """The Iberian market's results. They are in Spanish time, for Portugal too."""
    if not any(re.match(r"OM(IE|EL) - ", line) for line in title_lines(sheet)):
        return None
    return sheet.known_as("OMIE", replace(sheet.format, zone="Europe/Madrid", day_first=True, decimal=","))


def omie_from_text(name: str, text: str) -> Sheet | None:
    """One of OMIE's `marginalpdbc` files, or several joined. None for any other text."""
    first_line = r"(?m)^MARGINALPDBC(PT)?;+$"
    if not re.match(first_line, text):
        return None
    sheet = read_delimited(name, re.sub(first_line, _OMIE_HEADINGS, text))
    return sheet.known_as("OMIE", replace(sheet.format, zone="Europe/Madrid", decimal="."))
