"""Shows the site to the guard, and acts on its answer."""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace

import numpy as np

from ...models.assets.fleet.connectors import Connectors
from ...models.assets.fleet.keys import Fleet
from ...models.control.guard.commands import Commands
from ...models.control.guard.orders import Orders
from ...models.control.guard.tick import guard
from ...models.control.guard.view import Devices, Limits, View
from ...models.core.arrays import Flags, Floats
from ...models.core.schema.site import Site
from ...models.core.tolerances import SOLVER_NOISE
from ..chargers.ledger import Ledger
from ..plant import PlantSample
from ..records.metering import Metering
from .devices import devices_of
from .flows import FlowEstimator, Flows
from .granting import ConnectorRoom, grant, granted_amps, granted_battery_kw, with_idle_closed
from .known import KnownAhead
from .standing import Mode, Standing

_DELAY_SECONDS = 5.0
"""How long a vehicle may take to follow a lower limit, by IEC 61851."""
_BATTERY_HOLD_SECONDS = 60.0
"""A limit that a fuse bears only while a battery discharges lasts no longer than the battery's usual revert timer."""


@dataclass(frozen=True, eq=False)
class Tick:
    """What one tick has seen and decided. Arrays are by connector."""

    time: float
    standing: Standing
    flows: Flows
    commands: Commands
    target_amps: Floats
    granted_amps: Floats
    is_at_limit: Flags
    battery_kw: Mapping[str, float]


class Steering:
    def __init__(self, site: Site, ledger: Ledger, metering: Metering, *, has_grid_meter: bool) -> None:
        self._site, self._ledger, self._metering = site, ledger, metering
        self._estimator = FlowEstimator(site, ledger, has_grid_meter=has_grid_meter)
        self._fleets = {fleet.name: fleet for fleet in site.of(Fleet)}
        self.last: Tick | None = None

    def tick(
        self,
        known: KnownAhead,
        sample: PlantSample,
        orders: Orders | None,
        expected_kw: Mapping[str, float],
        unsteered: Collection[str],
    ) -> Tick:
        """`expected_kw` is for the assets that nothing measures. The `unsteered` batteries count as load."""
        now = self._ledger.clock.now()
        standing = Standing.of(self._ledger, now)
        flows = self._estimator.read(now, known, standing, sample, expected_kw)
        self._metering.add(now, flows.measured_kw, flows.import_kw, flows.unsteered_kw)
        names = () if flows.meter_is_silent else sample.batteries.keys() - set(unsteered)
        batteries = [battery for battery in self._site.storages if battery.name in names]
        battery_weights = flows.weights_of([battery.name for battery in batteries])
        drawn_kw = np.array([sample.batteries[battery.name].kw for battery in batteries])
        beside = flows.beside - battery_weights @ drawn_kw

        devices = devices_of(self._ledger, self._fleets, standing, flows.connectors, batteries, sample, now)
        view = self._view(now, standing, flows, devices, battery_weights, beside)
        commands = guard(orders, view, self.last.commands if self.last else None)
        vehicle_kw, battery_kw = commands.kw[commands.is_vehicle], commands.kw[~commands.is_vehicle]
        target_amps = np.where(standing.mode == Mode.DISOBEYS, standing.limit_amps, standing.safe_amps)
        if not flows.meter_is_silent:
            target_amps[standing.is_steered] = flows.connectors[standing.is_steered].amps(vehicle_kw)

        # The guard has said where each device is to go. What follows lets none rise before the others have come down.
        free = flows.highest - beside
        room = ConnectorRoom(
            flows.weights * standing.kw_per_amp,
            free=free - battery_weights @ battery_kw,
            free_now=free - battery_weights @ np.maximum(battery_kw, drawn_kw),
        )
        counted_amps = np.where(standing.is_steered, target_amps, standing.fixed_amps)
        unaided = replace(room, free=free - battery_weights @ np.maximum(battery_kw, 0.0))
        needs_battery = unaided.overloaded(counted_amps) & (battery_kw < 0).any()
        granted = self._grant(now, standing, flows, room, target_amps, counted_amps, needs_battery)
        spare = free - room.weights @ np.maximum(standing.most_amps, granted)
        granted_kw = granted_battery_kw(battery_kw, drawn_kw, battery_weights, spare)

        next_step_amps = np.where(target_amps > 0, flows.connectors.step_amps, flows.connectors.min_amps)
        is_at_limit = room.overloaded(counted_amps + standing.is_steered * (next_step_amps + SOLVER_NOISE))
        set_kw = {battery.name: kw for battery, kw in zip(batteries, granted_kw, strict=True)}
        self.last = Tick(now, standing, flows, commands, target_amps, granted, is_at_limit, set_kw)
        return self.last

    def _view(
        self, now: float, standing: Standing, flows: Flows, devices: Devices, battery_weights: Floats, beside: Floats
    ) -> View:
        is_steered, batteries = standing.is_steered, battery_weights.shape[1]
        ratings = flows.connectors[is_steered]
        no_amps = np.full(batteries, np.nan)
        connectors = Connectors(
            np.append(ratings.kw_per_amp, no_amps),
            np.append(ratings.min_amps, no_amps),
            np.append(ratings.step_amps, no_amps),
            np.append(ratings.most_kw, np.full(batteries, np.inf)),
        )
        weights = np.hstack([flows.weights[:, is_steered], battery_weights])
        other = beside + flows.weights @ (standing.fixed_amps * standing.kw_per_amp)
        # The guard takes the other load to be the import less what its devices seem to draw.
        seeming_kw = float(devices.drawn_kw[: is_steered.sum()].sum() - standing.drawn_kw[is_steered].sum())
        return View(
            now,
            devices,
            Limits(weights, other, flows.lowest, flows.highest, connectors if self._site.chargers else None),
            flows.balance_kw + seeming_kw,
            {minutes: kwh for minutes, window in self._metering.demand.items() if (kwh := window.kwh) is not None},
            self._metering.utc_offset_seconds(now),
            _DELAY_SECONDS,
        )

    def _grant(
        self,
        now: float,
        standing: Standing,
        flows: Flows,
        room: ConnectorRoom,
        target_amps: Floats,
        counted_amps: Floats,
        needs_battery: Flags,
    ) -> Floats:
        connectors, is_idle = self._ledger.connectors, standing.mode == Mode.IDLE
        stays_closed = np.array([connector.stays_closed(now) for _, connector in connectors], dtype=bool)
        counted_amps, to_close = with_idle_closed(counted_amps, standing, stays_closed, room)
        # One that is no longer needed opens by itself, when its limit ends.
        lapses = is_idle & ~to_close & (standing.limit_amps < standing.safe_amps)
        target_amps = np.where(to_close | lapses, 0.0, target_amps)
        amps = granted_amps(target_amps, counted_amps, standing, flows.connectors, room)
        for column, (charger, connector) in enumerate(connectors):
            profile = connector.profile
            if not charger.is_online:
                continue
            if lapses[column] and not (profile.is_stale or profile.unanswered):
                connector.want(None, now)
            else:
                grant(connector, float(amps[column]), now, _BATTERY_HOLD_SECONDS if needs_battery[column] else math.inf)
            if connector.due(now) or connector.meter_is_due(now):
                charger.has_work.set()
        return amps
