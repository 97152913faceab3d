"""Parameters of the demand models. A default is the paper's value unless its description says "assumed"."""

from itertools import pairwise
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, Discriminator, Field, Tag, model_validator

from ...core.schema.base import Count, NonNegative, Number, Positive, Share, Table, require

_SHARES_TOLERANCE = 1e-3
"""How far shares may be from a sum of 1. Those that are copied from a printed table are rounded."""


def _sums_to_one(total: float, what: str) -> tuple[bool, str]:
    return abs(total - 1) <= _SHARES_TOLERANCE, f"{what} sum to {total:g}. Make them sum to 1."


def _whole_day(shares: tuple[float, ...]) -> tuple[float, ...]:
    require(
        (len(shares) == 24, f"has {len(shares)} values. Give 24, one for each hour from midnight."),
        _sums_to_one(sum(shares), "the shares"),
    )
    return shares


def _rising(km: tuple[float, ...]) -> tuple[float, ...]:
    require((all(a < b for a, b in pairwise(km)), "must rise along the road. Sort it, and give no place twice."))
    return km


HourlyShares = Annotated[tuple[Share, ...], AfterValidator(_whole_day)]
Places = Annotated[tuple[NonNegative, ...], Field(min_length=1), AfterValidator(_rising)]
Hour = Annotated[Number, Field(ge=0, le=24)]
Spread = Annotated[Number, Field(ge=0, le=12)]
Vehicles = Annotated[Count, Field(le=100_000)]

DAYTIME_TRAFFIC = (
    *(0.008, 0.005, 0.004, 0.004, 0.007, 0.016, 0.035, 0.060, 0.065, 0.058, 0.056, 0.060),
    *(0.064, 0.062, 0.065, 0.072, 0.078, 0.080, 0.064, 0.046, 0.034, 0.026, 0.019, 0.012),
)
"""An assumed share of the day's trips in each hour. The papers show theirs only as figures."""


class Modes(Table):
    """The share of the vehicles in each charging mode (Wang 2022, section 2.2.1)."""

    rated: Share = 0.0
    """Charge at full power from arrival."""
    adjustable: Share = 0.0
    """Let the plan choose when they charge."""
    v2g: Share = 0.0
    """May also feed in."""

    @model_validator(mode="after")
    def _whole(self) -> Self:
        require(_sums_to_one(self.rated + self.adjustable + self.v2g, "rated, adjustable and v2g"))
        return self


class Commuters(Table):
    """Private cars that come home once a day and stay until morning (Song 2026, section 2.2)."""

    model: Literal["commuters"]
    vehicles: Vehicles = 100
    """How many cars come in a day. Assumed."""
    capacity_kwh: Positive = 30.0
    """The size of each car's battery."""
    consumption_kwh_per_km: Positive = 0.2
    """What a car takes from its battery for each kilometre."""
    log_km_mean: Annotated[Number, Field(le=10)] = 3.2
    """μ_D: the mean of the natural logarithm of a day's kilometres."""
    log_km_sd: Annotated[Number, Field(ge=0, le=5)] = 0.88
    """δ_D: its standard deviation."""
    arrival_hour: Hour = 17.47
    """μ_t: the mean clock time of coming home. The normal distribution wraps round midnight."""
    arrival_sd_hours: Spread = 3.41
    """σ_t: its standard deviation."""
    departure_hour: Hour = 8.0
    """The mean clock time of leaving. A car leaves when the clock next shows the time drawn for it."""
    departure_sd_hours: Spread = 0.5
    """Its standard deviation. Assumed."""
    soc_target: Annotated[Share, Field(gt=0)] = 1.0
    """The state of charge that a car set out with, and wants back. Assumed."""
    modes: Modes = Modes(v2g=1.0)
    """The share of the cars in each charging mode. Default: all are V2G."""


class Workplace(Table):
    """Cars that stay for a working day (Wang 2023, Table 1)."""

    model: Literal["workplace"]
    vehicles: Vehicles = 100
    """How many cars come in a day."""
    capacity_kwh: Positive = 60.0
    """The size of each car's battery."""
    arrival_hour: Hour = 8.0
    """The mean clock time of arrival."""
    arrival_sd_hours: Spread = 1.0
    """Its standard deviation."""
    departure_hour: Annotated[Number, Field(ge=0, le=48)] = 18.0
    """The mean clock time of departure; above 24 for the next day."""
    departure_sd_hours: Spread = 1.0
    """Its standard deviation."""
    soc_arrival: Share = 0.4
    """The mean state of charge on arrival."""
    soc_arrival_sd: Share = 0.03
    """Its standard deviation."""
    soc_target: Share = 0.9
    """The state of charge that a car wants to leave with."""
    modes: Modes = Modes(v2g=1.0)
    """The share of the cars in each charging mode. Default: all are V2G."""

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        require(
            (
                self.departure_hour > self.arrival_hour,
                f"departure_hour {self.departure_hour:g} is not after arrival_hour {self.arrival_hour:g}. "
                "For the next day, add 24.",
            ),
            (
                self.soc_arrival <= self.soc_target,
                f"soc_arrival {self.soc_arrival:g} is above soc_target {self.soc_target:g}. Lower it.",
            ),
        )
        return self


class Station(Table):
    """One kind of charger at a public station (Tostado-Véliz 2022, section 4). The defaults are its fast chargers."""

    model: Literal["station"]
    visits: Annotated[Number, Field(ge=0, le=10_000)] = 30.0
    """μ^EV: the mean number of drivers who come in a day."""
    visits_sd: Annotated[Number, Field(ge=0, le=10_000)] = 5.0
    """σ^EV: its standard deviation."""
    duration_minutes: Annotated[Number, Field(gt=0, le=1440)] = 30.0
    """μ^T: the mean charging time, before times below shortest_minutes are ruled out."""
    duration_sd_minutes: Annotated[Number, Field(ge=0, le=1440)] = 15.0
    """σ^T: its standard deviation. The default is one of the paper's steps."""
    shortest_minutes: Positive = 7.5
    """The shortest charging time. The paper rules out times that round to no step."""
    hourly_shares: HourlyShares = DAYTIME_TRAFFIC
    """The share of the arrivals in each clock hour. Assumed."""
    full_charge_share: Share = 0.5
    """The share of drivers who charge until full, and so taper. Assumed."""
    taper_share: Share = 0.4
    """The last share of a full charge's time, in which power falls to zero. Assumed."""

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        require(
            (
                self.shortest_minutes <= self.duration_minutes,
                f"shortest_minutes {self.shortest_minutes:g} is above duration_minutes "
                f"{self.duration_minutes:g}. Lower it.",
            )
        )
        return self


class Highway(Table):
    """One service area on one carriageway of a toll road (Zhu 2026, section 3.2 and Tables 1, 3 and 4)."""

    model: Literal["highway"]
    area: Count
    """Which of area_km this fleet is, from 1. Every other key describes the whole road."""
    vehicles: Vehicles = 2000
    """Electric vehicles that enter the road in a day. Assumed."""
    toll_km: Places = (0.0, 160.0, 320.0, 480.0, 640.0)
    """The places of the toll stations, where vehicles enter and leave."""
    area_km: Places = (40.0, 80.0, 120.0, 200.0, 240.0, 280.0, 360.0, 400.0, 440.0, 520.0, 560.0, 600.0)
    """The places of the service areas along the road."""
    piles: tuple[Count, ...] = (5, 7, 13, 14, 11, 20, 16, 14, 17, 12, 10, 10)
    """Chargers at each area."""
    trips: tuple[tuple[Share, ...], ...] = (
        (0.0, 0.13, 0.07, 0.05, 0.02),
        (0.0, 0.0, 0.22, 0.08, 0.04),
        (0.0, 0.0, 0.0, 0.18, 0.09),
        (0.0, 0.0, 0.0, 0.0, 0.12),
        (0.0, 0.0, 0.0, 0.0, 0.0),
    )
    """The origin-destination matrix: the share of vehicles from each toll station (row) to each later one."""
    hourly_shares: HourlyShares = DAYTIME_TRAFFIC
    """The share of vehicles that enter in each clock hour. Assumed."""
    speed_km_per_hour: Positive = 100.0
    """The speed of every vehicle. Assumed."""
    capacity_kwh: Positive = 55.0
    """The size of each vehicle's battery."""
    consumption_kwh_per_km: Positive = 0.15
    """What a vehicle takes from its battery for each kilometre, on average."""
    consumption_sd: Share = 0.1
    """The standard deviation of ξ, each vehicle's factor on consumption."""
    prepared_share: Share = 0.3
    """The share of vehicles that enter with soc_prepared."""
    soc_prepared: Share = 0.9
    """The state of charge of a vehicle that was charged for the trip."""
    soc_entry: Share = 0.7
    """The mean state of charge with which the others enter."""
    soc_entry_sd: Share = 0.1
    """Its standard deviation."""
    soc_target: Annotated[Share, Field(gt=0)] = 1.0
    """The state of charge at which charging stops."""
    patience_minutes: NonNegative | None = None
    """A driver above 30% drives on rather than wait longer than this. When absent, all wait, as in the paper."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        areas, tolls = len(self.area_km), len(self.toll_km)
        require(
            (self.area <= areas, f"area is {self.area}, but area_km has {areas} areas. Use 1 to {areas}."),
            (len(self.piles) == areas, f"piles has {len(self.piles)} values for {areas} areas. Give one for each."),
            (
                self.toll_km[0] < self.area_km[0] and self.area_km[-1] < self.toll_km[-1],
                "area_km must lie between the first and the last of toll_km. Move the area or add a toll station.",
            ),
            (
                len(self.trips) == tolls and all(len(row) == tolls for row in self.trips),
                f"trips must have {tolls} rows of {tolls} shares, one for each of toll_km.",
            ),
            (
                not any(any(row[: origin + 1]) for origin, row in enumerate(self.trips)),
                "trips must run to a later toll station. Set the shares on and below the diagonal to 0.",
            ),
            _sums_to_one(sum(map(sum, self.trips)), "trips"),
        )
        return self


def _model(value: Any) -> str:
    return f"<{value.get('model') if isinstance(value, dict) else getattr(value, 'model', None)}>"


# Tags in angle brackets are left out of the place that an error names.
Demand = Annotated[
    Annotated[Commuters, Tag("<commuters>")]
    | Annotated[Workplace, Tag("<workplace>")]
    | Annotated[Station, Tag("<station>")]
    | Annotated[Highway, Tag("<highway>")],
    Discriminator(
        _model,
        custom_error_type="demand",
        custom_error_message='give a table with model = "commuters", "workplace", "station" or "highway"',
    ),
]
