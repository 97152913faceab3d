"""NASA POWER, PVGIS, EPW, TMY3 and Open-Meteo."""

import io
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from ....models.core.errors import BadInput
from ....models.core.schema.sources import Kind
from ....models.core.timeline import HOUR
from ..tables import limits
from ..tables.records import columns_of
from ..tables.sheet import Facts, Sheet
from ..tables.typed import sheet_of
from ..time.zones import fixed_zone

_NASA: dict[Kind, tuple[str, ...]] = {
    "irradiance": ("ALLSKY_SFC_SW_DWN",),
    "temperature": ("T2M",),
    "wind_speed": ("WS50M", "WS10M", "WS2M"),
}
_OPEN_METEO: dict[Kind, tuple[str, ...]] = {
    "irradiance": ("shortwave_radiation",),
    "temperature": ("temperature_2m",),
}
_PVGIS: dict[Kind, tuple[str, ...]] = {
    "power": ("P",),
    "irradiance": ("G(h)", "G(i)"),
    "temperature": ("T2m",),
    "wind_speed": ("WS10m",),
}
_PVGIS_PARTS = ("Gb(i)", "Gd(i)", "Gr(i)")
_PVGIS_UNITS = {"P": "W", "T2m": "C", "WS10m": "m/s"} | dict.fromkeys(
    ("G(h)", "G(i)", "Gb(n)", "Gd(h)", *_PVGIS_PARTS), "W/m2"
)
_PVLIB: dict[Kind, tuple[str, ...]] = {
    "irradiance": ("ghi",),
    "temperature": ("temp_air",),
    "wind_speed": ("wind_speed",),
}
_PVLIB_UNITS = {"ghi": "W/m2", "dni": "W/m2", "dhi": "W/m2", "temp_air": "C", "wind_speed": "m/s"}


@contextmanager
def _as(name: str, what: str) -> Iterator[None]:
    """Code that follows a format's layout fails in any of these ways on a file that only begins like it."""
    try:
        yield
    except (ValueError, LookupError, TypeError, AttributeError, ArithmeticError) as error:
        cause = f"{type(error).__name__}: {error}".splitlines()[0][:120]
        raise BadInput(f"{name}: begins like {what} but does not go on so ({cause!r}). Download it again.") from None


def _usual(sheet: Sheet, names: dict[Kind, tuple[str, ...]]) -> dict[Kind, tuple[str, ...]]:
    return {kind: (heading,) for kind, choices in names.items() if (heading := sheet.find(*choices))}


def _with(sheet: Sheet, **facts: Any) -> Sheet:
    return replace(sheet, facts=replace(sheet.facts, **facts))


def from_text(name: str, text: str) -> Sheet | None:
    """The formats that pvlib reads."""
    text, head = text.lstrip(), text[:3000].lstrip()
    is_epw = head.startswith("LOCATION,") and "DESIGN CONDITIONS" in head
    is_tmy3 = "\nDate (MM/DD/YYYY),Time (HH:MM)," in head
    is_pvgis = head.startswith("Latitude (decimal degrees):") and "\ntime," in head
    if not (is_epw or is_tmy3 or is_pvgis):
        return None
    limits.check_bytes(name, len(text), limits.MAX_DOCUMENT_BYTES)
    from pvlib import iotools

    with _as(name, "an EPW file" if is_epw else "a TMY3 file" if is_tmy3 else "a PVGIS file"):
        if is_pvgis:
            # pvlib reads rows until it meets an empty line, and never stops if there is none.
            frame, _ = iotools.read_pvgis_hourly(io.StringIO(text + "\n\n"), "csv", map_variables=False)
            return _pvgis(_of_frame(name, frame, frame.index, Facts("PVGIS hourly")))
        if is_tmy3:
            frame, meta = iotools.read_tmy3(io.StringIO(text), map_variables=True)
            # pvlib labels an hour by its end, and moves the last of February in a leap year a day on.
            start = frame.index - pd.Timedelta(hours=1)
            start -= pd.to_timedelta(((start.month == 2) & (start.day == 29)).astype(int), unit="D")
            return _year(name, frame, start, "TMY3", meta["TZ"], dict.fromkeys(_PVLIB_UNITS, -9900.0))
        frame, meta = iotools.read_epw(io.StringIO(text))
        none = {"ghi": 9999.0, "dni": 9999.0, "dhi": 9999.0, "temp_air": 99.9, "wind_speed": 999.0}
        if "Irradiance Time Offset" not in head and "ECMWF/ERA" not in head.partition("\n")[0]:
            return _year(name, frame, frame.index, "EPW", meta["TZ"], none)
        sheet = _year(name, frame, frame.index.tz_localize(None).tz_localize("UTC"), "EPW from PVGIS", 0, none)
        return sheet.noting(f"PVGIS writes hours of UTC, although the file declares the zone {meta['TZ']:+g}.")


def _of_frame(name: str, frame: pd.DataFrame, start: pd.DatetimeIndex, facts: Facts) -> Sheet:
    return sheet_of(name, {"time": pa.array(start), **{str(key): frame[key].tolist() for key in frame}}, facts)


def _year(
    name: str, frame: pd.DataFrame, start: pd.DatetimeIndex, what: str, hours: float, none: dict[str, float]
) -> Sheet:
    facts = Facts(what, fixed_zone(hours * HOUR), step_seconds=HOUR, units=_PVLIB_UNITS, no_value=none, decimal=".")
    sheet = _of_frame(name, frame[list(_PVLIB_UNITS)], start, facts)
    sheet = sheet.noting(f"The file names each hour by its end, in {facts.zone}; it is moved to its start.")
    # EPW also carries the weather of real years, which belongs to its own dates.
    typical = what != "EPW" or start.year.nunique() > 1 or len(start) in (8760, 8784)
    return _with(sheet, usual_columns=_usual(sheet, _PVLIB), typical_year=typical)


def _pvgis(sheet: Sheet) -> Sheet:
    usual = _usual(sheet, _PVGIS)
    if set(_PVGIS_PARTS) <= sheet.cells.keys():
        usual.setdefault("irradiance", _PVGIS_PARTS)
    if "G(h)" not in sheet.cells:
        sheet = sheet.noting("Its irradiance is on the plane that was asked of PVGIS: leave the PV's tilt at 0.")
    return _with(sheet, zone="UTC", step_seconds=HOUR, units=_PVGIS_UNITS, usual_columns=usual)


def pvgis_table(sheet: Sheet, kind: Kind) -> Sheet | None:
    """A typical year, for which pvlib's reader demands all 8,760 rows; or hours from a reply or a file saved again."""
    if "time(UTC)" in sheet.cells and "G(h)" in sheet.cells:
        return _pvgis(sheet.known_as("PVGIS typical year", typical_year=True))
    is_hourly = {"time", "H_sun", "T2m"} <= sheet.cells.keys() and not sheet.facts.units
    return _pvgis(sheet.known_as("PVGIS hourly")) if is_hourly else None


def altered_tmy3(sheet: Sheet, kind: Kind) -> Sheet | None:
    """Read as a plain table, its hour-ending standard time would be up to two hours off."""
    if sheet.find("Date (MM/DD/YYYY)") and sheet.find("Time (HH:MM)") and sheet.find("ETRN"):
        raise sheet.fault("is a TMY3 file whose layout was changed. Give the file as it was downloaded.")
    return None


def from_json(name: str, document: Any) -> Sheet | None:
    if not isinstance(document, dict):
        return None
    if {"inputs", "outputs", "meta"} <= document.keys():
        return _pvgis_reply(name, document)
    if {"properties", "header"} <= document.keys():
        return _nasa_reply(name, document)
    return _open_meteo_reply(name, document) if "utc_offset_seconds" in document else None


def _pvgis_reply(name: str, document: dict[str, Any]) -> Sheet:
    with _as(name, "a PVGIS reply"):
        outputs = document["outputs"]
        return sheet_of(name, columns_of(name, outputs.get("tmy_hourly") or outputs["hourly"]), Facts("JSON"))


def _nasa_reply(name: str, document: dict[str, Any]) -> Sheet:
    with _as(name, "a NASA POWER reply"):
        header, parameters = document["header"], document["properties"]["parameter"]
        hours = sorted({hour for values in parameters.values() for hour in values})
        limits.check_shape(name, len(hours), len(parameters))
        if any(len(hour) != len("YYYYMMDDHH") for hour in hours):
            raise BadInput(f"{name}: holds days or months. Download NASA POWER's hourly data.")
        columns = {key: [values.get(hour) for hour in hours] for key, values in parameters.items()}
        sheet = sheet_of(name, {"time": hours, **columns}, Facts("JSON"))
        units = {key: str(document["parameters"][key]["units"]) for key in parameters}
        longitude = float(document["geometry"]["coordinates"][0])
        return _nasa(sheet, header["time_standard"], longitude, units, float(header["fill_value"]))


def _open_meteo_reply(name: str, document: dict[str, Any]) -> Sheet:
    with _as(name, "an Open-Meteo reply"):
        block = "minutely_15" if "minutely_15" in document else "hourly"
        units = {key: str(unit) for key, unit in document[f"{block}_units"].items()}
        zone = _open_meteo_zone(document["utc_offset_seconds"])
        step = HOUR if block == "hourly" else HOUR / 4
        columns = {key: list(values) for key, values in document[block].items()}
        return sheet_of(name, columns, Facts("JSON", zone, step_seconds=step, units=units))


def nasa_power(sheet: Sheet, kind: Kind) -> Sheet | None:
    lines = [" ".join(row).strip() for row in sheet.title]
    header = "\n".join(lines)
    if "NASA/POWER" not in header:
        if all(sheet.find(heading) for heading in ("YEAR", "MO", "DY", "HR")):
            return sheet.known_as("NASA POWER without its header", usual_columns=_usual(sheet, _NASA)).warning(
                "NASA POWER writes local solar time unless asked for UTC, and this file has lost the header that "
                "says which. Set timezone."
            )
        return None
    with _as(sheet.name, "a NASA POWER file"):
        if not sheet.find("HR"):
            raise sheet.fault("holds days or months. Download NASA POWER's hourly data.")
        units = dict(re.findall(r"(?m)^(\w+) .*\(([^()]*)\)$", header))
        standard = re.findall(r"\bin (LST|UTC)\b", header)[0]
        return _nasa(sheet, standard, float(re.findall(r"Longitude\s+(-?[\d.]+)", header)[0]), units, -999.0)


def _nasa(sheet: Sheet, standard: str, longitude: float, units: dict[str, str], none: float) -> Sheet:
    if standard not in ("LST", "UTC") or abs(longitude) > 180:
        raise ValueError(f"{standard} at longitude {longitude}")
    # Local solar time is the whole hour of the longitude's 15° band, not the civil zone.
    zone = fixed_zone(np.floor(longitude / 15 + 0.5) * HOUR if standard == "LST" else 0)
    return sheet.known_as(
        "NASA POWER",
        zone=zone,
        step_seconds=HOUR,
        units={sheet.find(key) or key: "MJ/m2" if unit == "MJ/hr" else unit for key, unit in units.items()},
        no_value=dict.fromkeys(sheet.cells, none),
        usual_columns=_usual(sheet, _NASA),
    )


def _open_meteo_zone(seconds: Any) -> str:
    """One offset holds for a whole reply, even across a clock change."""
    if not abs(float(seconds)) <= 14 * HOUR:
        raise ValueError(f"an offset of {seconds} s")
    return fixed_zone(float(seconds))


def open_meteo(sheet: Sheet, kind: Kind) -> Sheet | None:
    """A reply, a CSV download, or a table that kept the service's names."""
    own = (
        r"(shortwave|direct|diffuse)_radiation|(direct_normal|global_tilted)_irradiance|temperature_2m|wind_?speed_\d+m"
    )
    if not any(re.match(own, heading) for heading in sheet.cells):
        return None
    zone = sheet.facts.zone
    for names, values in zip(sheet.title, sheet.title[1:], strict=False):
        if "utc_offset_seconds" in names:
            with _as(sheet.name, "an Open-Meteo file"):
                zone = _open_meteo_zone(values[names.index("utc_offset_seconds")])
    # Radiation is the mean of the interval before its stamp; the rest are the values at it.
    means = [heading for heading in sheet.cells if re.search("radiation|irradiance", heading)]
    stamps = {heading: "end" for heading in means if "instant" not in heading}
    units = dict.fromkeys(means, "W/m2") | {
        heading: "km/h" for heading in sheet.cells if re.match("wind_?speed", heading)
    }
    if kind == "wind_speed" and not sheet.facts.units and not any("(" in heading for heading in sheet.cells):
        sheet = sheet.noting("Open-Meteo gives wind in km/h unless asked otherwise; if it was, set unit.")
    units |= sheet.facts.units
    return sheet.known_as("Open-Meteo", zone=zone, stamps=stamps, units=units, usual_columns=_usual(sheet, _OPEN_METEO))
