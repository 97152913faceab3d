"""A site, and a portfolio of sites."""

from collections import Counter
from collections.abc import Iterable, Iterator
from functools import cache
from typing import Annotated, Any, ClassVar, Literal, Self, TypeVar, get_args

from pydantic import Field, model_validator

from .asset import Asset, ForecastAsset, Renewable, Storage, Uncertain
from .base import Latitude, Longitude, Name, NonNegative, StepMinutes, Table, Zone, require
from .grid import Grid, Inverter
from .live import Live
from .modbus import modbus_faults
from .operation import Operation, Timetable
from .series import Measures, WithSeries
from .settings import PlanSettings
from .sources import FileSessions, Series, SeriesOrSum, TimeOfUse, terms_of
from .weather import Weather
from .wiring import Charger, Circuit, charger_faults, circuit_faults, circuit_owner, hookup_faults

AnAsset = TypeVar("AnAsset", bound=Asset)
RESERVED_NAMES = ("grid", "weather", "imbalance", "surplus")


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


class Site(Demands):
    """The keys of every site. `assets/files.py` adds a list for each kind of asset."""

    demands_table: ClassVar[type[Demands]]

    version: Literal[1] = 1
    """The format of the site file."""
    currency: Name = "EUR"
    """The currency of all prices and costs."""
    description: str = ""
    """Shown at the top of reports."""
    grid: Grid
    inverters: tuple[Inverter, ...] = ()
    circuits: tuple[Circuit, ...] = ()
    chargers: tuple[Charger, ...] = ()
    plan: PlanSettings = PlanSettings()
    operation: Operation = Operation()
    live: Live | None = None
    """With this table, `serve` runs the site's chargers, meters and batteries itself."""

    @property
    def demands(self) -> Demands:
        return self.demands_table.model_construct(
            **{key: getattr(self, key) for key in self.demands_table.model_fields}
        )

    @property
    def has_circuits(self) -> bool:
        """Whether any limit depends on where a vehicle stands or an asset hangs."""
        return bool(self.circuits) or self.grid.limit_amps is not None

    @property
    def storages(self) -> list[Storage]:
        return [storage for asset in self.assets if (storage := asset.data_sheet.storage)]

    @property
    def firm_supply_kw(self) -> float:
        return sum(asset.data_sheet.firm_supply_kw for asset in self.assets)

    def _tables_with_series(self) -> dict[str, WithSeries]:
        position = {"imbalance": self.grid.imbalance} if self.grid.imbalance else {}
        circuits = {circuit_owner(circuit.name): circuit for circuit in self.circuits}
        return {"grid": self.grid, **position, **super()._tables_with_series(), **circuits}

    def _wiring_faults(self) -> Iterator[str]:
        yield from circuit_faults(self.circuits, connection_has_amps=self.grid.limit_amps is not None)
        yield from charger_faults(self.chargers, [asset.name for asset in self.assets if asset.serves_vehicles])
        yield from hookup_faults(self.circuits, self.chargers, self.assets, self.inverters)

    def _inverter_faults(self) -> Iterator[str]:
        suitable = [*(source.name for source in self.renewables), *(storage.name for storage in self.storages)]
        taken = [*RESERVED_NAMES, *(asset.name for asset in self.assets)]
        remedy = f"Use any of {', '.join(suitable)}." if suitable else "Remove the inverter."
        for inverter in self.inverters:
            if inverter.name in taken:
                yield f"inverters: the name {inverter.name!r} is in use already. Give the inverter its own."
            taken.append(inverter.name)
            for name in (name for name in inverter.assets if name not in suitable):
                yield f"inverter {inverter.name!r}: the site has no PV, wind or battery named {name!r}. {remedy}"
        for name, count in Counter(name for inverter in self.inverters for name in inverter.assets).items():
            if count > 1:
                yield f"inverters: {name!r} is listed {count} times. An asset can be behind only one."

    def _modbus_faults(self) -> Iterator[str]:
        renewables, batteries = [one.name for one in self.renewables], [one.name for one in self.storages]
        return modbus_faults(self.live.modbus if self.live else (), renewables, batteries)

    def _holiday_faults(self) -> Iterator[str]:
        terms = [(key, term) for key, term, _ in (*self.terms(), *self.terms(afterwards=True))]
        for key, term in (*terms, *(("grid.energy_tiers", tier.price_change) for tier in self.grid.energy_tiers)):
            if isinstance(term, TimeOfUse) and term.has_holiday_table and self.holidays is None:
                yield (
                    f"{key}: it has a holiday table, but the site names no public holidays. "
                    'Set holidays at the top of the file, such as holidays = "US".'
                )

    @model_validator(mode="before")
    @classmethod
    def _guarded_when_live(cls, table: Any) -> Any:
        return _with_guard(table) if isinstance(table, dict) and table.get("live") is not None else table

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        names = Counter(asset.name for asset in self.assets)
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
            *((False, fault) for asset in self.assets for fault in asset.faults(self.weather, is_placed=placed)),
            *((False, fault) for fault in self._inverter_faults()),
            *((False, fault) for fault in self._wiring_faults()),
            *((False, fault) for fault in self._holiday_faults()),
            *((False, fault) for fault in self._modbus_faults()),
            *(
                (False, f"grid.demand_charges, {charge.name!r}: {fault}")
                for charge in self.grid.demand_charges
                for fault in charge.faults(self.step_minutes)
            ),
        )
        return self


def _with_guard(table: dict[str, Any]) -> dict[str, Any]:
    """With `plan.control.guard` true, unless it is given."""
    plan = table.get("plan", {})
    if isinstance(plan, dict) and isinstance(control := plan.get("control", {}), dict):
        return {**table, "plan": {**plan, "control": {"guard": True, **control}}}
    return table


class Shift(Table):
    between: tuple[Name, Name]
    """The names of the two sites. Load may move either way."""
    load: Name
    """A load or fleet of this name at both sites. Of a fleet, only rated sessions move."""
    max_kw: NonNegative
    """The most that may be moved in a step."""
    cost_per_kwh: NonNegative = 0.0
    """The cost of each kWh that is moved."""


class Portfolio(Table):
    """Sites that are planned together. A site file on its own is a portfolio of one."""

    version: Literal[1] = 1
    """The format of the portfolio file."""
    name: Name
    """The portfolio's name in the store and in reports."""
    description: str = ""
    """Shown at the top of reports."""
    sites: Annotated[tuple[Site, ...], Field(min_length=1)]
    """They must share one time zone, step length and currency."""
    shifts: tuple[Shift, ...] = ()
    plan: PlanSettings = PlanSettings()
    operation: Timetable = Timetable()

    @classmethod
    def of(cls, site: Site) -> Self:
        return cls(
            name=site.name, description=site.description, sites=(site,), plan=site.plan, operation=site.operation
        )

    @model_validator(mode="before")
    @classmethod
    def _guarded_when_all_are_live(cls, table: Any) -> Any:
        sites = table.get("sites") if isinstance(table, dict) else None
        are_live = isinstance(sites, list | tuple) and all(isinstance(site, Site) and site.live for site in sites)
        return _with_guard(table) if are_live else table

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
                    load = next((asset for asset in site.of(Uncertain) if asset.name == shift.load), None)
                    if load is None or isinstance(load, Renewable):
                        cause = f"site {name!r} has no load or fleet named {shift.load!r}"
                        rules.append((False, f"shifts[{number}].load: {cause}."))
                    else:
                        cause = "a fleet with may_decline cannot be moved"
                        rules.append((load.may_be_moved, f"shifts[{number}].load: {cause}."))
                        cause = f"charging that is moved has no charger, and {name!r} has circuits. Remove the shift"
                        is_wired = load.serves_vehicles and site.has_circuits
                        rules.append((not is_wired, f"shifts[{number}].load: {cause}."))
        require(*rules)
        return self
