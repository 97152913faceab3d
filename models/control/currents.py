"""Turns a controller's next step into currents that the listed chargers can follow.

Each vehicle's power is rounded down to what its charger accepts. What that frees goes, by least time to spare, first to
those that were to get less than their minimum, and then to those that charge. So import stays as the controller chose
it. What a vehicle is left behind or ahead is in its state at the next run, which makes up for it.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ..assets.fleet.connectors import sockets_of
from ..assets.fleet.terms import VehicleTerms
from ..core.arrays import Floats
from ..core.problem import Problem
from ..core.results import ConnectorSetpoint
from ..core.schedule import Schedule
from ..core.sessions import Sessions, VehicleKey
from ..core.timeline import HOUR
from ..core.tolerances import AUDIT_TOLERANCE, NOTICEABLE_KWH
from ..network.balance import StepPowers
from ..network.filling import Filling
from ..network.wiring import Rows, Wired

_HEAD_START_HOURS = 1.0
"""A vehicle that charges gives up its turn only to one with this much less time to spare. Cars tire of pauses."""
_IDLE_KW = 1e-4
"""A set-point within this of zero is the solver's noise, and no reason to offer a charger's minimum."""


@dataclass(frozen=True, eq=False)
class _Vehicles:
    """Those of all fleets that are there in the step."""

    share: Floats
    """Of the step for which it is there. An offer holds while it is, so its mean is this share of it."""
    most_kw: Floats
    """The highest offer of any use: by its rating, the charge window and the energy that it still takes."""
    due_kw: Floats
    """The offer below which it could not be full in time even at full power afterwards."""
    spare_hours: Floats
    beyond_kw: Floats
    """How much more than `most_kw` it would draw. Only a V2G vehicle does not stop at its request."""

    @classmethod
    def of(cls, fleets: Sequence[VehicleTerms]) -> _Vehicles:
        return cls(*map(np.concatenate, zip(*map(cls._columns, fleets), strict=True)))

    def mean_kw(self, offer_kw: Floats) -> Floats:
        return np.minimum(offer_kw, self.most_kw + self.beyond_kw) * self.share

    @staticmethod
    def _columns(terms: VehicleTerms) -> tuple[Floats, ...]:
        stays = terms.stays
        wanted_kwh = terms.request_kwh / stays.fleet.charge_efficiency
        later_hours = np.maximum(stays.sessions.departure - stays.timeline.end, 0) / HOUR
        plugged_hours = stays.share * stays.hours
        due_kwh = wanted_kwh - stays.rating_kw * later_hours * ~terms.rated
        spare_kwh = (terms.ceiling_kwh - terms.request_kwh) * (later_hours > 0) / stays.fleet.charge_efficiency
        return (
            stays.share,
            np.minimum(terms.charge_max_kw / stays.share, wanted_kwh / plugged_hours),
            np.where(due_kwh > NOTICEABLE_KWH, due_kwh / plugged_hours, 0.0),
            (plugged_hours + later_hours - wanted_kwh / stays.rating_kw) * ~terms.rated,
            spare_kwh / plugged_hours * bool(stays.fleet.discharge_kw),
        )


def followable(
    step: Problem, setpoints: Schedule, previous_kw: Mapping[VehicleKey, float]
) -> tuple[Schedule, list[ConnectorSetpoint]]:
    """The set-points with each listed charger at a current that it accepts, and those currents."""
    powers = StepPowers.of_schedule(step, setpoints)
    fleets = list(powers.terms.values())
    sessions = Sessions.join(terms.stays.sessions for terms in fleets)
    keys = [(name, session) for name, terms in powers.terms.items() for session in terms.stays.sessions.session]
    sockets = [sockets_of(step.site).of_sessions(name, terms.stays.sessions) for name, terms in powers.terms.items()]
    wired = Wired(Rows.of(step.site, step.known), np.concatenate(sockets))
    vehicles, planned_kw = _Vehicles.of(fleets), np.concatenate(list(powers.vehicles_kw.values()))
    is_charging = np.array([previous_kw.get(key, 0.0) > 0 for key in keys], dtype=bool)
    # The room of each point without the vehicles. The connection's ramp counts too.
    limits_kw = np.array([limit.highest_kw - powers.through_kw(limit.point) for limit in powers.limits])
    room = limits_kw * wired.rows.units_per_kw + wired.weights @ planned_kw
    offer_kw = _offers(wired, room, planned_kw, vehicles, vehicles.spare_hours - _HEAD_START_HOURS * is_charging)

    ends = np.cumsum([len(terms.stays.sessions) for terms in fleets])[:-1]
    mean_kw = vehicles.mean_kw(offer_kw)
    powers.vehicles_kw = dict(zip(powers.terms, np.split(mean_kw, ends), strict=True))
    rounded = powers.balanced()
    # Sources and batteries take up the difference. Where they cannot, vehicles have been cut.
    balanced_kw = np.concatenate(list(powers.vehicles_kw.values()))
    amps = wired.connectors.amps(np.where(balanced_kw == mean_kw, offer_kw, balanced_kw))
    return rounded, _by_connector(keys, sessions, amps)


def rounded_down(step: Problem, setpoints: Schedule) -> list[ConnectorSetpoint]:
    """The currents for set-points that have to stay as they are."""
    sockets = sockets_of(step.site)
    return [
        setpoint
        for name, charging in setpoints.vehicles.items()
        for setpoint in _by_connector(
            [(name, session) for session in charging.sessions.session],
            charging.sessions,
            sockets.connectors[sockets.of_sessions(name, charging.sessions)].amps(charging.power_kw),
        )
    ]


def _offers(wired: Wired, room: Floats, planned_kw: Floats, vehicles: _Vehicles, spare_hours: Floats) -> Floats:
    connectors, share = wired.connectors, vehicles.share
    wanted_kw = np.where(np.abs(planned_kw) > _IDLE_KW, planned_kw / share, 0.0)
    # A vehicle at no listed charger keeps its set-point, and one that feeds in is only rounded.
    kept_kw = np.where(connectors.is_listed, connectors.accepted_kw(np.minimum(wanted_kw, 0)), wanted_kw)
    filling = Filling(wired.weights.tocsc(), room - wired.weights @ kept_kw, connectors, kept_kw)
    order = np.argsort(spare_hours, kind="stable")
    order = order[(connectors.is_listed & (wanted_kw > 0))[order]]

    def left_kw() -> float:
        """Of the power that the controller gave to all vehicles together."""
        return float(planned_kw.sum() - vehicles.mean_kw(filling.kw).sum())

    filling.raise_towards(np.where(vehicles.due_kw > 0, np.maximum(wanted_kw, connectors.least_kw), 0.0), order)
    filling.raise_towards(wanted_kw, order)
    filling.raise_towards(connectors.rounded_up_kw(np.minimum(vehicles.due_kw, wanted_kw)), order)
    # One that fills up in this step stops by itself, so a higher offer adds nothing to the import.
    stops = vehicles.beyond_kw == 0
    fills_up = stops & (wanted_kw >= vehicles.most_kw - AUDIT_TOLERANCE)
    filling.raise_towards(connectors.rounded_up_kw(vehicles.most_kw) * fills_up, order)
    filling.raise_towards(connectors.least_kw * (stops | (connectors.least_kw <= vehicles.most_kw)), order, left_kw())
    filling.raise_towards(vehicles.most_kw, order, left_kw())
    return filling.kw


def _by_connector(keys: Sequence[VehicleKey], sessions: Sessions, amps: Floats) -> list[ConnectorSetpoint]:
    return [
        ConnectorSetpoint(
            charger=sessions.charger[row],
            connector=None if np.isnan(sessions.connector[row]) else int(sessions.connector[row]),
            fleet=keys[row][0],
            session=keys[row][1],
            amps=float(amps[row]),
        )
        for row in np.flatnonzero(~np.isnan(amps) & ~sessions.expected).tolist()
    ]
