"""Which of a table's headings holds each column of a session, from the usual headings of charging logs."""

import re
from typing import Literal, TypeAlias

from ....models.core.schema.sources import FileSessions, SessionColumn
from ..tables.sheet import Sheet, as_tuple
from ..tables.units import without_unit
from ..tables.words import listed, words
from ..time.columns import form_of

LogColumn: TypeAlias = SessionColumn | Literal["duration", "meter_start", "meter_stop", "claimed"]
"""A column of a session, or one from which such a column is worked out."""
Headings: TypeAlias = dict[LogColumn, tuple[str, ...]]
"""The file's headings for each column that it has. A time may have two: its date and its time of day."""

_TIME_WORDS = r"(date|time|timestamp|datetime|at|utc|local|datum|zeit|uhrzeit|zeitpunkt|tijd)*"


def _time_patterns(*names: str) -> tuple[str, ...]:
    """Patterns for these names with any words for time before or after them, as in `Start date time`."""
    return tuple(f"{_TIME_WORDS}(session|transaction)?({name}){_TIME_WORDS}" for name in names)


# Patterns for a heading's words, joined and without their unit. An earlier one wins: a car is there from plug-in to
# plug-out, which may be longer than it charges.
_USUAL_HEADINGS: dict[LogColumn, tuple[str, ...]] = {
    "session": (
        "session|sessionid",
        "(charging|charge)?(session|transaction|booking|reservation|event|cdr|ladevorgang)(id|no|number|pk|key)?|pluginevent(id)?",
        "id|vehicle|vehicleid|car",
    ),
    "arrival": _time_patterns(
        "arrival|arrive[ds]?|ankunft|aankomst",
        "(start)?plug(ged)?in|connect(ion|ed)?(start)?",
        "start(ed)?|begin|beginn|from|von",
        "charg(e|ing)start|startcharg(e|ing)|ladebeginn",
        "created",
    ),
    "departure": _time_patterns(
        "departure|depart(s|ed)?|abfahrt|vertrek",
        "(end)?plug(ged)?out|unplug(ged)?|disconnect(ion|ed)?|connectionend",
        "end(ed)?|stop(ped)?|finish(ed)?|ende|eind|to|until|bis",
        "charg(e|ing)(end|stop)|(end|stop)charg(e|ing)|ladeende",
    ),
    "energy_kwh": (
        "energy",
        "(total|delivered|charged|consumed)(energy|kwh)|(energy|kwh)(delivered|charged|consumed|total|added)",
        "el|kwh|wh|consumption|usage|volume|energie|energiemenge|lademenge|verbrauch|verbruik|delivered|charged",
    ),
    "mode": ("mode",),
    "charger": (
        "charger(id|name)?",
        "evse(id|uid)?|charge(point|box)(id|name)?|cpid|ladepunkt|loadpoint",
        "(charging)?station(id|name)?",
        "sharedid|ccs",
    ),
    "max_kw": ("max|maxpower|pmax|maximumpower|peakpower",),
    "capacity_kwh": ("capacity|batterycapacity|batterysize|energycapacity",),
    "soc_arrival": ("socarrival|arrivalsoc|(start|initial)soc|soc(start|initial)",),
    "taper_kwh": ("taper",),
    "stated_departure": _time_patterns("(stated|estimated|requested|planned|expected)departure"),
    "stated_energy_kwh": ("(stated|requested)(energy|kwh)|(energy|kwh)requested",),
    "driver": (
        "(driver|user|customer|fahrer|nutzer)(id|name)?",
        "idtag|idtoken|rfid(tag|id)?|authid|card(id|no|number)?",
    ),
    "duration": (
        "(total|connection|connected|session|parking|plugin)duration|(connected|parking)time|stay",
        "duration",
    ),
    "meter_start": ("meterstart|startmeter(value)?|startvalue",),
    "meter_stop": ("meter(stop|end)|(stop|end)meter(value)?|stopvalue",),
    "connector": ("(port|connector|socket|outlet)(id|no|number)?",),
    "phases": ("(number(of)?|num)?phases|phasecount",),
    "claimed": ("claimed",),
}
REQUIRED: tuple[LogColumn, ...] = ("arrival", "departure", "energy_kwh")
TIMES: tuple[LogColumn, ...] = ("arrival", "departure", "stated_departure")
_STAND_INS: dict[LogColumn, tuple[LogColumn, ...]] = {
    "departure": ("duration",),
    "energy_kwh": ("meter_start", "meter_stop"),
}
"""The columns from which a required one is worked out if the table lacks it."""


def find_columns(sheet: Sheet, source: FileSessions) -> Headings:
    """The headings that the key `columns` states, and for every other column the first usual heading that fits."""
    found: Headings = {
        column: tuple(sheet.require(name, f"columns.{column}") for name in as_tuple(names))
        for column, names in (source.columns or {}).items()
    }
    for column, headings in found.items():
        if len(headings) > 1 and column not in (*TIMES, "charger"):
            raise sheet.fault(f"columns.{column} names several columns. Give one.")
    stated = {heading for headings in found.values() for heading in headings}
    names = {heading: _bare_name(heading) for heading in sheet.cells if heading not in stated}
    for column, patterns in _USUAL_HEADINGS.items():
        for pattern in () if column in found else (column.replace("_", ""), *patterns):
            exact_matches = [heading for heading in names if re.fullmatch(pattern, "".join(words(heading)))]
            if matches := exact_matches or [heading for heading, name in names.items() if re.fullmatch(pattern, name)]:
                chosen = _time_headings(sheet, matches) if column in TIMES else tuple(matches)
                if len(chosen) > 1 and not (column in TIMES and form_of(sheet, chosen[1]) == "clock"):
                    if column not in REQUIRED:
                        break
                    raise sheet.fault(
                        f"several columns may be the {column}. Set columns.{column} to one of {listed(chosen)}."
                    )
                if chosen:
                    found[column] = chosen
                    break

    # A table of one day may give its date once, and times of day beside it.
    day = sheet.find("date", "day", "datum")
    for column in TIMES:
        if day and len(found.get(column, ())) == 1 and form_of(sheet, found[column][0]) == "clock":
            found[column] = (day, *found[column])
    for column, stand_ins in _STAND_INS.items():
        if column in found or not all(name in found for name in stand_ins):
            found = {name: headings for name, headings in found.items() if name not in stand_ins}
    if "connector" in found and "charger" not in found and "connector" not in (source.columns or {}):
        # A table that names only outlets has one to each charger.
        found["charger"] = found.pop("connector")
    worked_out = [column for column, stand_ins in _STAND_INS.items() if stand_ins[0] in found]
    if absent := [column for column in REQUIRED if column not in found and column not in worked_out]:
        example = ", ".join(f'{column} = "..."' for column in absent)
        raise sheet.fault(
            f"no column is headed {' or '.join(absent)}. Set columns = {{ {example} }} from {listed(sheet.cells)}."
        )
    return found


def _bare_name(heading: str) -> str:
    """A heading's words joined, without its unit or zone."""
    parts = without_unit(re.sub(r"(?i)\((local|cet|cet/cest)\)", "", heading))
    return "".join(parts[:-1] if parts[1:] and parts[-1] in ("hours", "minutes", "min", "seconds") else parts)


def _time_headings(sheet: Sheet, headings: list[str]) -> tuple[str, ...]:
    """Of the headings that may hold one time: whole stamps, those in UTC first; else a date and a time of day."""
    forms = {heading: form_of(sheet, heading) for heading in headings}
    stamps, dates, clocks = ([name for name in headings if forms[name] == form] for form in ("stamp", "date", "clock"))
    in_utc = [heading for heading in stamps if "utc" in words(heading)]
    # Mistyped times are reported row by row, but small numbers under `ConnectedTime` or `startTime` are hours.
    others = [name for name in headings if not re.fullmatch(r"\d{1,4}([.,]\d+)?", next(iter(sheet.sample(name)), ""))]
    return tuple(in_utc or stamps or dates[:1] + clocks[:1] or others[:1])
