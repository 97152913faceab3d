"""A site, and a portfolio of sites."""

from collections import Counter
from collections.abc import Iterator
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from .asset import (
    Asset,
    Battery,
    Fleet,
    ForecastAsset,
    Generator,
    Grid,
    Load,
    Pv,
    Renewable,
    ShiftableLoad,
    Weather,
    Wind,
)
from .base import Latitude, Longitude, Name, NonNegative, StepMinutes, Table, Zone, require
from .operation import Operation, Timetable
from .series import Measures, WithSeries
from .settings import PlanSettings
from .sources import FileSessions, Series

RESERVED_NAMES = ("grid", "weather", "imbalance", "surplus")


class Demands(Table):
    """The part of a site that forecasts rest on. It holds no tariff, so a new price leaves them cached."""

    name: Name
    timezone: Zone
    step_minutes: StepMinutes = 15
    latitude: Latitude | None = None
    longitude: Longitude | None = None
    holidays: str | None = None
    """Whose public holidays the site keeps: a country code, perhaps with a region, such as "DE-BY"."""
    weather: Weather = Weather()
    loads: tuple[Load, ...] = ()
    pv: tuple[Pv, ...] = ()
    wind: tuple[Wind, ...] = ()
    fleets: tuple[Fleet, ...] = ()

    @property
    def renewables(self) -> tuple[Renewable, ...]:
        return (*self.pv, *self.wind)

    @property
    def metered(self) -> tuple[ForecastAsset, ...]:
        """The assets whose power is given, not decided."""
        return (*self.loads, *self.renewables)

    @property
    def assets(self) -> tuple[Asset, ...]:
        return (*self.metered, *self.fleets)

    def series(self, *, afterwards: bool = False) -> Iterator[tuple[str, Series, Measures]]:
        """Every series that plans rest on, under a key such as `grid.import_price` or `roof.forecast_kw`.

        With `afterwards`, those that only a settlement reads: `grid.measured_kw` and `imbalance.price`.
        """
        for owner, table in self._tables_with_series().items():
            for key, series, measures in table.series(afterwards=afterwards):
                yield f"{owner}.{key}", series, measures

    def session_files(self) -> Iterator[tuple[str, FileSessions]]:
        """Every sessions file, under a key such as `cars.booked`."""
        for fleet in self.fleets:
            for key, source in (("booked", fleet.booked), ("history", fleet.history)):
                if source:
                    yield f"{fleet.name}.{key}", source

    def _tables_with_series(self) -> dict[str, WithSeries]:
        return {"weather": self.weather, **{asset.name: asset for asset in self.assets}}


class Site(Demands):
    version: Literal[1] = 1
    """The format of the site file."""
    currency: Name = "EUR"
    description: str = ""
    """Shown at the top of reports."""
    grid: Grid
    batteries: tuple[Battery, ...] = ()
    generators: tuple[Generator, ...] = ()
    shiftable_loads: tuple[ShiftableLoad, ...] = ()
    plan: PlanSettings = PlanSettings()
    operation: Operation = Operation()

    @property
    def assets(self) -> tuple[Asset, ...]:
        return (*super().assets, *self.shiftable_loads, *self.batteries, *self.generators)

    @property
    def demands(self) -> Demands:
        return Demands.model_construct(**{key: getattr(self, key) for key in Demands.model_fields})

    def _tables_with_series(self) -> dict[str, WithSeries]:
        position = {"imbalance": self.grid.imbalance} if self.grid.imbalance else {}
        return {"grid": self.grid, **position, **super()._tables_with_series()}

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        names = Counter(asset.name for asset in self.assets)
        weather = self.weather
        sunny = weather.irradiance is not None or weather.measured_irradiance is not None
        windy = weather.wind_speed is not None or weather.measured_wind_speed is not None
        placed = self.latitude is not None and self.longitude is not None
        require(
            *(
                (count == 1, f"{count} assets are named {name!r}. Give each its own name.")
                for name, count in names.items()
            ),
            *(
                (name not in RESERVED_NAMES and ":" not in name, f"an asset cannot be named {name!r}. Rename it.")
                for name in names
            ),
            *(
                (
                    pv.has_power_series or (pv.peak_kw is not None and sunny),
                    f"pv {pv.name!r}: give forecast_kw or measured_kw, or peak_kw with weather.irradiance.",
                )
                for pv in self.pv
            ),
            *(
                (placed or not pv.tilt, f"pv {pv.name!r}: tilt needs the site's latitude and longitude.")
                for pv in self.pv
            ),
            *(
                (
                    wind.has_power_series or (wind.power_curve is not None and windy),
                    f"wind {wind.name!r}: give forecast_kw or measured_kw, or power_curve with weather.wind_speed.",
                )
                for wind in self.wind
            ),
        )
        return self


class Shift(Table):
    between: tuple[Name, Name]
    load: Name
    """A load or fleet of this name at both sites. Of a fleet, only rated sessions move."""
    max_kw: NonNegative
    cost_per_kwh: NonNegative = 0.0


class Portfolio(Table):
    """Sites that are planned together. A site file on its own is a portfolio of one."""

    version: Literal[1] = 1
    name: Name
    description: str = ""
    sites: Annotated[tuple[Site, ...], Field(min_length=1)]
    shifts: tuple[Shift, ...] = ()
    plan: PlanSettings = PlanSettings()
    operation: Timetable = Timetable()

    @classmethod
    def of(cls, site: Site) -> Self:
        return cls(
            name=site.name, description=site.description, sites=(site,), plan=site.plan, operation=site.operation
        )

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        sites = {site.name: site for site in self.sites}
        rules = [(len(sites) == len(self.sites), "sites: two of them have the same name. Give each its own.")]
        for key in ("timezone", "step_minutes", "currency"):
            values = sorted({str(getattr(site, key)) for site in self.sites})
            rules.append((len(values) == 1, f"sites: they must share one {key}, and have {', '.join(values)}."))
        for number, shift in enumerate(self.shifts, 1):
            rules.append((len(set(shift.between)) == 2, f"shifts[{number}].between must name two different sites."))
            for name in shift.between:
                rules.append(
                    (
                        name in sites,
                        f"shifts[{number}].between: no site is named {name!r}. Use one of {', '.join(sites)}.",
                    )
                )
                if site := sites.get(name):
                    movable = any(asset.name == shift.load for asset in (*site.loads, *site.fleets))
                    declines = any(fleet.name == shift.load and fleet.may_decline for fleet in site.fleets)
                    rules.append((not declines, f"shifts[{number}].load: a fleet with may_decline cannot be moved."))
                    rules.append(
                        (movable, f"shifts[{number}].load: site {name!r} has no load or fleet named {shift.load!r}.")
                    )
        require(*rules)
        return self
