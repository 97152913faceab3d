"""A site's place, time and assets, without its tariff and its settings."""

from collections.abc import Iterable, Iterator
from functools import cache
from typing import Self, TypeVar, get_args

from .asset import Asset, ForecastAsset, Renewable
from .base import Latitude, Longitude, Name, StepMinutes, Table, Zone
from .series import Measures, WithSeries
from .sources import FileSessions, Series, SeriesOrSum, terms_of
from .weather import Weather

AnAsset = TypeVar("AnAsset", bound=Asset)


class Demands(Table):
    """The part of a site that forecasts rest on. It holds no tariff, so a new price leaves them cached."""

    name: Name
    """The site's name in the store and in reports."""
    timezone: Zone
    """An IANA name such as "Europe/Berlin". Days and clock times are local to it."""
    step_minutes: StepMinutes = 15
    """The length of a step of the plan."""
    latitude: Latitude | None = None
    """Degrees north. Tilted PV needs it."""
    longitude: Longitude | None = None
    """Degrees east. Tilted PV needs it."""
    holidays: str | None = None
    """Whose public holidays and weekend the site keeps: a country code, perhaps with a region, such as "DE-BY"."""
    weather: Weather = Weather()

    @property
    def assets(self) -> tuple[Asset, ...]:
        return self.of(Asset)

    def of(self, table: type[AnAsset]) -> tuple[AnAsset, ...]:
        """The assets of one kind, or of all kinds whose keys extend `table`."""
        keys, lists = self._lists_of(table), self.__dict__
        return lists[keys[0]] if len(keys) == 1 else tuple(asset for key in keys for asset in lists[key])

    def with_assets(self, assets: Iterable[Asset]) -> Self:
        """The same site, with these assets in place of all that it has."""
        assets = tuple(assets)
        lists = {key: tuple(asset for asset in assets if type(asset) is table) for key, table in self._lists().items()}
        return self.model_copy(update=lists)

    def with_asset(self, changed: Asset) -> Self:
        """With this in place of the asset of the same name."""
        return self.with_assets(changed if asset.name == changed.name else asset for asset in self.assets)

    @property
    def forecast_assets(self) -> tuple[ForecastAsset, ...]:
        return self.of(ForecastAsset)

    @property
    def renewables(self) -> tuple[Renewable, ...]:
        return self.of(Renewable)

    @property
    def fixed_loads(self) -> tuple[ForecastAsset, ...]:
        return tuple(asset for asset in self.of(ForecastAsset) if asset.is_load)

    @classmethod
    @cache
    def _lists(cls) -> dict[str, type[Asset]]:
        """By key of the site file that is a list of assets: the class of its items."""
        items = {key: get_args(field.annotation) for key, field in cls.model_fields.items()}
        tables = {key: item[0] for key, item in items.items() if item and isinstance(item[0], type)}
        return {key: table for key, table in tables.items() if issubclass(table, Asset)}

    @classmethod
    @cache
    def _lists_of(cls, table: type[Asset]) -> list[str]:
        return [key for key, listed in cls._lists().items() if issubclass(listed, table)]

    def series(self, *, afterwards: bool = False) -> Iterator[tuple[str, SeriesOrSum, Measures]]:
        """Every series that plans rest on, under a key such as `grid.import_price` or `roof.forecast_kw`.

        With `afterwards`, those that only a settlement reads: `grid.measured_kw` and `imbalance.price`.
        """
        for owner, table in self._tables_with_series().items():
            for key, series, measures in table.series(afterwards=afterwards):
                yield f"{owner}.{key}", series, measures

    def terms(self, *, afterwards: bool = False) -> Iterator[tuple[str, Series, Measures]]:
        """As `series`, with each sum taken apart into its terms, under keys such as `grid.import_price[1]`."""
        for key, series, measures in self.series(afterwards=afterwards):
            for term_key, term in terms_of(key, series).items():
                yield term_key, term, measures

    def session_files(self) -> Iterator[tuple[str, FileSessions]]:
        """Every sessions file, under a key such as `cars.booked`."""
        for asset in self.assets:
            yield from ((f"{asset.name}.{key}", source) for key, source in asset if isinstance(source, FileSessions))

    def _tables_with_series(self) -> dict[str, WithSeries]:
        return {"weather": self.weather, **{asset.name: asset for asset in self.assets}}
