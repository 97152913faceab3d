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
from ..tables.dates import LARGEST_OFFSET_SECONDS
from ..tables.records import columns_of
from ..tables.sheet import FileFormat, Sheet, StampPosition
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
"""Beam, diffuse and reflected irradiance on the plane, which add up to the whole."""
_PVGIS_UNITS = {"P": "W", "T2m": "C", "WS10m": "m/s"} | dict.fromkeys(
    ("G(h)", "G(i)", "Gb(n)", "Gd(h)", *_PVGIS_PARTS), "W/m2"
)
_PVLIB: dict[Kind, tuple[str, ...]] = {
    "irradiance": ("ghi",),
    "temperature": ("temp_air",),
    "wind_speed": ("wind_speed",),
}
_PVLIB_UNITS = {"ghi": "W/m2", "dni": "W/m2", "dhi": "W/m2", "temp_air": "C", "wind_speed": "m/s"}
_OPEN_METEO_HEADINGS = (
    r"(shortwave|direct|diffuse)_radiation|(direct_normal|global_tilted)_irradiance|temperature_2m|wind_?speed_\d+m"
)
"""The service's names for its variables, by which its tables are known."""
_EPW_NO_VALUE = {"ghi": 9999.0, "dni": 9999.0, "dhi": 9999.0, "temp_air": 99.9, "wind_speed": 999.0}
"""What an EPW file writes for a missing value, by column."""
_TMY3_NO_VALUE = dict.fromkeys(_PVLIB_UNITS, -9900.0)
"""What a TMY3 file writes for a missing value, by column."""
_NASA_NO_VALUE = -999.0
"""What NASA POWER's CSV files write for a missing value."""
_HOURS_OF_A_YEAR = (8760, 8784)
"""In a common year and in a leap year."""
_HEADER_CHARACTERS = 3000
"""So much of a file's beginning holds the lines by which its format is known."""


@contextmanager
def _expecting(name: str, format_name: str) -> Iterator[None]:
    """Turns the errors of code that follows a format's layout, on a file that only begins like it, into a refusal."""
    try:
        yield
    except (ValueError, LookupError, TypeError, AttributeError, ArithmeticError) as error:
        cause = f"{type(error).__name__}: {error}".splitlines()[0][:120]
        raise BadInput(
            f"{name}: begins like {format_name} but does not go on so ({cause!r}). Download it again."
        ) from None


def _usual_columns(sheet: Sheet, names: dict[Kind, tuple[str, ...]]) -> dict[Kind, tuple[str, ...]]:
    """For each kind, the first of its usual headings that the sheet has."""
    return {kind: (heading,) for kind, choices in names.items() if (heading := sheet.find(*choices))}


def from_text(name: str, text: str) -> Sheet | None:
    """An EPW, TMY3 or hourly PVGIS file, which pvlib reads. None for any other text."""
    text, head = text.lstrip(), text[:_HEADER_CHARACTERS].lstrip()
    is_epw = head.startswith("LOCATION,") and "DESIGN CONDITIONS" in head
    is_tmy3 = "\nDate (MM/DD/YYYY),Time (HH:MM)," in head
    is_pvgis = head.startswith("Latitude (decimal degrees):") and "\ntime," in head
    if not (is_epw or is_tmy3 or is_pvgis):
        return None
    limits.check_bytes(name, len(text), limits.MAX_DOCUMENT_BYTES)
    from pvlib import iotools

    with _expecting(name, "an EPW file" if is_epw else "a TMY3 file" if is_tmy3 else "a PVGIS file"):
        if is_pvgis:
            # pvlib reads rows until it meets an empty line, and never stops if there is none.
            frame, _ = iotools.read_pvgis_hourly(io.StringIO(text + "\n\n"), "csv", map_variables=False)
            return _pvgis(_of_frame(name, frame, frame.index, FileFormat("PVGIS hourly")))
        if is_tmy3:
            frame, meta = iotools.read_tmy3(io.StringIO(text), map_variables=True)
            # pvlib labels an hour by its end, and moves the last of February in a leap year a day on.
            start = frame.index - pd.Timedelta(hours=1)
            start -= pd.to_timedelta(((start.month == 2) & (start.day == 29)).astype(int), unit="D")
            return _weather_year(name, frame, start, "TMY3", meta["TZ"], _TMY3_NO_VALUE)
        frame, meta = iotools.read_epw(io.StringIO(text))
        if "Irradiance Time Offset" not in head and "ECMWF/ERA" not in head.partition("\n")[0]:
            return _weather_year(name, frame, frame.index, "EPW", meta["TZ"], _EPW_NO_VALUE)
        sheet = _weather_year(
            name, frame, frame.index.tz_localize(None).tz_localize("UTC"), "EPW from PVGIS", 0, _EPW_NO_VALUE
        )
        return sheet.noting(f"PVGIS writes hours of UTC, although the file declares the zone {meta['TZ']:+g}.")


def _of_frame(name: str, frame: pd.DataFrame, start: pd.DatetimeIndex, file_format: FileFormat) -> Sheet:
    return sheet_of(name, {"time": pa.array(start), **{str(key): frame[key].tolist() for key in frame}}, file_format)


def _weather_year(
    name: str,
    frame: pd.DataFrame,
    start: pd.DatetimeIndex,
    format_name: str,
    utc_offset_hours: float,
    no_value: dict[str, float],
) -> Sheet:
    """The sheet of an EPW or TMY3 file, with each hour stamped at its start."""
    file_format = FileFormat(
        format_name,
        fixed_zone(utc_offset_hours * HOUR),
        step_seconds=HOUR,
        units=_PVLIB_UNITS,
        no_value=no_value,
        decimal=".",
    )
    sheet = _of_frame(name, frame[list(_PVLIB_UNITS)], start, file_format)
    sheet = sheet.noting(f"The file names each hour by its end, in {file_format.zone}; it is moved to its start.")
    # EPW also carries the weather of real years, which belongs to its own dates.
    typical = format_name != "EPW" or start.year.nunique() > 1 or len(start) in _HOURS_OF_A_YEAR
    return replace(
        sheet, format=replace(sheet.format, usual_columns=_usual_columns(sheet, _PVLIB), typical_year=typical)
    )


def _pvgis(sheet: Sheet) -> Sheet:
    usual = _usual_columns(sheet, _PVGIS)
    if set(_PVGIS_PARTS) <= sheet.cells.keys():
        usual.setdefault("irradiance", _PVGIS_PARTS)
    if "G(h)" not in sheet.cells:
        sheet = sheet.noting("Its irradiance is on the plane that was asked of PVGIS: leave the PV's tilt at 0.")
    file_format = replace(sheet.format, zone="UTC", step_seconds=HOUR, units=_PVGIS_UNITS, usual_columns=usual)
    return replace(sheet, format=file_format)


def pvgis_table(sheet: Sheet, kind: Kind) -> Sheet | None:
    """A typical year, for which pvlib's reader demands all 8,760 rows; or hours from a reply or a file saved again."""
    if "time(UTC)" in sheet.cells and "G(h)" in sheet.cells:
        return _pvgis(sheet.known_as("PVGIS typical year", replace(sheet.format, typical_year=True)))
    is_hourly = {"time", "H_sun", "T2m"} <= sheet.cells.keys() and not sheet.format.units
    return _pvgis(sheet.known_as("PVGIS hourly")) if is_hourly else None


def altered_tmy3(sheet: Sheet, kind: Kind) -> Sheet | None:
    """Refuses a TMY3 file that was saved again. As a plain table, its hour-ending standard time is up to 2 h off."""
    if sheet.find("Date (MM/DD/YYYY)") and sheet.find("Time (HH:MM)") and sheet.find("ETRN"):
        raise sheet.fault("is a TMY3 file whose layout was changed. Give the file as it was downloaded.")
    return None


def from_json(name: str, document: Any) -> Sheet | None:
    """A reply of PVGIS, NASA POWER or Open-Meteo. None for any other document."""
    if not isinstance(document, dict):
        return None
    if {"inputs", "outputs", "meta"} <= document.keys():
        return _pvgis_reply(name, document)
    if {"properties", "header"} <= document.keys():
        return _nasa_reply(name, document)
    return _open_meteo_reply(name, document) if "utc_offset_seconds" in document else None


def _pvgis_reply(name: str, document: dict[str, Any]) -> Sheet:
    with _expecting(name, "a PVGIS reply"):
        outputs = document["outputs"]
        return sheet_of(name, columns_of(name, outputs.get("tmy_hourly") or outputs["hourly"]), FileFormat("JSON"))


def _nasa_reply(name: str, document: dict[str, Any]) -> Sheet:
    with _expecting(name, "a NASA POWER reply"):
        header, parameters = document["header"], document["properties"]["parameter"]
        hours = sorted({hour for values in parameters.values() for hour in values})
        limits.check_shape(name, len(hours), len(parameters))
        if any(len(hour) != len("YYYYMMDDHH") for hour in hours):
            raise BadInput(f"{name}: holds days or months. Download NASA POWER's hourly data.")
        columns = {key: [values.get(hour) for hour in hours] for key, values in parameters.items()}
        sheet = sheet_of(name, {"time": hours, **columns}, FileFormat("JSON"))
        units = {key: str(document["parameters"][key]["units"]) for key in parameters}
        longitude = float(document["geometry"]["coordinates"][0])
        return _nasa(sheet, header["time_standard"], longitude, units, float(header["fill_value"]))


def _open_meteo_reply(name: str, document: dict[str, Any]) -> Sheet:
    with _expecting(name, "an Open-Meteo reply"):
        block = "minutely_15" if "minutely_15" in document else "hourly"
        units = {key: str(unit) for key, unit in document[f"{block}_units"].items()}
        zone = _open_meteo_zone(document["utc_offset_seconds"])
        step = HOUR if block == "hourly" else HOUR / 4
        columns = {key: list(values) for key, values in document[block].items()}
        return sheet_of(name, columns, FileFormat("JSON", zone, step_seconds=step, units=units))


def nasa_power(sheet: Sheet, kind: Kind) -> Sheet | None:
    """A CSV download, whose header above the table names the units and the time standard."""
    lines = [" ".join(row).strip() for row in sheet.title]
    header = "\n".join(lines)
    if "NASA/POWER" not in header:
        if all(sheet.find(heading) for heading in ("YEAR", "MO", "DY", "HR")):
            file_format = replace(sheet.format, usual_columns=_usual_columns(sheet, _NASA))
            return sheet.known_as("NASA POWER without its header", file_format).warning(
                "NASA POWER writes local solar time unless asked for UTC, and this file has lost the header that "
                "says which. Set timezone."
            )
        return None
    with _expecting(sheet.name, "a NASA POWER file"):
        if not sheet.find("HR"):
            raise sheet.fault("holds days or months. Download NASA POWER's hourly data.")
        units = dict(re.findall(r"(?m)^(\w+) .*\(([^()]*)\)$", header))
        standard = re.findall(r"\bin (LST|UTC)\b", header)[0]
        return _nasa(sheet, standard, float(re.findall(r"Longitude\s+(-?[\d.]+)", header)[0]), units, _NASA_NO_VALUE)


def _nasa(sheet: Sheet, time_standard: str, longitude: float, units: dict[str, str], no_value: float) -> Sheet:
    if time_standard not in ("LST", "UTC") or abs(longitude) > 180:
        raise ValueError(f"{time_standard} at longitude {longitude}")
    # Local solar time is the whole hour of the longitude's 15° band, not the civil zone.
    zone = fixed_zone(np.floor(longitude / 15 + 0.5) * HOUR if time_standard == "LST" else 0)
    file_format = replace(
        sheet.format,
        zone=zone,
        step_seconds=HOUR,
        units={sheet.find(key) or key: "MJ/m2" if unit == "MJ/hr" else unit for key, unit in units.items()},
        no_value=dict.fromkeys(sheet.cells, no_value),
        usual_columns=_usual_columns(sheet, _NASA),
    )
    return sheet.known_as("NASA POWER", file_format)


def _open_meteo_zone(seconds: Any) -> str:
    """One offset holds for a whole reply, even across a clock change."""
    if not abs(float(seconds)) <= LARGEST_OFFSET_SECONDS:
        raise ValueError(f"an offset of {seconds} s")
    return fixed_zone(float(seconds))


def open_meteo(sheet: Sheet, kind: Kind) -> Sheet | None:
    """A reply, a CSV download, or a table that kept the service's names."""
    if not any(re.match(_OPEN_METEO_HEADINGS, heading) for heading in sheet.cells):
        return None
    zone = sheet.format.zone
    for names, values in zip(sheet.title, sheet.title[1:], strict=False):
        if "utc_offset_seconds" in names:
            with _expecting(sheet.name, "an Open-Meteo file"):
                zone = _open_meteo_zone(values[names.index("utc_offset_seconds")])
    # Radiation is the mean of the interval before its stamp; the rest are the values at it.
    means = [heading for heading in sheet.cells if re.search("radiation|irradiance", heading)]
    stamps: dict[str, StampPosition] = {heading: "end" for heading in means if "instant" not in heading}
    units = dict.fromkeys(means, "W/m2") | {
        heading: "km/h" for heading in sheet.cells if re.match("wind_?speed", heading)
    }
    if kind == "wind_speed" and not sheet.format.units and not any("(" in heading for heading in sheet.cells):
        sheet = sheet.noting("Open-Meteo gives wind in km/h unless asked otherwise; if it was, set unit.")
    units |= sheet.format.units
    file_format = replace(
        sheet.format, zone=zone, stamps=stamps, units=units, usual_columns=_usual_columns(sheet, _OPEN_METEO)
    )
    return sheet.known_as("Open-Meteo", file_format)
