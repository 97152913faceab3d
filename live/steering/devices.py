"""The vehicles and batteries as the guard sees them: first the steered connectors, and then the batteries."""

from collections.abc import Mapping, Sequence

import numpy as np

from ...models.assets.fleet.connectors import Connectors
from ...models.assets.fleet.keys import Fleet
from ...models.control.guard.promises import due_kw
from ...models.control.guard.view import Devices
from ...models.core.arrays import Floats
from ...models.core.schema.asset import Storage
from ..chargers.ledger import Ledger
from ..plant import PlantSample
from ..records.promises import remaining_kwh
from .standing import Standing

_LEAD_SECONDS = 30.0
"""A promise falls due this long before it must, since others may first have to make room."""
_PHASE_TOLERANCE = 0.1
"""A power this close to that of its limit on fewer phases is taken for a vehicle with fewer phases."""


def devices_of(
    ledger: Ledger,
    fleets: Mapping[str, Fleet],
    standing: Standing,
    ratings: Connectors,
    batteries: Sequence[Storage],
    sample: PlantSample,
    now: float,
) -> Devices:
    steered = np.flatnonzero(standing.is_steered)
    keys, promises = [], []
    for charger, connector in (ledger.connectors[column] for column in steered.tolist()):
        fleet, session = fleets[charger.keys.fleet], connector.session
        assert session
        needed_kwh = (remaining_kwh(fleet, session) or 0.0) / fleet.charge_efficiency
        seconds_left = np.nan if session.promised_departure is None else session.promised_departure - now
        keys.append((fleet.name, session.id))
        promises.append((needed_kwh, seconds_left, session.is_rated and needed_kwh > 0, charger.quirks.never_pause))
    needed, left, is_rated, never_pauses = np.array(promises, dtype=float).reshape(-1, 4).T
    most_kw, least_kw = ratings.most_kw[steered], ratings.least_kw[steered]
    due = np.maximum(
        due_kw(most_kw, needed, left, is_rated > 0, _LEAD_SECONDS), np.where(never_pauses, least_kw, -np.inf)
    )
    rows = np.column_stack([_apparent_kw(standing)[steered], np.zeros(len(steered)), most_kw, least_kw, due]).tolist()
    for battery in batteries:
        reading = sample.batteries[battery.name]
        stored_kwh = reading.soc * battery.capacity_kwh
        lowest_kw = -battery.discharge_kw if stored_kwh > battery.floor_kwh else 0.0
        highest_kw = battery.charge_kw if stored_kwh < battery.ceiling_kwh else 0.0
        keys.append((battery.name, ""))
        rows.append((reading.kw, lowest_kw, highest_kw, 0.0, -np.inf))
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
