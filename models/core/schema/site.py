"""A site, and a portfolio of sites."""

from collections import Counter
from collections.abc import Iterator
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import Field, model_validator

from .asset import Renewable, Storage, Uncertain
from .base import Name, NonNegative, Table, require
from .demands import Demands
from .grid import Grid, Inverter
from .live import Live
from .modbus import modbus_faults
from .operation import Operation, Timetable
from .series import WithSeries
from .settings import PlanSettings
from .sources import TimeOfUse
from .wiring import Charger, Circuit, charger_faults, circuit_faults, circuit_owner, hookup_faults

RESERVED_NAMES = ("grid", "weather", "imbalance", "surplus")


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
