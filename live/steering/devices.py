"""The vehicles and batteries as the guard sees them: first the steered connectors, and then the batteries."""

from collections.abc import Mapping, Sequence

import numpy as np

from ...models.assets.battery.keys import Battery
from ...models.assets.fleet.connectors import Connectors
from ...models.assets.fleet.keys import Fleet
from ...models.control.guard.view import Devices
from ...models.core.arrays import Floats
from ...models.core.timeline import HOUR
from ..chargers.connector import Connector
from ..chargers.ledger import Ledger
from ..plant import PlantSample
from ..records.promises import remaining_kwh
from .standing import Standing

_MOST_PAUSES = 3
"""Some vehicles give up after about five. From this many on, only a fuse pauses a vehicle."""
_LAST_SLACK = 0.95
"""A vehicle whose promise takes this share of the time that is left, at full power, gets full power."""
_PHASE_TOLERANCE = 0.1
"""A power this close to that of its limit on fewer phases is taken for a vehicle with fewer phases."""


def devices_of(
    ledger: Ledger,
    fleets: Mapping[str, Fleet],
    standing: Standing,
    ratings: Connectors,
    batteries: Sequence[Battery],
    sample: PlantSample,
    now: float,
) -> Devices:
    keys, rows = [], []
    drawn_kw, least_kw = _apparent_kw(standing).tolist(), ratings.least_kw.tolist()
    for column in np.flatnonzero(standing.is_steered).tolist():
        charger, connector = ledger.connectors[column]
        assert connector.session
        most_kw = float(ratings.most_kw[column])
        due_kw = _due_kw(fleets[charger.keys.fleet], connector, least_kw[column], most_kw, now)
        keys.append((charger.keys.fleet, connector.session.id))
        rows.append((drawn_kw[column], 0.0, most_kw, least_kw[column], due_kw))
    for battery in batteries:
        reading = sample.batteries[battery.name]
        lowest_kw = -battery.discharge_kw if reading.soc > battery.soc_min else 0.0
        keys.append((battery.name, ""))
        rows.append((reading.kw, lowest_kw, battery.charge_kw if reading.soc < battery.soc_max else 0.0, 0.0, -np.inf))
    return Devices(tuple(keys), *np.array(rows, dtype=float).reshape(-1, 5).T)


def _apparent_kw(standing: Standing) -> Floats:
    """Until currents show that a vehicle uses fewer phases, it must not look as if it left most of its limit unused."""
    offered_kw = standing.limit_amps * standing.kw_per_amp
    kw = np.where(standing.has_currents, np.maximum(standing.drawn_kw, standing.drawn_amps * standing.kw_per_amp), 0.0)
    for phases in (1, 2):
        on_fewer_kw = offered_kw * phases / standing.phases
        is_on_fewer = (phases < standing.phases) & (
            np.abs(standing.drawn_kw - on_fewer_kw) < _PHASE_TOLERANCE * on_fewer_kw
        )
        kw = np.where(is_on_fewer & ~standing.has_currents, offered_kw, kw)
    return np.maximum(kw, standing.drawn_kw)


def _due_kw(fleet: Fleet, connector: Connector, least_kw: float, most_kw: float, now: float) -> float:
    session = connector.session
    assert session
    if session.promised_departure is not None and (needed_kwh := remaining_kwh(fleet, session)):
        possible_kwh = most_kw * fleet.charge_efficiency * (session.promised_departure - now) / HOUR
        if needed_kwh >= _LAST_SLACK * possible_kwh:
            return most_kw
    return least_kw if connector.quirks.never_pause or session.pauses >= _MOST_PAUSES else -np.inf
