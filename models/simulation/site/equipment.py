"""The batteries and vehicles of a simulated site during one step."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from ...assets.fleet.connectors import connectors_of
from ...assets.fleet.terms import VehicleTerms
from ...control.guard.commands import STARTING_KW
from ...control.guard.view import DeviceKey
from ...core.arrays import Flags, Floats, Ints
from ...core.problem import Problem
from ...core.schema.asset import Storage
from ...core.sessions import Sessions
from ...core.timeline import HOUR
from ...core.tolerances import NOTICEABLE_KWH, SOLVER_NOISE
from ...network.wiring import Plug, plugs_of

_CHANGE_KW = 0.7
"""1 A on three phases. An offer that moves by less is not counted as a change."""


def session_ids(sessions: Sessions) -> list[str]:
    """A drawn day may stand in for the truth. Its sessions then get ids that are not the forecast's."""
    return [f"drawn {name}" if is_drawn else name for name, is_drawn in sessions.identities]


_Value = TypeVar("_Value")


class _Columns(NamedTuple, Generic[_Value]):
    """What holds of a device throughout a step."""

    arrival: _Value
    departure: _Value
    least_kw: _Value
    most_kw: _Value
    minimum_kw: _Value
    charge_efficiency: _Value
    discharge_efficiency: _Value
    lowest_kwh: _Value
    highest_kwh: _Value
    """With `lowest_kwh`, how far what it holds may move from the step's start."""
    unsteered_kw: _Value
    """What it draws until its first command."""


@dataclass
class Lasting:
    """What carries over from step to step, with an entry for each device."""

    offer_kw: Floats
    """The command that it obeys. NaN for a vehicle that has had none."""
    next_kw: Floats
    """The command that is on its way."""
    drawn_kw: Floats
    """In the last tick."""
    drawn_under_kw: Floats
    """The offer in that tick."""
    counted_kw: Floats
    """The offer at its last change."""
    has_charged: Floats
    changes: Floats
    pauses: Floats
    """How often it was started again, after an offer too low to charge on."""

    def at_rows(self, rows: Ints) -> Lasting:
        """Row -1 is a device that is new."""
        unset = ("offer_kw", "next_kw")
        return Lasting(
            **{name: np.append(values, np.nan if name in unset else 0.0)[rows] for name, values in vars(self).items()}
        )


class Equipment:
    """Each array has an entry for each device: first the batteries, then each fleet's vehicles. Power is metered."""

    def __init__(
        self,
        step: Problem,
        terms: Mapping[str, VehicleTerms],
        unsteered_kw: Mapping[str, Floats],
        before: Equipment | None,
    ) -> None:
        batteries, stored_kwh = step.site.storages, step.start.stored_kwh
        self.keys: list[DeviceKey] = [(battery.name, "") for battery in batteries]
        self.plugs = [Plug(battery.name) for battery in batteries]
        self.rows_of: dict[str, slice] = {}
        """By fleet."""
        by_battery = [_battery_columns(battery, stored_kwh[battery.name]) for battery in batteries]
        columns = [np.array(by_battery, dtype=float).reshape(-1, len(_Columns._fields)).T]
        for name, fleet_terms in terms.items():
            sessions = fleet_terms.stays.sessions
            self.rows_of[name] = slice(len(self.keys), len(self.keys) + len(sessions))
            self.keys += [(name, session) for session in session_ids(sessions)]
            self.plugs += plugs_of(name, sessions)
            columns.append(np.array(np.broadcast_arrays(*_vehicle_columns(fleet_terms, unsteered_kw[name]))))
        self.sheet: _Columns[Floats] = _Columns(*np.hstack(columns))
        self.is_vehicle: Flags = np.arange(len(self.keys)) >= len(batteries)
        self.gained_kwh, self.taken_kwh, self.given_kwh = np.zeros((3, len(self.keys)))
        """Since the step began: in its cells, and each way at its meter."""

        row_of = {key: row for row, key in enumerate(before.keys)} if before else {}
        earlier = before.lasting if before else Lasting(*np.zeros((len(fields(Lasting)), 0)))
        self.lasting: Lasting = earlier.at_rows(np.array([row_of.get(key, -1) for key in self.keys], dtype=np.intp))

    def tell(self, rows: Ints, kw: Floats) -> None:
        self.lasting.next_kw[rows] = kw

    def obey(self) -> None:
        """The commands that were on their way arrive."""
        lasting = self.lasting
        if np.array_equal(lasting.offer_kw, lasting.next_kw, equal_nan=True):
            return
        wants_more = self.is_vehicle & (self.sheet.highest_kwh - self.gained_kwh > NOTICEABLE_KWH)
        starting_kw = np.where(self.sheet.minimum_kw > 0, np.minimum(self.sheet.minimum_kw, STARTING_KW), STARTING_KW)
        was_on, is_on = (
            kw >= np.minimum(starting_kw, self.sheet.most_kw) - SOLVER_NOISE
            for kw in (lasting.offer_kw, lasting.next_kw)
        )
        lasting.pauses += wants_more & is_on & ~was_on & (lasting.has_charged > 0)
        lasting.has_charged = np.maximum(lasting.has_charged, is_on)
        is_changed = wants_more & (
            np.abs(np.minimum(lasting.next_kw, self.sheet.most_kw) - lasting.counted_kw) >= _CHANGE_KW
        )
        lasting.changes += is_changed
        lasting.counted_kw = np.where(is_changed, np.minimum(lasting.next_kw, self.sheet.most_kw), lasting.counted_kw)
        lasting.offer_kw = lasting.next_kw.copy()

    def range_kw(self, hours: float) -> tuple[Floats, Floats]:
        """The least and the most mean power over this time, by its rating and by what it holds."""
        return (
            np.maximum(
                self.sheet.least_kw,
                np.minimum(self.sheet.lowest_kwh - self.gained_kwh, 0) * self.sheet.discharge_efficiency / hours,
            ),
            np.minimum(
                self.sheet.most_kw,
                np.maximum(self.sheet.highest_kwh - self.gained_kwh, 0) / self.sheet.charge_efficiency / hours,
            ),
        )

    def run(self, begin: float, end: float) -> float:
        """Returns their mean power together."""
        lasting, hours = self.lasting, (end - begin) / HOUR
        share = np.maximum(np.minimum(self.sheet.departure, end) - np.maximum(self.sheet.arrival, begin), 0) / (
            end - begin
        )
        offer_kw = np.where(np.isnan(lasting.offer_kw), self.sheet.unsteered_kw, lasting.offer_kw)
        lasting.drawn_under_kw = offer_kw = np.minimum(np.maximum(offer_kw, self.sheet.least_kw), self.sheet.most_kw)
        least_kw, most_kw = self.range_kw(hours)
        lasting.drawn_kw = kw = np.minimum(np.maximum(offer_kw * share, least_kw), most_kw)
        taken_kwh, given_kwh = hours * np.maximum(kw, 0), hours * np.maximum(-kw, 0)
        self.taken_kwh += taken_kwh
        self.given_kwh += given_kwh
        self.gained_kwh += taken_kwh * self.sheet.charge_efficiency - given_kwh / self.sheet.discharge_efficiency
        return float(kw.sum())


def _battery_columns(battery: Storage, stored_kwh: float) -> _Columns[float]:
    return _Columns(
        arrival=-np.inf,
        departure=np.inf,
        least_kw=-battery.discharge_kw,
        most_kw=battery.charge_kw,
        minimum_kw=0.0,
        charge_efficiency=battery.charge_efficiency,
        discharge_efficiency=battery.discharge_efficiency,
        lowest_kwh=min(battery.floor_kwh - stored_kwh, 0),
        highest_kwh=max(battery.ceiling_kwh - stored_kwh, 0),
        unsteered_kw=0.0,
    )


def _vehicle_columns(terms: VehicleTerms, unsteered_kw: Floats) -> _Columns[Floats | float]:
    stays, fleet, sessions = terms.stays, terms.stays.fleet, terms.stays.sessions
    may_charge = terms.rated | (terms.by_slot(terms.series.charge_window, 1.0) > 0)
    stops_at_request = (sessions.departure <= stays.timeline.end) | (not fleet.discharge_kw)
    minimum_kw: Floats | float = fleet.min_charge_kw
    if terms.problem.site.chargers:
        minimum_kw = np.maximum(connectors_of(terms.problem.site, fleet.name, sessions).least_kw, minimum_kw)
    return _Columns(
        arrival=sessions.arrival,
        departure=sessions.departure,
        least_kw=-terms.discharge_max_kw / stays.share,
        most_kw=stays.rating_kw * may_charge,
        minimum_kw=np.minimum(minimum_kw, stays.rating_kw),
        charge_efficiency=fleet.charge_efficiency,
        discharge_efficiency=fleet.discharge_efficiency,
        lowest_kwh=np.minimum(terms.threshold_kwh, 0),
        highest_kwh=np.where(stops_at_request, terms.request_kwh, terms.ceiling_kwh),
        unsteered_kw=unsteered_kw,
    )
