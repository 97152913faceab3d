"""What the keys of all assets share. Each kind's own are in its folder under `models/assets/`.

Units are in the keys' names, and prices are per kWh.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import ClassVar

from .base import Name, NonNegative
from .series import Deviation, Power, WithSeries
from .weather import Weather


@dataclass(frozen=True)
class Storage:
    """A battery's ratings, for code that estimates without the equations."""

    name: str
    capacity_kwh: float
    floor_kwh: float
    ceiling_kwh: float
    charge_kw: float
    discharge_kw: float
    charge_efficiency: float
    discharge_efficiency: float
    wear_per_kwh: float
    reserve_kwh: float
    """What it should hold at midnight."""
    reserve_is_promised: bool
    """False if that is only a default, which gives way to the peak charge."""

    def usable_kwh(self, stored_kwh: float | None = None) -> float:
        """What it can give from this level. By default it is full."""
        stored_kwh = self.ceiling_kwh if stored_kwh is None else stored_kwh
        return max(stored_kwh - self.floor_kwh, 0) * self.discharge_efficiency


@dataclass(frozen=True)
class DataSheet:
    """An asset's ratings, for code that estimates without the equations. The defaults are those of a plain load."""

    highest_price: float = 0.0
    """Its highest price per kWh, apart from prices that are series. Penalties are set far above all prices."""
    start_up_cost: float = 0.0
    """The most that it can cost to have it run for even one kWh."""
    firm_supply_kw: float = 0.0
    """What it can give for as long as it is needed."""
    supply_price: float | None = None
    """The price per kWh of that supply."""
    storage: Storage | None = None


class Asset(WithSeries):
    serves_vehicles: ClassVar[bool] = False
    """Whether [[chargers]] may name it as their fleet."""

    name: Name
    """Unique within the site. Schedules and states use it."""
    circuit: Name | None = None
    """The circuit that it hangs on. When absent: the connection."""

    @property
    def data_sheet(self) -> DataSheet:
        return DataSheet()

    @property
    def may_be_moved(self) -> bool:
        """Whether a portfolio may move its demand to another site."""
        return False

    def faults(self, weather: Weather, *, is_placed: bool) -> Iterable[str]:
        """What its keys lack at a site with this weather, and with or without a latitude and a longitude."""
        return ()


class Uncertain(Asset):
    """An asset whose day is not known ahead."""

    deviation: Deviation = None
    """Share of the forecast by which it may be wrong. When absent, learned, or 0 with no history."""
    budget_hours: NonNegative | None = None
    """Hours of a day in which it may sit at either bound of its band. When absent, learned, or 6 with no history."""


class ForecastAsset(Uncertain):
    """An asset whose power is given and not decided, and so has to be forecast: a load, or a `Renewable`."""

    sign: ClassVar[int] = 1
    """The sign of its power in a schedule. Its forecast and its meter are positive either way."""
    follows_the_sun: ClassVar[bool] = False

    forecast_kw: Power = None
    """A forecast that you supply. When absent, it is learned from measured_kw."""
    measured_kw: Power = None
    """Its meter, with positive values. Forecasts learn from it, and backtests replay it."""

    @property
    def is_load(self) -> bool:
        """Whether it consumes power. PV and wind give it."""
        return self.sign > 0

    @property
    def has_power_series(self) -> bool:
        return self.forecast_kw is not None or self.measured_kw is not None


class Renewable(ForecastAsset):
    sign: ClassVar[int] = -1
    rating_key: ClassVar[str]
    """The key that gives `rating_kw`, for messages."""

    curtail_cost_per_kwh: NonNegative = 0.0
    """The cost of each kWh that is available and not used."""

    @property
    def rating_kw(self) -> float | None:
        """None if the site file does not say how large it is."""
        raise NotImplementedError

    @property
    def data_sheet(self) -> DataSheet:
        return DataSheet(highest_price=self.curtail_cost_per_kwh)
