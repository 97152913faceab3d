"""Sets aside the readings of a state that this site cannot have given, and says so."""

from __future__ import annotations

import datetime as dt
from collections.abc import Mapping

import numpy as np

from ..assets.files import readings_of
from ..assets.fleet.keys import Fleet
from ..assets.registry import KINDS, AnyKind
from ..core.problem import Problem
from ..core.schema.asset import ForecastAsset, Renewable
from ..core.schema.base import Table
from ..core.schema.demand_charges import Peaks
from ..core.schema.site import Site
from ..core.schema.state import State, VehicleState
from ..core.sessions import LONGEST_STAY_DAYS

METER_NOISE_KW = 1.0
"""An idle meter or inverter may read this far from zero."""
_OVERLOAD = 1.1
"""A connection may run at this multiple of its rating for a step."""
_IMPOSSIBLE = 3.0
"""Times a connection's limit. A limit may be only a contract's, so less than this is believed, to be safe."""
_BRIGHTEST = 1.5
"""Times a plant's rating. Cloud edges, cold and a second face add less than this."""
_STANDBY_SHARE = 0.1
"""Of a plant's highest forecast. A negative reading within this is its own consumption, and not a wrong sign."""


def can_be_a_peak(import_kw: float, limit_kw: float) -> bool:
    """A false peak would make the rest of the month's import look paid for, so the limit is read strictly here."""
    return import_kw <= _OVERLOAD * limit_kw + METER_NOISE_KW


def is_possible(grid_kw: float, limit_kw: float) -> bool:
    return abs(grid_kw) <= _IMPOSSIBLE * limit_kw + METER_NOISE_KW


def screened(day: Problem, state: State) -> tuple[State, list[str]]:
    """The state without its impossible readings, and a warning for each. `day` is the forecast for the state's day."""
    screen = _Screen(day)
    metered = {asset.name: asset for asset in day.site.forecast_assets}
    measured_kw = {
        name: kw if kw is None else screen.grid_kw(kw) if name == "grid" else screen.metered_kw(metered[name], kw)
        for name, kw in state.measured_kw.items()
    }
    changes: dict[str, object] = {"measured_kw": measured_kw}
    changes |= {kind.key: screen.readings(kind, readings_of(state, kind)) for kind in KINDS if kind.reading_table}
    if state.peak_so_far_kw is not None and not is_possible(state.peak_so_far_kw, screen.import_limit_kw):
        screen.set_aside("peak_so_far_kw", state.peak_so_far_kw, f"the connection has {screen.import_limit_kw:g} kW")
        changes["peak_so_far_kw"] = None
    if state.demand_peaks:
        changes["demand_peaks"] = screen.demand_peaks(state.demand_peaks)
    if state.vehicles:
        changes["vehicles"] = tuple(screen.vehicle(vehicle) for vehicle in state.vehicles)
    changed = {key: value for key, value in changes.items() if value != getattr(state, key)}
    return state.model_copy(update=changed), screen.warnings


def with_possible_departures(state: State) -> tuple[State, list[str]]:
    """A departure that is weeks away comes from a wrong clock. Such a vehicle counts as due to leave."""
    longest = dt.timedelta(LONGEST_STAY_DAYS)
    wrong = [
        vehicle for vehicle in state.vehicles or () if abs((vehicle.departure or state.time) - state.time) > longest
    ]
    if not wrong:
        return state, []
    vehicles = tuple(
        vehicle.model_copy(update={"departure": state.time}) if vehicle in wrong else vehicle
        for vehicle in state.vehicles or ()
    )
    return state.model_copy(update={"vehicles": vehicles}), [
        f'vehicles["{vehicle.session}"].departure is {vehicle.departure:%Y-%m-%d}, over {LONGEST_STAY_DAYS} days from '
        "now. It is set aside, so the vehicle may leave at any moment. Check the clock of what wrote it."
        for vehicle in wrong
    ]


class _Screen:
    def __init__(self, day: Problem) -> None:
        self.day = day
        self.warnings: list[str] = []
        self.import_limit_kw = float(day.known.grid.import_limit_kw.max())
        self.export_limit_kw = float(day.known.grid.export_limit_kw.max())

    def set_aside(self, place: str, value: float, cause: str) -> None:
        self.warnings.append(f"{place} is {value:g}, but {cause}. It is set aside. Check the device and its unit.")

    def readings(self, kind: AnyKind, readings: Mapping[str, Table]) -> dict[str, Table]:
        possible = dict(readings)
        for asset in (asset for asset in self.day.site.of(kind.table) if asset.name in readings):
            for key, cause in kind.impossible_readings(asset, readings[asset.name]).items():
                self.set_aside(f"{kind.key}.{asset.name}.{key}", getattr(readings[asset.name], key), cause)
                possible[asset.name] = possible[asset.name].model_copy(update={key: None})
        return possible

    def demand_peaks(self, by_name: Mapping[str, Peaks]) -> dict[str, Peaks]:
        site, possible = self.day.site, {}
        charges = {charge.name: charge for charge in site.grid.demand_charges}
        for name, peaks in by_name.items():
            if name not in charges:
                remedy = f"Use one of {', '.join(map(repr, charges))}." if charges else "Give peak_so_far_kw instead."
                self.warnings.append(
                    f"demand_peaks.{name}: grid.demand_charges has none so named. It is set aside. {remedy}"
                )
                continue
            window_kw = (peaks.window_kwh or 0.0) * 60 / charges[name].window(site.step_minutes)
            if is_possible(highest_kw := max(peaks.highest_kw, window_kw), self.import_limit_kw):
                possible[name] = peaks
            else:
                self.set_aside(f"demand_peaks.{name}", highest_kw, f"the connection has {self.import_limit_kw:g} kW")
        return possible

    def grid_kw(self, kw: float) -> float | None:
        # A site that may not export still has the wires for it.
        limit_kw = self.import_limit_kw if kw > 0 else max(self.import_limit_kw, self.export_limit_kw)
        if not is_possible(kw, limit_kw):
            self.set_aside("measured_kw.grid", kw, f"the connection has {limit_kw:g} kW")
            return None
        if not can_be_a_peak(kw, limit_kw):
            self.warnings.append(
                f"measured_kw.grid is {kw:g}, above the import limit of {limit_kw:g} kW. Control makes room for it, "
                "but does not count it as a peak that is paid for."
            )
        return kw

    def metered_kw(self, asset: ForecastAsset, kw: float) -> float | None:
        place = f"measured_kw.{asset.name}"
        if kw > (most_kw := self._most_kw(asset)):
            self.set_aside(place, kw, f"{asset.name} cannot reach more than about {most_kw:.0f} kW")
            return None
        if kw >= -METER_NOISE_KW:
            return max(kw, 0.0)
        highest_kw = float(self.day.forecast.power_kw[asset.name].max())
        if isinstance(asset, Renewable) and -kw <= _STANDBY_SHARE * highest_kw:
            self.warnings.append(f"{place} is {kw:g}, which is taken as its own consumption while it gives nothing.")
            return 0.0
        self.set_aside(place, kw, "load and generation are both given as positive")
        return None

    def vehicle(self, vehicle: VehicleState) -> VehicleState:
        charger_kw = next(fleet.charger_kw for fleet in self.day.site.of(Fleet) if fleet.name == vehicle.fleet)
        most_kwh = charger_kw * LONGEST_STAY_DAYS * 24
        too_long = most_kwh, f"no stay at {charger_kw:g} kW is that long"
        too_fast = _IMPOSSIBLE * charger_kw, f"its charger has {charger_kw:g} kW"
        limits = dict.fromkeys(("remaining_kwh", "delivered_kwh", "stated_energy_kwh"), too_long) | {
            "power_kw": too_fast
        }
        for key, (most, cause) in limits.items():
            if abs(value := getattr(vehicle, key) or 0.0) > most:
                self.set_aside(f'vehicles["{vehicle.session}"].{key}', value, cause)
                vehicle = vehicle.model_copy(update={key: None})
        return vehicle

    def _most_kw(self, asset: ForecastAsset) -> float:
        forecast_kw = float(self.day.forecast.power_kw[asset.name].max())
        if isinstance(asset, Renewable) and asset.rating_kw:
            return _BRIGHTEST * max(asset.rating_kw, forecast_kw)
        connection_kw = max(self.import_limit_kw, self.export_limit_kw)
        all_forecasts_kw = sum(float(np.max(kw)) for kw in self.day.forecast.power_kw.values())
        return _IMPOSSIBLE * (connection_kw + all_forecasts_kw + _on_site_supply_kw(self.day.site))


def _on_site_supply_kw(site: Site) -> float:
    return sum(max(storage.charge_kw, storage.discharge_kw) for storage in site.storages) + site.firm_supply_kw
