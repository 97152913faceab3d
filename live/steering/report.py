"""The link's status, from its last tick."""

from collections.abc import Iterator
from typing import Literal

import numpy as np

from ...models.core.schema.site import Site
from ...models.core.tolerances import SOLVER_NOISE
from ..chargers.ledger import Ledger
from ..plant import PlantSample
from ..records.metering import Metering
from ..status import BatteryStatus, ConnectorStatus, ImportStatus, LimitStatus, LinkStatus, Reason
from .granting import DEAD_BAND_AMPS
from .standing import Mode
from .tick import Tick

_LAGGING_SECONDS = 60.0
"""A vehicle that has drawn clearly less than its limit for this long is shown as taking less."""


def status_of(site: Site, ledger: Ledger, metering: Metering, sample: PlantSample, tick: Tick) -> LinkStatus:
    orders, flows = tick.commands.orders, tick.flows
    level = min(orders.levels, key=lambda level: level.kw, default=None) if orders else None
    window = metering.demand.get(level.window_minutes) if level else None
    return LinkStatus(
        site.name,
        site.timezone,
        tick.time,
        ledger.live.watch_only,
        ImportStatus(
            flows.balance_kw if flows.import_kw is None else flows.import_kw,
            sample.grid is not None,
            level.kw if level else None,
            level.window_minutes if level else None,
            window.mean_kw if window else None,
        ),
        orders.until.timestamp() if orders else None,
        tuple(_connectors(site, ledger, tick)),
        tuple(_limits(tick)),
        tuple(
            BatteryStatus(name, one.kw, one.soc, tick.battery_kw.get(name)) for name, one in sample.batteries.items()
        ),
        tuple(sample.pv_kw.items()),
        ledger.faults.current(),
        tuple(ledger.sent),
    )


def _connectors(site: Site, ledger: Ledger, tick: Tick) -> Iterator[ConnectorStatus]:
    circuit_of = {asset.name: asset.circuit for asset in site.assets}
    device_of = tick.standing.is_steered.cumsum() - 1
    for column, (charger, connector) in enumerate(ledger.connectors):
        session, held = connector.session, connector.held()
        draw = connector.draw(tick.time) if session or charger.is_online else None
        yield ConnectorStatus(
            charger.id,
            connector.number,
            charger.keys.circuit or circuit_of[charger.keys.fleet],
            charger.is_online,
            connector.state,
            _reason(tick, column, int(device_of[column])),
            charger.model,
            charger.version,
            session.id if session else None,
            session.arrival if session else None,
            session.energy_kwh if session else 0.0,
            draw.kw if draw else None,
            draw.amps if draw else None,
            session.phases if session else None,
            connector.holding.amps_now(held, tick.time) if held else None,
        )


def _reason(tick: Tick, column: int, device: int) -> Reason:
    mode, commands, ratings = tick.standing.mode[column], tick.commands, tick.flows.connectors
    if mode in (Mode.DISOBEYS, Mode.REFUSES):
        return Reason.DISOBEYS
    if mode == Mode.SILENT:
        return Reason.SILENT
    if not tick.standing.has_vehicle[column]:
        return Reason.NO_VEHICLE
    if tick.flows.meter_is_silent:
        return Reason.SAFE
    if mode != Mode.STEERED or tick.granted_amps[column] <= tick.target_amps[column] - DEAD_BAND_AMPS:
        return Reason.WAITING
    if tick.time - commands.lagging_since[device] >= _LAGGING_SECONDS:
        return Reason.TAKES_LESS
    if commands.kw[device] >= ratings.most_kw[column] - SOLVER_NOISE:
        return Reason.FULL_POWER
    if commands.kw[device] >= commands.ranking.kw[device] - SOLVER_NOISE:
        return Reason.SET_POINT
    return Reason.LIMIT if tick.is_at_limit[column] or not commands.orders else Reason.LEVEL


def _limits(tick: Tick) -> Iterator[LimitStatus]:
    """A phase may have several bounds, of which the highest is shown."""
    flows, standing = tick.flows, tick.standing
    amps = np.where(standing.is_fixed, standing.fixed_amps, tick.granted_amps)
    offered = flows.beside + flows.weights @ (amps * standing.kw_per_amp)
    shown: dict[tuple[str, str], LimitStatus] = {}
    for row, point in enumerate(flows.points):
        earlier = shown.get((point.name, point.phase))
        if np.isfinite(flows.highest[row]) and (earlier is None or flows.drawn[row] > earlier.drawn):
            drawn, most, limit = float(flows.drawn[row]), float(offered[row]), float(flows.highest[row])
            unit: Literal["A", "kW"] = "A" if point.phase else "kW"
            shown[point.name, point.phase] = LimitStatus(point.name, point.phase or None, unit, drawn, most, limit)
    yield from shown.values()
