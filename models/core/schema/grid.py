"""The site's wiring: the connection with what it costs, and the inverters behind it."""

from collections import Counter
from functools import cache
from typing import Annotated, Self

from pydantic import Field, model_validator

from .base import Clock, Count, Name, NonNegative, Positive, Table, require
from .demand_charges import DemandCharge
from .energy_tiers import EnergyTier
from .series import Limit, OptionalCurrentLimit, Price, SettledPower, SettledPrice, WithSeries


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
    """The most that the site may draw. 0, with no prices, is an islanded site."""
    export_limit_kw: Limit = 0.0
    """The most that the site may feed in."""
    limit_amps: OptionalCurrentLimit = None
    """The most current on each phase of the connection, in either direction."""
    volts: Positive = 230.0
    """From phase to neutral, where the chargers hang: 120 at a US site with 208 V between phases."""
    import_price: Price = 0.0
    """Per kWh drawn. Required unless the site is islanded, or `tariff` names a [URDB rate](inputs.md#urdb-tariffs)."""
    export_price: Price = 0.0
    """Earned per kWh fed in."""
    price_deviation: NonNegative = 0.0
    """Share of |price| by which both prices may be wrong; used by `interval`."""
    peak_price_per_kw: NonNegative = 0.0
    """Short for one of `demand_charges`, named "peak": monthly, at all hours, and over one step."""
    peak_so_far_kw: NonNegative | None = None
    """The running month's highest import so far; not used in a later month. When absent, taken from the store."""
    demand_charges: tuple[DemandCharge, ...] = ()
    """They add up."""
    billing_day: Annotated[Count, Field(le=31)] = 1
    """The day of the month on which a bill begins. A month that is too short for it takes its last day."""
    fixed_per_month: NonNegative = 0.0
    """The fees that do not depend on use. Only `bill` counts them."""
    minimum_per_month: NonNegative = 0.0
    """The least that a bill comes to, with its fees. Only `bill` counts it."""
    energy_tiers: tuple[EnergyTier, ...] = ()
    """Changes to `import_price` for the higher parts of a billing period's import."""
    expected_monthly_kwh: NonNegative | None = None
    """A usual billing period's import. Plans use the price of the energy tier that it reaches."""
    expected_demand_kw: Positive | None = None
    """A usual billing period's billed demand. Plans need it for energy tiers with `per = "kw"`."""
    tariff_warnings: tuple[str, ...] = ()
    """What these keys leave out of the utility's tariff. `check`, `bill` and plans repeat each as a warning."""
    import_ramp_kw_per_hour: Positive | None = None
    """How fast import may rise or fall."""
    measured_kw: SettledPower = None
    """The connection's meter, with import positive and export negative. Settlement bills it; plans never read it."""
    imbalance: Imbalance | None = None
    """Present only if the site commits to a day-ahead position."""

    @property
    def peak_register(self) -> DemandCharge:
        """The charge that `peak_price_per_kw` is short for. Its peak is kept even where it has no price."""
        return _highest_step(self.peak_price_per_kw)

    @property
    def charges(self) -> tuple[DemandCharge, ...]:
        """All demand charges, however they were written."""
        return (self.peak_register, *self.demand_charges) if self.peak_price_per_kw else self.demand_charges

    @model_validator(mode="after")
    def _named_apart(self) -> Self:
        names = Counter(charge.name for charge in self.charges)
        remedy = 'Give each its own name; peak_price_per_kw takes "peak".'
        require(
            *((count == 1, f"{count} demand charges are named {name!r}. {remedy}") for name, count in names.items())
        )
        return self

    @model_validator(mode="after")
    def _priced(self) -> Self:
        priced = "import_price" in self.model_fields_set or self.import_limit_kw == 0
        require((priced, "import_price is missing. Give it, or set import_limit_kw = 0 for an islanded site."))
        return self


@cache
def _highest_step(price_per_kw: float) -> DemandCharge:
    return DemandCharge(name="peak", price_per_kw=price_per_kw)


class Inverter(Table):
    """A hybrid inverter: PV and batteries share its rating. Power that passes between them does not count."""

    name: Name
    """It must differ from every asset's name."""
    assets: Annotated[tuple[Name, ...], Field(min_length=1)]
    """The PV, wind and batteries behind it. Their power is given as it would be on its AC side."""
    limit_kw: Positive
    """The most that they can give to the site together."""
    charge_limit_kw: NonNegative | None = None
    """The most that they can take from the site together. Default: limit_kw."""
