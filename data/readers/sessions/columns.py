"""The usual headings of charging logs."""

import re

from ....models.core.schema.sources import FileSessions
from ..tables.sheet import Sheet, several
from ..tables.units import without_unit
from ..tables.words import listed, words
from ..time.columns import form_of

Headings = dict[str, tuple[str, ...]]
"""The file's headings for each of our columns, and for those from which a missing one is worked out."""

_TIME_WORDS = r"(date|time|timestamp|datetime|at|utc|local|datum|zeit|uhrzeit|zeitpunkt|tijd)*"


def _times(*names: str) -> tuple[str, ...]:
    return tuple(f"{_TIME_WORDS}(session|transaction)?({name}){_TIME_WORDS}" for name in names)


# Patterns for a heading's words, joined and without their unit. An earlier one wins: a car is there from plug-in to
# plug-out, which may be longer than it charges.
_USUAL: dict[str, tuple[str, ...]] = {
    "session": (
        "session|sessionid",
        "(charging|charge)?(session|transaction|booking|reservation|event|cdr|ladevorgang)(id|no|number|pk|key)?|pluginevent(id)?",
        "id|vehicle|vehicleid|car",
    ),
    "arrival": _times(
        "arrival|arrive[ds]?|ankunft|aankomst",
        "(start)?plug(ged)?in|connect(ion|ed)?(start)?",
        "start(ed)?|begin|beginn|from|von",
        "charg(e|ing)start|startcharg(e|ing)|ladebeginn",
        "created",
    ),
    "departure": _times(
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
    "stated_departure": _times("(stated|estimated|requested|planned|expected)departure"),
    "stated_energy_kwh": ("(stated|requested)(energy|kwh)|(energy|kwh)requested",),
    "duration": (
        "(total|connection|connected|session|parking|plugin)duration|(connected|parking)time|stay",
        "duration",
    ),
    "meter_start": ("meterstart|startmeter(value)?|startvalue",),
    "meter_stop": ("meter(stop|end)|(stop|end)meter(value)?|stopvalue",),
    "connector": ("(port|connector|socket|outlet)(id|no|number)?",),
    "claimed": ("claimed",),
}
TIMES = ("arrival", "departure", "stated_departure")
_STAND_INS = {"departure": ("duration",), "energy_kwh": ("meter_start", "meter_stop")}


def find_columns(sheet: Sheet, source: FileSessions) -> Headings:
    found: Headings = {
        column: tuple(sheet.require(name, f"columns.{column}") for name in several(names))
        for column, names in (source.columns or {}).items()
    }
    if many := next((column for column in found if len(found[column]) > 1 and column not in (*TIMES, "charger")), None):
        raise sheet.fault(f"columns.{many} names several columns. Give one.")
    stated = {heading for headings in found.values() for heading in headings}
    names = {heading: _name(heading) for heading in sheet.cells if heading not in stated}
    for column, patterns in _USUAL.items():
        for pattern in () if column in found else (column.replace("_", ""), *patterns):
            own = [heading for heading in names if re.fullmatch(pattern, "".join(words(heading)))]
            if matches := own or [heading for heading, name in names.items() if re.fullmatch(pattern, name)]:
                chosen = _time(sheet, matches) if column in TIMES else tuple(matches)
                if len(chosen) > 1 and not (column in TIMES and form_of(sheet, chosen[1]) == "clock"):
                    if column not in ("arrival", "departure", "energy_kwh"):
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
    needed = ("arrival", "departure", "energy_kwh")
    if absent := [column for column in needed if column not in found and _STAND_INS.get(column, "-")[0] not in found]:
        example = ", ".join(f'{column} = "..."' for column in absent)
        raise sheet.fault(
            f"no column is headed {' or '.join(absent)}. Set columns = {{ {example} }} from {listed(sheet.cells)}."
        )
    return found


def _name(heading: str) -> str:
    parts = without_unit(re.sub(r"(?i)\((local|cet|cet/cest)\)", "", heading))
    return "".join(parts[:-1] if parts[1:] and parts[-1] in ("hours", "minutes", "min", "seconds") else parts)


def _time(sheet: Sheet, headings: list[str]) -> tuple[str, ...]:
    """Whole stamps if there are any, those in UTC first; else a date and a time of day."""
    forms = {heading: form_of(sheet, heading) for heading in headings}
    stamps, dates, clocks = ([name for name in headings if forms[name] == form] for form in ("stamp", "date", "clock"))
    in_utc = [heading for heading in stamps if "utc" in words(heading)]
    # Mistyped times are reported row by row, but small numbers under `ConnectedTime` or `startTime` are hours.
    others = [name for name in headings if not re.fullmatch(r"\d{1,4}([.,]\d+)?", next(iter(sheet.sample(name)), ""))]
    return tuple(in_utc or stamps or dates[:1] + clocks[:1] or others[:1])
