"""Where a series or a sessions table comes from."""

from typing import Annotated, Any, Literal

from pydantic import Discriminator, Field, Tag

from .base import Clock, File, Number, Table, Zone

Kind = Literal["price", "power", "irradiance", "temperature", "wind_speed", "share"]
"""What a series measures. Its values are then per kWh, kW, W/m², °C, m/s or a plain number."""


class FileSeries(Table):
    file: File
    column: str | None = None
    unit: str | None = None
    scale: Number = 1.0
    offset: Number = 0.0
    """A value is scale × the file's value, in the kind's unit, + offset."""
    timezone: Zone | None = None


class WebSeries(Table):
    service: str
    scale: Number = 1.0
    offset: Number = 0.0


class TimeOfUse(Table):
    """Each value holds from its local clock time until the next one, round the clock."""

    time_of_use: Annotated[dict[Clock, Number], Field(min_length=1)]
    weekend: Annotated[dict[Clock, Number], Field(min_length=1)] | None = None


class FileSessions(Table):
    file: File
    timezone: Zone | None = None


def _form(value: Any) -> str | None:
    if isinstance(value, Table | dict):
        keys = type(value).model_fields if isinstance(value, Table) else value
        return next((f"<{key}>" for key in ("service", "time_of_use") if key in keys), "<file>")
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
        custom_error_message='a series is a number or a table such as { file = "data.csv", column = "kw" }',
    ),
]
