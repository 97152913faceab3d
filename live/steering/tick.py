"""Shows the site to the guard, and acts on its answer."""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass

import numpy as np

from ...models.assets.battery.keys import Battery
from ...models.assets.fleet.keys import Fleet
from ...models.control.guard.commands import Commands
from ...models.control.guard.orders import Orders
from ...models.control.guard.tick import guard
from ...models.control.guard.view import Limits, View
from ...models.core.arrays import Flags, Floats
from ...models.core.schema.site import Site
from ...models.core.tolerances import SOLVER_NOISE
from ..chargers.ledger import Ledger
from ..plant import PlantSample
from ..records.metering import Metering
from .devices import devices_of
from .flows import Flows, Gauge
from .granting import Room, grant, granted_amps, with_idle_closed
from .known import Known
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
        self._gauge = Gauge(site, ledger, has_grid_meter=has_grid_meter)
        self._fleets = {fleet.name: fleet for fleet in site.of(Fleet)}
        self.last: Tick | None = None

    def tick(
        self,
        known: Known,
        sample: PlantSample,
        orders: Orders | None,
        expected_kw: Mapping[str, float],
        unsteered: Collection[str],
    ) -> Tick:
        """`expected_kw` is for the assets that nothing measures. The `unsteered` batteries count as load."""
        now, metering = self._ledger.clock.now(), self._metering
        standing = Standing.of(self._ledger, now)
        flows = self._gauge.read(now, known, standing, sample, expected_kw)
        metering.add(now, flows.measured_kw, flows.import_kw, flows.unsteered_kw)
        batteries = [one for one in self._site.of(Battery) if one.name in sample.batteries.keys() - set(unsteered)]
        batteries = [] if flows.meter_is_silent else batteries
        battery_weights = flows.weights_of([battery.name for battery in batteries])
        drawn_kw = np.array([sample.batteries[battery.name].kw for battery in batteries])
        beside = flows.beside - battery_weights @ drawn_kw

        steered = np.flatnonzero(standing.is_steered)
        fixed_amps = np.where(standing.is_fixed, standing.reserved_amps, 0.0)
        weights = flows.weights * standing.kw_per_amp
        devices = devices_of(self._ledger, self._fleets, standing, flows.connectors, batteries, sample, now)
        view = View(
            now,
            devices,
            Limits(
                np.hstack([flows.weights[:, steered], battery_weights]),
                beside + weights @ fixed_amps,
                flows.lowest,
                flows.highest,
            ),
            # The guard takes the other load to be the import less what its devices draw.
            flows.balance_kw + float(devices.drawn_kw[: len(steered)].sum() - standing.drawn_kw[steered].sum()),
            {minutes: kwh for minutes, window in metering.demand.items() if (kwh := window.kwh) is not None},
            metering.utc_offset_seconds(now),
            _DELAY_SECONDS,
        )
        commands = guard(orders, view, self.last.commands if self.last else None)
        battery_kw = commands.kw[len(steered) :]

        target_amps = np.where(standing.mode == Mode.DISOBEYS, standing.limit_amps, standing.safe_amps)
        if not flows.meter_is_silent:
            target_amps[steered] = flows.connectors[steered].amps(commands.kw[: len(steered)])
        free = flows.highest - beside
        room = Room(
            weights, free - battery_weights @ battery_kw, free - battery_weights @ np.maximum(battery_kw, drawn_kw)
        )
        counted_amps = np.where(standing.is_steered, target_amps, fixed_amps)
        needs_battery = Room(weights, free - battery_weights @ np.maximum(battery_kw, 0.0), free).overloaded(
            counted_amps
        )
        granted = self._grant(
            now, standing, flows, room, target_amps, counted_amps, needs_battery & (battery_kw < 0).any()
        )

        # A battery, too, takes more only once the vehicles have come down.
        spare = free - weights @ np.maximum(standing.most_amps, granted) - battery_weights @ drawn_kw
        set_kw = {}
        for battery, kw, now_kw, column in zip(batteries, battery_kw, drawn_kw, battery_weights.T, strict=True):
            more_kw = min(kw - now_kw, max(np.min(spare[column > 0] / column[column > 0]), 0.0))
            spare = spare - column * max(more_kw, 0.0)
            set_kw[battery.name] = float(now_kw + more_kw)
        step_amps = np.maximum(flows.connectors.step_amps, np.where(target_amps > 0, 0.0, flows.connectors.min_amps))
        is_at_limit = room.overloaded(counted_amps + standing.is_steered * (step_amps + SOLVER_NOISE))
        self.last = Tick(now, standing, flows, commands, target_amps, granted, is_at_limit, set_kw)
        return self.last

    def _grant(
        self,
        now: float,
        standing: Standing,
        flows: Flows,
        room: Room,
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
        amps = granted_amps(target_amps, counted_amps, standing, flows.connectors.min_amps, room)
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
