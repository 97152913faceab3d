"""The assets of a site, as its file describes them. Units are in the key names; prices are per kWh."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from ...assets.fleet.demand_keys import Demand
from ...assets.fleet.ocpp_keys import OcppSettings
from .base import Clock, Count, Efficiency, Flag, Name, NonNegative, Number, Positive, Share, require
from .series import (
    Deviation,
    Fee,
    Irradiance,
    Limit,
    OptionalFee,
    OptionalLimit,
    OptionalPrice,
    Power,
    Price,
    SettledPower,
    SettledPrice,
    Temperature,
    WindSpeed,
    WithSeries,
)
from .sources import FileSessions


class Weather(WithSeries):
    irradiance: Irradiance = None
    """Forecast global horizontal irradiance, W/m²."""
    temperature: Temperature = None
    """Forecast air temperature, °C."""
    wind_speed: WindSpeed = None
    """Forecast wind speed at hub height, m/s."""
    measured_irradiance: Irradiance = None
    measured_temperature: Temperature = None
    measured_wind_speed: WindSpeed = None


class Imbalance(WithSeries):
    short_premium: NonNegative
    """Each kWh above the position costs this share of |import_price| more."""
    long_discount: NonNegative
    """Each kWh below the position costs this share of |import_price|."""
    gate_closure: Clock | None = None
    """From this local time on the day before, a published position is kept. When absent: while its day runs."""
    price: SettledPrice = None
    """The real imbalance price. Settlement uses it in place of the premiums; plans never read it."""


class Grid(WithSeries):
    import_limit_kw: Limit
    """0, with no prices, is an islanded site."""
    export_limit_kw: Limit = 0.0
    import_price: Price = 0.0
    """Required unless the site is islanded."""
    export_price: Price = 0.0
    price_deviation: NonNegative = 0.0
    """Share of |price| by which both prices may be wrong; used by `interval`."""
    peak_price_per_kw: NonNegative = 0.0
    """On the rise of the month's highest import."""
    peak_so_far_kw: NonNegative | None = None
    """The running month's highest import so far; not used in a later month. When absent, taken from the store."""
    import_ramp_kw_per_hour: Positive | None = None
    """How fast import may rise or fall."""
    measured_kw: SettledPower = None
    """The connection's meter, with import positive and export negative. Settlement bills it; plans never read it."""
    imbalance: Imbalance | None = None
    """Present only if the site commits to a day-ahead position."""

    @model_validator(mode="after")
    def _priced(self) -> Self:
        priced = "import_price" in self.model_fields_set or self.import_limit_kw == 0
        require((priced, "import_price is missing. Give it, or set import_limit_kw = 0 for an islanded site."))
        return self


class Asset(WithSeries):
    name: Name


class Uncertain(Asset):
    deviation: Deviation = None
    """Share of the forecast by which it may be wrong. When absent, learned, or 0 with no history."""
    budget_hours: NonNegative | None = None
    """Hours in which it may sit at either bound. When absent, learned, or 6 with no history."""


class ForecastAsset(Uncertain):
    forecast_kw: Power = None
    """When absent, learned from measured_kw."""
    measured_kw: Power = None

    @property
    def has_power_series(self) -> bool:
        return self.forecast_kw is not None or self.measured_kw is not None


class Load(ForecastAsset):
    @model_validator(mode="after")
    def _has_data(self) -> Self:
        require((self.has_power_series, "give forecast_kw, measured_kw or both."))
        return self


class Renewable(ForecastAsset):
    curtail_cost_per_kwh: NonNegative = 0.0


class Pv(Renewable):
    peak_kw: Positive | None = None
    """Rating at 1,000 W/m² and 25 °C. With it, power is worked out from [weather] where no series gives it."""
    efficiency: Efficiency = 0.9
    """What is left after wiring, dirt and the inverter."""
    temperature_coefficient: Annotated[Number, Field(ge=-0.02, le=0)] = -0.004
    """Change of power per kelvin."""
    tilt: Annotated[Number, Field(ge=0, le=90)] = 0.0
    """Degrees from horizontal. Above 0 it needs the site's latitude and longitude."""
    azimuth: Annotated[Number, Field(ge=0, le=360)] = 180.0
    """Degrees from north; 180 faces south."""


class Wind(Renewable):
    power_curve: Annotated[tuple[tuple[NonNegative, NonNegative], ...], Field(min_length=2)] | None = None
    """Pairs of m/s and kW, joined by straight lines; zero outside. Applied to [weather]'s wind speed."""

    @model_validator(mode="after")
    def _curve_in_order(self) -> Self:
        speeds = [speed for speed, _ in self.power_curve or ()]
        require((speeds == sorted(set(speeds)), "power_curve must list its wind speeds in rising order."))
        return self


class Battery(Asset):
    capacity_kwh: Positive
    charge_kw: NonNegative
    discharge_kw: NonNegative
    charge_efficiency: Efficiency = 0.95
    discharge_efficiency: Efficiency = 0.95
    soc_initial: Share = 0.5
    """At the start of the day, unless the store knows better."""
    soc_min: Share = 0.0
    soc_max: Share = 1.0
    soc_final: Share | None = None
    """At least this at midnight and at the horizon's end. Default: soc_initial, where that sets no new peak."""
    wear_per_kwh: NonNegative = 0.0
    """On energy into and out of the cells."""

    @property
    def final_kwh(self) -> float:
        soc = self.soc_initial if self.soc_final is None else self.soc_final
        return self.capacity_kwh * min(max(soc, self.soc_min), self.soc_max)

    @model_validator(mode="after")
    def _bounds_in_order(self) -> Self:
        require(
            (self.soc_min <= self.soc_max, f"soc_min {self.soc_min:g} is above soc_max {self.soc_max:g}. Lower it."),
            ((self.soc_final or 0) <= self.soc_max, f"soc_final is above soc_max {self.soc_max:g}. Lower it."),
        )
        return self


class Generator(Asset):
    min_kw: NonNegative = 0.0
    max_kw: Positive
    cost_per_kwh: NonNegative
    cost_per_hour: NonNegative = 0.0
    """While it is on."""
    quadratic_cost_per_kw2h: NonNegative = 0.0
    """An hour at P kW costs this × P² more."""
    must_run: Flag = False
    """Whether it is never switched off."""
    start_cost: NonNegative = 0.0
    stop_cost: NonNegative = 0.0
    min_up_hours: NonNegative = 0.0
    min_down_hours: NonNegative = 0.0
    ramp_up_kw_per_hour: Positive | None = None
    """Ramps do not apply to a start or a stop."""
    ramp_down_kw_per_hour: Positive | None = None
    up_cost_per_kwh: NonNegative | None = None
    """The whole price of each kWh above the planned output, fuel included."""
    down_cost_per_kwh: Number | None = None
    """The whole price of each kWh below it; negative if the fuel saved outweighs the penalty."""
    on_for_hours: NonNegative | None = None
    """How long it has run when the day starts. With neither this nor off_for_hours, it has been off for long."""
    off_for_hours: NonNegative | None = None
    initial_kw: NonNegative | None = None
    """Its output when the day starts, for the first ramp."""

    def marginal_cost(self, kw: float) -> float:
        return self.cost_per_kwh + 2 * self.quadratic_cost_per_kw2h * kw

    @property
    def regulation(self) -> tuple[float, float] | None:
        """The prices of leaving the planned output, up and down. One that is not given is the fuel alone."""
        up, down = self.up_cost_per_kwh, self.down_cost_per_kwh
        if up is None and down is None:
            return None
        return (
            self.marginal_cost(self.max_kw) if up is None else up,
            -self.marginal_cost(self.min_kw) if down is None else down,
        )

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        dearest, cheapest = self.marginal_cost(self.max_kw), self.marginal_cost(self.min_kw)
        up, down = self.regulation or (dearest, -cheapest)
        running = self.on_for_hours is not None
        require(
            (self.min_kw <= self.max_kw, f"min_kw {self.min_kw:g} is above max_kw {self.max_kw:g}. Lower it."),
            (up >= dearest - 1e-9, f"up_cost_per_kwh includes fuel, so it must be at least {dearest:g}."),
            (down >= -cheapest - 1e-9, f"down_cost_per_kwh cannot save more than the fuel. Use {-cheapest:g} or more."),
            (not running or self.off_for_hours is None, "give on_for_hours or off_for_hours, not both."),
            (
                self.initial_kw is None or (running and self.min_kw <= self.initial_kw <= self.max_kw),
                "initial_kw needs on_for_hours, and must lie between min_kw and max_kw.",
            ),
        )
        return self


class ShiftableLoad(Asset):
    preferred_kw: Limit
    """Its energy in each day is fixed; only the timing moves."""
    min_kw: Limit = 0.0
    max_kw: Limit
    shift_cost_per_kwh: NonNegative = 0.0
    """On |actual − preferred|, so a moved kWh pays at both ends."""

    @model_validator(mode="after")
    def _bounds_in_order(self) -> Self:
        if isinstance(self.min_kw, float) and isinstance(self.max_kw, float):
            require((self.min_kw <= self.max_kw, f"min_kw {self.min_kw:g} is above max_kw {self.max_kw:g}. Lower it."))
        return self


class Fleet(Uncertain):
    charger_kw: Positive
    charge_efficiency: Efficiency = 1.0
    min_charge_kw: NonNegative = 0.0
    """A charger gives zero or at least this."""
    limit_kw: OptionalLimit = None
    """Shared by all its chargers, in either direction."""
    chargers: Count | None = None
    """How many there are; bounds the load that a portfolio may move here."""
    booked: FileSessions | None = None
    """Sessions known in advance."""
    history: FileSessions | None = None
    """Past sessions, from which the unknown ones are drawn."""
    demand: Demand | None = None
    """A model to draw the unknown sessions from instead."""
    demand_stream: Annotated[int, Field(strict=True, ge=0)] | None = None
    """Draws of different streams are independent. When absent: 0, or in a portfolio the lowest that is free."""
    discharge_kw: NonNegative = 0.0
    discharge_efficiency: Efficiency = 1.0
    discharge_above_soc: Share = 0.0
    """A vehicle feeds in only down to this."""
    discharge_fee_per_kwh: Fee = 0.0
    """Paid to the driver on what is fed in."""
    charge_window: tuple[Clock, Clock] | None = None
    """Orderly charging: vehicles that are not rated charge only from the first clock time to the second."""
    discharge_window: tuple[Clock, Clock] | None = None
    compensation_price: OptionalFee = None
    """Drivers are paid for waiting: at most what charging at once would cost at this price."""
    shift_fee_per_kwh: OptionalFee = None
    """Paid on each kWh that is moved from the power planned tonight, half at each end."""
    sell_price_per_kwh: OptionalPrice = None
    """What drivers pay per metered kWh."""
    may_decline: Flag = False
    """Whether sold charging may be declined when it does not pay."""
    ocpp: OcppSettings | None = None
    """With this table, its chargers get charging profiles."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        require(
            (
                self.min_charge_kw <= self.charger_kw,
                f"min_charge_kw is above charger_kw {self.charger_kw:g}. Lower it.",
            ),
            (self.history is None or self.demand is None, "give history or demand, not both."),
            (self.sell_price_per_kwh is not None or not self.may_decline, "may_decline needs sell_price_per_kwh."),
        )
        return self
