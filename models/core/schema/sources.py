"""Where a series or a sessions table comes from."""

from collections import Counter
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, Discriminator, Field, Tag, model_validator

from .base import Clock, File, Flag, Latitude, Longitude, Mode, Number, Positive, Share, Table, Zone, require
from .demand_charges import Months

Kind = Literal["price", "power", "current", "irradiance", "temperature", "wind_speed", "share", "ratio"]
"""What a series measures. Its values are then per kWh, kW, A, W/m², °C, m/s or, for the last two, plain numbers."""

SessionColumn = Literal[
    "session",
    "arrival",
    "departure",
    "energy_kwh",
    "mode",
    "charger",
    "connector",
    "phases",
    "max_kw",
    "capacity_kwh",
    "soc_arrival",
    "taper_kwh",
    "stated_departure",
    "stated_energy_kwh",
    "driver",
]
Columns = str | Annotated[tuple[str, ...], Field(min_length=1)]


class TableFile(Table):
    """A file that holds a table. Every key but `file` is needed only where the file itself leaves a doubt."""

    file: File
    """CSV, spreadsheet, parquet, JSON or a recognised export, perhaps gzipped or zipped."""
    timezone: Zone | None = None
    """The zone of stamps for which the file names none. Default: the site's."""
    sheet: str | None = None
    """The sheet of a workbook, or the key of a table in JSON."""
    where: dict[str, Columns] | None = None
    """Keeps the rows in which each named column has this text, or one of these: { garage = "north" }."""
    day_first: Flag | None = None
    """Whether 01/02/2026 is 1 February."""
    decimal: Literal[".", ","] | None = None
    """The decimal mark."""
    encoding: str | None = None
    """The code page of a text file that is not Unicode, such as "cp1250"."""


class FileSeries(TableFile):
    column: Columns | None = None
    """The heading of the values, with or without its unit. Several columns are added up."""
    unit: str | None = None
    """The unit in the file, such as "W", "kWh" (per interval) or "EUR/MWh". Default: the one that the file names."""
    scale: Number = 1.0
    """A value is scale × the file's value + offset, after conversion to the key's unit."""
    offset: Number = 0.0
    """In the key's unit, such as a fee per kWh on top of a spot price."""
    time_column: Columns | None = None
    """The heading of the stamps, or those of a date and a time of day, or of a date, an hour and an interval."""
    stamp: Literal["start", "middle", "end"] | None = None
    """Which point of its interval a stamp names. Default: the start, unless the file or its format shows another."""
    step_minutes: Annotated[Positive, Field(le=366 * 24 * 60)] | None = None
    """The longest that one row holds. Needed for a single row or irregular stamps."""
    cumulative: Flag | None = None
    """Whether the values are the readings of an energy meter that only counts up."""


class WebSeries(Table):
    service: Literal["open-meteo", "nasa-power", "entsoe", "energy-charts"]
    """Weather or day-ahead prices. Keys come from the environment: ENTSOE_API_TOKEN, OPEN_METEO_API_KEY."""
    latitude: Latitude | None = None
    """For weather: degrees north."""
    longitude: Longitude | None = None
    """For weather: degrees east."""
    variable: Annotated[str, Field(pattern=r"^\w+$")] | None = None
    """For weather: the service's own name for it, such as "wind_speed_80m". Default: the usual one for the key."""
    bidding_zone: str | None = None
    """For prices: such as "DE-LU" or "BE". ENTSO-E also takes an EIC code."""
    base_url: Annotated[str, Field(pattern=r"^https?://[^\s/?#@]+(/[^\s?#]*)?$")] | None = None
    """Replaces the service's address, for a mirror. It is sent the service's key."""
    scale: Number = 1.0
    """A value is scale × the service's value + offset, after conversion to the key's unit."""
    offset: Number = 0.0
    """In the key's unit."""

    @model_validator(mode="after")
    def _placed(self) -> Self:
        weather = ("latitude", "longitude", "variable")
        is_weather = self.service in ("open-meteo", "nasa-power")
        needed, foreign = (weather[:2], ("bidding_zone",)) if is_weather else (("bidding_zone",), weather)
        require(
            *((getattr(self, key) is not None, f"{self.service} needs {key}. Add it.") for key in needed),
            *((getattr(self, key) is None, f"{self.service} takes no {key}. Remove it.") for key in foreign),
        )
        return self


ClockTable = Annotated[dict[Clock, Number], Field(min_length=1)]


class DayTables(Table):
    """A table for each kind of day. Each value holds from its local clock time until the next one, round the clock."""

    time_of_use: ClockTable
    """Each value holds from its local clock time until the next: { "07:00" = 0.3, "22:00" = 0.2 }."""
    weekend: ClockTable | None = None
    """The same for the weekend of the site's `holidays`, or else Saturday and Sunday. Default: as on other days."""
    holiday: ClockTable | None = None
    """For prices: the same for the public holidays of the site's `holidays`. Default: as on that day of the week."""


class Season(DayTables):
    months: Months
    """From 1 to 12. In these calendar months, only the season's own tables apply."""


class TimeOfUse(DayTables):
    """Values by the clock, the kind of day and the season."""

    seasons: tuple[Season, ...] = ()
    """For prices: other tables for some months of the year."""

    def in_month(self, month: int) -> DayTables:
        return next((season for season in self.seasons if month in season.months), self)

    @property
    def has_holiday_table(self) -> bool:
        return any(tables.holiday for tables in (self, *self.seasons))

    @property
    def all_values(self) -> list[float]:
        return [
            value
            for tables in (self, *self.seasons)
            for table in (tables.time_of_use, tables.weekend, tables.holiday)
            for value in (table or {}).values()
        ]

    @model_validator(mode="after")
    def _seasons_apart(self) -> Self:
        listed = Counter(month for season in self.seasons for month in set(season.months))
        require(
            *(
                (count == 1, f"month {month} is in {count} seasons. Keep it in one of them.")
                for month, count in sorted(listed.items())
            )
        )
        return self


class FileSessions(TableFile):
    columns: dict[SessionColumn, Columns] | None = None
    """The file's heading for each of our columns, where it is not a usual one. A time may take a date and a clock."""
    energy_unit: Literal["Wh", "kWh", "MWh"] | None = None
    """The unit of the delivered and the stated energy. Default: the one in the heading, or else kWh."""
    mode: Mode | None = None
    """For rows that state none."""
    capacity_kwh: Positive | None = None
    """The battery's size, for rows that state none."""
    soc_arrival: Share | None = None
    """The battery's state of charge on arrival, for rows that state none."""


def _form(value: Any) -> str | None:
    """The tag of the form in which a series is written, or None if it is in none."""
    if isinstance(value, Table | dict):
        keys = type(value).model_fields if isinstance(value, Table) else value
        if "service" in keys:
            return "<service>"
        return "<time_of_use>" if any(key in keys for key in TimeOfUse.model_fields) else "<file>"
    return "<number>" if isinstance(value, int | float) else None


# Tags in angle brackets are left out of the place that an error names.
Series = Annotated[
    Annotated[Number, Tag("<number>")]
    | Annotated[FileSeries, Tag("<file>")]
    | Annotated[WebSeries, Tag("<service>")]
    | Annotated[TimeOfUse, Tag("<time_of_use>")],
    Discriminator(
        _form,
        custom_error_type="series",
        custom_error_message=(
            'a series is a number or a table such as { file = "data.csv", column = "kw" }. '
            "Only a price may be a list of series, with no list inside it"
        ),
    ),
]


def _has_terms(terms: tuple[Series, ...]) -> tuple[Series, ...]:
    require((len(terms) > 0, "the list is empty. Give the series that add up to the price, or write 0."))
    return terms


SeriesOrSum = Annotated[
    Annotated[Series, Tag("<series>")] | Annotated[tuple[Series, ...], AfterValidator(_has_terms), Tag("<sum>")],
    Discriminator(lambda value: "<sum>" if isinstance(value, list | tuple) else "<series>"),
]
"""One series, or a list of series that add up."""


def terms_of(key: str, series: SeriesOrSum) -> dict[str, Series]:
    """The terms of a sum, under keys such as `grid.import_price[1]`. A single series is its own term, under its key."""
    if isinstance(series, tuple):
        return {f"{key}[{number}]": term for number, term in enumerate(series, 1)}
    return {key: series}
