"""What a simulated site gives out: a state for the controller, and a view for the guard."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from ...assets.states import state_at
from ...control.guard.metering import limits_now
from ...control.guard.promises import due_kw
from ...control.guard.view import DeviceKey, Devices, View
from ...control.measured_state import state_of
from ...core.arrays import Flags, Floats, Ints
from ...core.choices import Knowledge
from ...core.schema.state import State
from ...core.sessions import Sessions
from ...core.start import Start
from ...core.timeline import HOUR, utc_offset_seconds
from ...network.points import metered_points
from ...network.wiring import Plug, Rows, Wired
from .equipment import session_ids
from .running_step import RunningStep
from .ticks import TICK_SECONDS


def state_now(
    step: RunningStep, knowledge: Knowledge, power_kw: Mapping[str, float], *, metered: bool
) -> tuple[State, Start]:
    """The state that the site would write, and the same as a start. With `metered`, chargers report their power."""
    rest, equipment, start = step.rest, step.equipment, step.rest.start
    if step.now > step.begin:
        powers = step.so_far()
        # The meter's peak moves only when a step is over.
        start = state_at(powers.problem, powers.balanced(), step.now).with_peaks_of(rest.start)
    told: dict[str, Sessions] = {}
    readings: list[tuple[float, float]] = []
    for name, terms in step.terms.items():
        sessions, rows = terms.stays.sessions, equipment.rows_of[name]
        there = np.flatnonzero((sessions.arrival <= step.now) & (sessions.departure > step.now))
        told[name] = _as_told(sessions.after(equipment.gained_kwh[rows]), step.is_promised[name], knowledge)[there]
        readings += zip(
            equipment.lasting.drawn_kw[rows][there].tolist(),
            equipment.lasting.drawn_under_kw[rows][there].tolist(),
            strict=True,
        )
    start = replace(start.with_states(told), import_kw=None)
    state = state_of(rest.site, start, step.now)
    vehicles = state.vehicles or ()
    if metered:
        vehicles = tuple(
            vehicle.model_copy(update={"power_kw": kw, "offered_kw": max(offered_kw, 0.0)})
            for vehicle, (kw, offered_kw) in zip(vehicles, readings, strict=True)
        )
    return state.model_copy(update={"measured_kw": dict(power_kw), "vehicles": vehicles}), start


def _as_told(sessions: Sessions, is_promised: Flags, knowledge: Knowledge) -> Sessions:
    """Without all that only the future shows."""
    is_unstated = ~is_promised & (knowledge != "stated")

    def hidden(values: Floats, rows: Flags) -> Floats:
        return np.where(rows, np.nan, values)

    return replace(
        sessions,
        session=np.array(session_ids(sessions), dtype=object),
        expected=np.zeros(len(sessions), dtype=bool),
        departure=hidden(sessions.departure, ~is_promised),
        energy_kwh=hidden(sessions.energy_kwh, ~is_promised),
        taper_kwh=hidden(sessions.taper_kwh, ~is_promised),
        open_departure=~is_promised,
        open_energy=~is_promised,
        stated_departure=hidden(sessions.stated_departure, is_unstated),
        stated_energy_kwh=hidden(sessions.stated_energy_kwh, is_unstated),
    )


class GuardsEye:
    """Makes the guard's view in each tick of one step."""

    def __init__(self, step: RunningStep, earlier_kwh: Mapping[int, float]) -> None:
        """`earlier_kwh` is by length in minutes of a demand window: its import in the steps before this one."""
        self._step, self._earlier_kwh = step, earlier_kwh
        self._points = Rows(step.truth.site, metered_points(step.truth))
        self._offset_seconds = utc_offset_seconds(step.begin, step.truth.site.timezone)
        count = len(step.equipment.keys)
        self._needed_kwh, self._is_rated = np.full(count, np.nan), np.zeros(count, dtype=bool)
        for name, terms in step.terms.items():
            rows = step.equipment.rows_of[name]
            self._needed_kwh[rows] = np.where(step.is_promised[name], terms.request_kwh, np.nan)
            self._is_rated[rows] = terms.rated
        self.rows: Ints = np.full(1, -1)
        """Of the equipment that the last view held."""
        self._keys: tuple[DeviceKey, ...] = ()
        self._wired: Wired | None = None

    def view(self) -> View:
        step, equipment = self._step, self._step.equipment
        rows = np.flatnonzero((equipment.sheet.arrival <= step.now) & (equipment.sheet.departure > step.now))
        if self._wired is None or not np.array_equal(rows, self.rows):
            self.rows, self._keys = rows, tuple(equipment.keys[row] for row in rows)
            self._wired = self._points.wired(equipment.plugs[row] for row in rows)
        needed_kwh = (self._needed_kwh - equipment.gained_kwh) / equipment.sheet.charge_efficiency
        due = due_kw(
            equipment.sheet.most_kw, needed_kwh, equipment.sheet.departure - step.now, self._is_rated, 2 * TICK_SECONDS
        )
        # A battery's state of charge is measured. Whether a vehicle is full shows only when it stops, unless promised.
        least_kw, most_kw = equipment.range_kw(2 * TICK_SECONDS / HOUR)
        most_kw = np.where(equipment.is_vehicle & ~(needed_kwh <= 0), equipment.sheet.most_kw, most_kw)
        drawn_kw = equipment.lasting.drawn_kw[rows]
        devices = Devices(
            self._keys, drawn_kw, least_kw[rows], most_kw[rows], equipment.sheet.minimum_kw[rows], due[rows]
        )
        grid_kw = sum(step.read_kw.values()) + float(drawn_kw.sum())
        limits = limits_now(self._wired, 0, drawn_kw, {Plug(name): kw for name, kw in step.read_kw.items()}, grid_kw)
        window_kwh = {minutes: kwh + max(step.net_kwh, 0.0) for minutes, kwh in self._earlier_kwh.items()}
        return View(step.now, devices, limits, grid_kw, window_kwh, self._offset_seconds, TICK_SECONDS)
