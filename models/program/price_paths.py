"""The dual of a dispatch in which one store is all that links the steps, maximised by dynamic programming.

    min  Σ cost of supply + charge cost × charge + discharge cost × discharge
    supply − charge + discharge = load(z)                                   its dual is the *price* of power
    level = previous level + gain × charge − loss × discharge + inflow      its dual is the *worth* of stored energy

A day's cost is the highest dual value of any path of prices and worths. That value is concave and piecewise linear, so
it is highest at a vertex. There each worth is zero, or what a corner of some step's supply curve makes of it through
the store, or that at which charging and discharging both break even. Each price is such a corner, or that at which
the store breaks even. So finitely many paths hold the dual of every day.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np

from ..core.arrays import Floats, Ints
from ..core.tolerances import ROUNDING
from .parametric import Choices
from .supply import Supply

_WORTH_DECIMALS = 10
"""Worths that agree to so many decimals are one. Prices that repeat would otherwise differ by rounding."""
_RATIO_ROUNDING = 1e-9
"""What that rounding may leave of a ratio that holds exactly."""


@dataclass(frozen=True)
class Ratio:
    """Only those paths count on which the worth in `step` is at most `factor` × that in `other_step`.

    It and its opposite together hold all paths. At a vertex, a worth may also be another times or over the factor.
    """

    step: int
    other_step: int
    factor: float

    @property
    def opposite(self) -> Ratio:
        return Ratio(self.other_step, self.step, 1 / self.factor)

    def highest(self, other_worth: float) -> float:
        """The most that the worth in `step` may be, with room for rounding."""
        return self.factor * other_worth + _RATIO_ROUNDING * (1 + self.factor)


@dataclass(frozen=True)
class Reserve:
    """A level at the end of a step that may be missed, at a price. The worth may then fall by just that price."""

    step: int
    level: float
    price: float


@dataclass(frozen=True, eq=False)
class Store:
    """Each field has an entry for each step. Standby losses are scaled into `gain`, `loss`, `inflow` and the levels."""

    gain: Floats
    loss: Floats
    inflow: Floats
    lowest: Floats
    highest: Floats
    most_charge: Floats
    most_discharge: Floats
    charge_cost: Floats
    discharge_cost: Floats
    reserves: Sequence[Reserve] = ()
    ratios: Sequence[Ratio] = ()

    def keeping(self, step: int | Ints, fall: Floats) -> Floats:
        """What the level at the end of a step adds to the dual value, if the worth then falls by this much."""
        lowest, highest = self.lowest[step], self.highest[step]
        at_lowest, at_highest, between = lowest * fall, highest * fall, np.inf * np.ones_like(fall)
        for reserve in self.reserves:
            level = np.clip(reserve.level, lowest, highest)
            price = reserve.price * np.equal(step, reserve.step)
            at_lowest = at_lowest + price * np.maximum(reserve.level - lowest, 0)
            at_highest = at_highest + price * np.maximum(reserve.level - highest, 0)
            at_reserve = level * fall + price * np.maximum(reserve.level - level, 0)
            between = np.where(np.equal(step, reserve.step), at_reserve, between)
        return np.asarray(np.minimum(np.minimum(at_lowest, at_highest), between))


@dataclass(frozen=True, eq=False)
class Path:
    worth: Floats
    price: Floats
    value: float
    """Its dual value on the day with no errors."""
    gains: Floats
    """By budget and step: the most that a choice adds to that."""


@dataclass(frozen=True, eq=False)
class Limits:
    """Which paths count. Both arrays hold the worths in their first row, and the prices in their second."""

    above: Floats
    up_to: Floats

    def allow(self, place: Floats) -> bool:
        return bool(np.all((place > self.above) & (place <= self.up_to)))

    def parted(self, at: tuple[int, int], threshold: float) -> tuple[Limits, Limits]:
        """The paths that are up to the threshold in this row and step, and those that are above it."""
        above, up_to = self.above.copy(), self.up_to.copy()
        above[at], up_to[at] = max(above[at], threshold), min(up_to[at], threshold)
        return Limits(self.above, up_to), Limits(above, self.up_to)


class PricePaths:
    def __init__(self, store: Store, supply: Supply, choices: Choices, slopes: Callable[[Floats], Floats]) -> None:
        """`slopes` says what each choice adds to the dual value, given each step's price."""
        self.store, self.choices, self.slopes = store, choices, slopes
        self.worths = worths = possible_worths(store, supply)
        self._corners = supply.corners.T
        """By corner and step."""
        gain, loss = store.gain[:, None], store.loss[:, None]
        self._even = np.array(
            [gain * worths - store.charge_cost[:, None], loss * worths + store.discharge_cost[:, None]]
        )
        """The prices at which charging and discharging break even, by direction, step and worth."""

        def value(price: Floats) -> Floats:
            """Of a step, at prices that are given by step and, if they differ by it, by worth."""
            ways = zip(supply.cost.T[:, :, None], supply.surplus.T[:, :, None], strict=True)
            supplying = reduce(np.minimum, (cost - price * surplus for cost, surplus in ways))
            charging = store.most_charge[:, None] * np.minimum(price - self._even[0], 0)
            discharging = store.most_discharge[:, None] * np.minimum(self._even[1] - price, 0)
            possible = (price >= self._corners.min(axis=0)[:, None]) & (price <= self._corners.max(axis=0)[:, None])
            return np.where(possible, supplying + charging + discharging - store.inflow[:, None] * worths, -np.inf)

        self._jumps = {one.step: store.keeping(one.step, worths[:, None] - worths) for one in store.reserves}
        """For the steps with a reserve: the value of going from each worth to each."""
        self._values = np.array([value(price) for price in (*self._corners[:, :, None], *self._even)])
        """By corner or direction, step and worth."""
        self._corner_gains = np.stack([self._gains(price) for price in self._corners], axis=1)
        self._even_gains = np.stack(
            [np.stack([self._gains(price) for price in even.T], axis=-1) for even in self._even], axis=1
        )

    def within(self, limits: Limits) -> Callable[[Floats], Path | None]:
        """A function from the tolls on each budget's choices to the path that is then best, if any keeps the limits."""
        corners, steps = len(self._corners), np.arange(self._values.shape[1])
        (worth_above, price_above), (worth_up_to, price_up_to) = limits.above[:, :, None], limits.up_to[:, :, None]
        allowed = np.where((self.worths > worth_above) & (self.worths <= worth_up_to), self._values, -np.inf)
        for part, price in ((allowed[:corners], self._corners[:, :, None]), (allowed[corners:], self._even)):
            part += np.where((price > price_above) & (price <= price_up_to), 0.0, -np.inf)

        def best(tolls: Floats) -> Path | None:
            totals = allowed.copy()
            for toll, at_even in zip(tolls, self._even_gains, strict=True):
                totals[corners:] += np.maximum(at_even - toll, 0)
            totals[:corners] += np.maximum(self._corner_gains - tolls[:, None, None], 0).sum(axis=0)[:, :, None]
            if (label := self._best_worths(totals.max(axis=0))) is None:
                return None
            kind = totals[:, steps, label].argmax(axis=0)
            worth, price = self.worths[label], np.vstack([self._corners, self._even[:, steps, label]])[kind, steps]
            keeping = self.store.keeping(steps, worth - np.append(worth[1:], 0.0))
            return Path(worth, price, float(self._values[kind, steps, label].sum() + keeping.sum()), self._gains(price))

        return best

    def _gains(self, price: Floats) -> Floats:
        gains = np.zeros((len(self.choices.budgets), len(price)))
        np.maximum.at(gains, (self.choices.budget, self.choices.step), self.slopes(price))
        return gains

    def _best_worths(self, values: Floats) -> Ints | None:
        """The place of each step's worth on the best path, given the values by step and worth.

        Where there is no reserve, the worth falls only while the store is at its lowest, and rises at its highest.
        """
        at_lowest, at_highest = self.store.lowest[:, None] * self.worths, self.store.highest[:, None] * self.worths
        if_falling, if_rising = values + at_lowest, values + at_highest
        so_far = np.zeros(len(self.worths))
        jumping = {}
        for step, (falling, rising) in enumerate(zip(if_falling, if_rising, strict=True)):
            if step in self._jumps:
                jumping[step] = (so_far + values[step])[:, None] + self._jumps[step]
                so_far = jumping[step].max(axis=0)
                continue
            falling += so_far
            rising += so_far
            from_above = np.maximum.accumulate(falling[::-1])[::-1] - at_lowest[step]
            so_far = np.maximum(from_above, np.maximum.accumulate(rising) - at_highest[step])
        place = int(np.searchsorted(self.worths, 0.0))  # after the last step, stored energy is worth nothing
        if so_far[place] == -np.inf:
            return None
        places = np.empty(len(values), dtype=np.intp)
        for step in reversed(range(len(values))):
            if step in jumping:
                place = places[step] = int(jumping[step][:, place].argmax())
                continue
            higher, lower = place + int(if_falling[step, place:].argmax()), int(if_rising[step, : place + 1].argmax())
            falls = (
                if_falling[step, higher] - at_lowest[step, place] >= if_rising[step, lower] - at_highest[step, place]
            )
            place = places[step] = higher if falls else lower
        return places


def possible_worths(store: Store, supply: Supply) -> Floats:
    """In rising order."""
    corners, burnt = supply.corners.T, store.gain - store.loss
    burning = (store.charge_cost + store.discharge_cost)[burnt < -ROUNDING] / burnt[burnt < -ROUNDING]
    through_store = (corners + store.charge_cost) / store.gain, (corners - store.discharge_cost) / store.loss
    last_step = len(store.gain) - 1
    at_end = [0.0, *(reserve.price for reserve in store.reserves if reserve.step == last_step)]
    links = [(1.0, reserve.price) for reserve in store.reserves if reserve.step < last_step]
    links += [(ratio.factor, 0.0) for ratio in store.ratios]
    worths = _linked(np.unique(np.concatenate([np.ravel(through_store), burning, at_end])), links)
    return np.unique(np.round(worths, _WORTH_DECIMALS))


def _linked(worths: Floats, links: Sequence[tuple[float, float]]) -> Floats:
    """With what these links, each a factor and a difference, make of them: each used once at most, either way."""
    reached = [worths]
    for number, (factor, difference) in enumerate(links):
        across = np.concatenate([worths * factor + difference, (worths - difference) / factor])
        reached.append(_linked(across, [*links[:number], *links[number + 1 :]]))
    return np.unique(np.concatenate(reached))
