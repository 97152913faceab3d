"""Turns a controller's set-points into the guard's orders: the level to hold, and who gives way first."""

from collections.abc import Iterator

import numpy as np

from ..assets.answers import Role
from ..assets.fleet.keys import Fleet
from ..assets.fleet.terms import VehicleTerms
from ..assets.registry import with_kinds
from ..core.arrays import Floats
from ..core.commitments import POSITION
from ..core.problem import Problem
from ..core.schedule import Charging, Schedule
from ..core.timeline import HOUR, local
from ..core.tolerances import AUDIT_TOLERANCE, SOLVER_NOISE
from ..tariff.paid_level import charge_level_kw, held_kw
from .guard.commands import STARTING_KW
from .guard.orders import BATTERIES_FIRST, Level, Order, Orders
from .situation import Situation
from .waiting_cost import MOST_PAUSES

_AT_THE_LEVEL_KW = 0.1
"""Import that is planned this near its level is held back by it."""
_PAUSE_HOURS = 0.5
"""An open stay ranks by the chance that a wait this long leaves it short."""
_NEWCOMER_RANK = 0.1
"""Like a vehicle with that chance of one in ten, which is usual on arrival."""


def orders_for(situation: Situation, foreseen: Problem, setpoints: Schedule) -> Orders:
    """A level is what is paid for less the margin, or the window's planned mean if the controller has chosen more."""
    site, step = foreseen.site, foreseen.first_step
    import_kw = float(setpoints.power_kw["grid"][0])
    margin_kw = 0.0 if step.margin_kw is None else float(step.margin_kw[0])
    levels, binds = [], import_kw >= step.known.grid.import_limit_kw[0] - _AT_THE_LEVEL_KW
    for charge in site.grid.charges:
        if np.isfinite(allowed_kw := float(charge_level_kw(step, charge)[0])):
            minutes = charge.window(site.step_minutes)
            share_left = 1 - (situation.now - step.timeline.clock_edge(situation.now, minutes)) / (60 * minutes)
            level_kw = held_kw(step, charge) - margin_kw + share_left * max(import_kw - allowed_kw, 0.0)
            binds |= import_kw >= allowed_kw - _AT_THE_LEVEL_KW
            levels.append(Level(kw=max(level_kw, 0.0), window_minutes=minutes))

    devices = [order for fleet in site.of(Fleet) for order in _vehicle_orders(situation, step, fleet, setpoints, binds)]
    for battery in site.storages:
        kw = float(setpoints.power_kw[battery.name][0])
        spare_kw = kw if not binds else battery.charge_kw if kw > SOLVER_NOISE else 0.0
        devices.append(
            Order(asset=battery.name, kw=kw, kept_kw=-battery.discharge_kw, spare_kw=spare_kw, rank=BATTERIES_FIRST)
        )
    lowest_kw, highest_kw = _band_kw(situation, step, import_kw)
    if any(kind.is_tied_to_others(asset) for asset, kind in with_kinds(site, Role.STORAGE)):
        # Such a battery may not export what it took from the grid, so it follows a load that falls.
        lowest_kw = max(min(import_kw, 0.0), -np.inf if lowest_kw is None else lowest_kw)
    until = local(setpoints.timeline.end, site.timezone)
    return Orders(
        until=until,
        devices=tuple(devices),
        levels=tuple(levels),
        lowest_import_kw=lowest_kw,
        highest_import_kw=highest_kw,
    )


def offers_kw(charging: Charging, begin: float, end: float, delay_seconds: float = 0.0) -> Floats:
    """By vehicle: the power that gives it its set-point, which is a mean over a step in which it may leave.

    One that leaves cannot make up later for a charger that starts late, so it gets its energy in less time.
    """
    stay_seconds = charging.sessions.departure[charging.vehicle] - begin
    in_time_seconds = np.maximum(stay_seconds - delay_seconds * (charging.power_kw > 0), stay_seconds / 2)
    return np.asarray(charging.power_kw * (end - begin) / np.minimum(in_time_seconds, end - begin))


def urgency(situation: Situation, terms: VehicleTerms) -> Floats:
    """By vehicle, from 0 to 1: the chance that it is short if it has to wait, or for a promise how near that is."""
    stays = terms.stays
    needed_hours = terms.request_kwh / (stays.rating_kw * stays.fleet.charge_efficiency)
    spare_hours = np.maximum((stays.sessions.departure - situation.now) / HOUR - needed_hours, 0)
    rank = _PAUSE_HOURS / (_PAUSE_HOURS + spare_hours)
    if outcomes := situation.outcomes.get(stays.fleet.name):
        rank[outcomes.row] = outcomes.mean(np.clip(2 - outcomes.spare_hours / _PAUSE_HOURS, 0, 1))
    return np.asarray(rank)


def _vehicle_orders(
    situation: Situation, step: Problem, fleet: Fleet, setpoints: Schedule, binds: bool
) -> Iterator[Order]:
    """Where the level holds vehicles back, what is spare goes to those that charge, and to any that may leave soon."""
    charging = setpoints.vehicles[fleet.name]
    sessions, terms = charging.sessions, VehicleTerms.of(step, fleet, charging.sessions)
    kw = offers_kw(charging, *setpoints.timeline.edges)
    is_open_now = terms.series.charge_window is None or bool(terms.series.charge_window[0])
    pauses = np.array([situation.pauses.get((fleet.name, session), 0) for session in sessions.session])
    kept_kw = np.minimum(kw, max(STARTING_KW, fleet.min_charge_kw) * (pauses >= MOST_PAUSES))
    # The guard knows when a vehicle leaves, but not when its window closes.
    kept_kw = np.where(terms.rated | (fleet.charge_window is not None), kw, kept_kw)
    # One that has stopped drawing is planned with nothing, and must be able to start again when it wakes.
    has_stopped = np.array([situation.most_kw.get((fleet.name, session)) == 0 for session in sessions.session], bool)
    is_held_back = binds & ((kw > 0) | (sessions.is_open & (kw == 0)))
    takes_spare = (is_held_back | has_stopped) & (is_open_now and not fleet.may_decline)
    spare_kw = np.where(takes_spare, fleet.charger_kw, kw)
    is_uncut = terms.rated & (charging.power_kw >= terms.stays.at_once_kw - AUDIT_TOLERANCE) & (kw > 0)
    rows = np.where(is_uncut, fleet.charger_kw, [kw, kept_kw, spare_kw])
    for session, (wanted, kept, spare), rank in zip(
        sessions.session, rows.T.tolist(), urgency(situation, terms).tolist(), strict=True
    ):
        yield Order(asset=fleet.name, session=session, kw=wanted, kept_kw=kept, spare_kw=spare, rank=rank)
    # Every newcomer starts, since some cars fall asleep if they don't. One with a promise can wait for the rest.
    first_share_kw = is_open_now * (fleet.charger_kw if binds or situation.open_share else STARTING_KW)
    yield Order(asset=fleet.name, kw=0.0, kept_kw=0.0, spare_kw=first_share_kw, rank=_NEWCOMER_RANK)


def _band_kw(situation: Situation, step: Problem, import_kw: float) -> tuple[float | None, float | None]:
    """The price of import jumps at the position, or else at zero. Batteries keep import on the planned side of that."""
    grid, batteries = step.known.grid, step.site.storages
    jump_kw, jump_price = 0.0, float(grid.import_price[0] - grid.export_price[0])
    position_kw = situation.commitments(step.timeline).get(POSITION, [np.nan])[0]
    if (imbalance := step.site.grid.imbalance) and not np.isnan(position_kw):
        jump_kw = float(position_kw)
        jump_price = abs(grid.import_price[0]) * (imbalance.short_premium + imbalance.long_discount)
    if not batteries or jump_price <= 2 * min(battery.wear_per_kwh for battery in batteries):
        return None, None
    is_above, is_below = import_kw > jump_kw + AUDIT_TOLERANCE, import_kw < jump_kw - AUDIT_TOLERANCE
    return None if is_below else jump_kw, None if is_above else jump_kw
