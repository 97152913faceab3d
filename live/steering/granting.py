"""Turns the guard's answer into limits to send. A limit rises only into room that is free for certain."""

import math
from dataclasses import dataclass

import numpy as np

from ...models.assets.fleet.connectors import Connectors
from ...models.core.arrays import Flags, Floats
from ...models.core.tolerances import SOLVER_NOISE
from ..chargers.connector import Connector
from .standing import Mode, Standing

DEAD_BAND_AMPS = 0.5
"""A smaller change is not sent unless a limit needs it, since a charger writes each profile to its flash memory."""


@dataclass(frozen=True, eq=False)
class ConnectorRoom:
    """What the metered points leave for the connectors."""

    weights: Floats
    """By row and connector: what one ampere adds to the row."""
    free: Floats
    """By row: with the batteries at what the guard wants of them."""
    free_now: Floats
    """With each battery at that or at what it draws, whichever is more."""

    def overloaded(self, amps: Floats) -> Flags:
        """The connectors behind a point that these currents would overload."""
        return np.asarray(self.weights[self.weights @ amps > self.free + SOLVER_NOISE].any(axis=0))


def with_idle_closed(
    target_amps: Floats, standing: Standing, stays_closed: Flags, room: ConnectorRoom
) -> tuple[Floats, Flags]:
    """The currents to count on, and the idle connectors whose safe current is needed by others.

    A vehicle that plugs in at a closed one waits a few seconds, until the others have made room.
    """
    is_open = (standing.mode == Mode.IDLE) & ~stays_closed
    amps = np.where(is_open, standing.safe_amps, target_amps)
    # Those that are closed already go first, so that the fewest are sent anything.
    order = np.argsort(standing.limit_amps, kind="stable")
    to_close = np.zeros(len(amps), dtype=bool)
    for row in np.flatnonzero(room.weights @ amps > room.free + SOLVER_NOISE):
        freed = (room.weights[row] * amps * is_open)[order]
        excess = room.weights[row] @ amps - room.free[row]
        chosen = order[(freed > 0) & (freed.cumsum() - freed < excess - SOLVER_NOISE)]
        to_close[chosen], amps[chosen] = True, 0.0
    return amps, to_close


def granted_amps(
    target_amps: Floats, counted_amps: Floats, standing: Standing, ratings: Connectors, room: ConnectorRoom
) -> Floats:
    """Each connector's limit from now on. `counted_amps` is what all of them will draw at most, once they follow."""
    limit_amps = standing.limit_amps
    is_slight = (np.abs(target_amps - limit_amps) < DEAD_BAND_AMPS - SOLVER_NOISE) & (standing.mode == Mode.STEERED)
    is_needed = room.overloaded(np.where(is_slight, np.maximum(limit_amps, counted_amps), counted_amps))
    amps = np.where((target_amps < limit_amps) & (is_needed | ~is_slight), target_amps, limit_amps)

    most_amps = np.maximum(standing.fixed_amps, standing.most_amps)
    free = room.free_now - room.weights @ most_amps
    rising = np.flatnonzero((target_amps > limit_amps) & ~is_slight)
    for column in rising[np.argsort(limit_amps[rising], kind="stable")]:
        weights = room.weights[:, column]
        most_fitting = most_amps[column] + np.min(free[weights > 0] / weights[weights > 0])
        step_amps, min_amps = ratings.step_amps[column], ratings.min_amps[column]
        fits_amps = min(round(math.floor(most_fitting / step_amps + SOLVER_NOISE) * step_amps, 1), target_amps[column])
        # While others are still coming down, only a part may fit. That is sent if it starts the vehicle, or is at
        # least half of the rise.
        is_worth_it = limit_amps[column] == 0 or fits_amps >= (limit_amps[column] + target_amps[column]) / 2
        if is_worth_it and fits_amps >= min(min_amps, target_amps[column]):
            amps[column] = fits_amps
        free -= weights * max(amps[column] - most_amps[column], 0.0)
    return amps


def granted_battery_kw(target_kw: Floats, drawn_kw: Floats, weights: Floats, free: Floats) -> list[float]:
    """A battery, too, takes more only once the vehicles have come down. `free` is what those leave of each row."""
    free, granted_kw = free - weights @ drawn_kw, []
    for kw, now_kw, column in zip(target_kw, drawn_kw, weights.T, strict=True):
        more_kw = min(kw - now_kw, max(np.min(free[column > 0] / column[column > 0]), 0.0))
        free = free - column * max(more_kw, 0.0)
        granted_kw.append(float(now_kw + more_kw))
    return granted_kw


def grant(connector: Connector, amps: float, now: float, longest_seconds: float = math.inf) -> None:
    """Has the limit sent, unless the charger holds it already and it is far from its end."""
    profile, holding = connector.profile, connector.holding
    held = None if profile.is_stale or profile.unanswered else profile.held
    is_held = held is not None and holding.amps_now(held, now) == amps
    if held and is_held and (amps == holding.safe_amps or not holding.needs_renewal(held, now, longest_seconds)):
        connector.want(None, now)
    else:
        connector.want(holding.limit(amps, now, longest_seconds), now)
