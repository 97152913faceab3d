"""Turns a linear program's schedule into one that chargers can follow, by bounding its variables and solving again.

Each new solve lets the other vehicles make room for those that were bounded. This is known as diving.
"""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ....core.arrays import Flags, Floats, Ints
from ....core.problem import Problem
from ....core.tolerances import NOTICEABLE_KWH
from ....program.highs import Deadline, Highs, Infeasible
from .minimum import NOISE_KWH
from .written import Bounds, WrittenVehicles

_MOST_TRIALS = 150
"""After so many solves, whatever still breaks a rule is set to zero. That is always possible, but may cost energy."""
_OPENING_PRICE = 0.1
"""As a share of `Problem.price_scale`: what a kWh in an idle slot has to save for a new solve to use that slot."""
_BROKEN_KWH = 0.25
"""Bounds that cost the penalty on this much energy have broken a promise. Money alone changes far less."""
_SHAKE = 0.2
"""As a share of `Problem.price_scale`: by how much the prices of vehicles that go first are changed at random."""
_MOST_DIVES = 10
"""A dive that leaves vehicles short is begun again with those first, up to so many times in all."""


class _Trial(NamedTuple):
    lower: Floats
    upper: Floats
    values: Floats
    cost: float
    """Infinite if these bounds allow no solution."""


@dataclass(frozen=True, eq=False)
class Dive:
    """A live model. The costs and bounds are those of its first variables, which include the vehicles'."""

    highs: Highs
    cost: Floats
    lower: Floats
    upper: Floats
    fleets: Sequence[WrittenVehicles]

    def run(self, deadline: Deadline) -> Floats:
        """Values of all the model's variables that keep every rule."""
        result = self.highs.solve(deadline)
        relaxed = _Trial(self.lower, self.upper, result.values, result.objective)
        best = latest = self._descend(relaxed, deadline)
        rng = np.random.default_rng(0)
        first = [np.zeros(len(fleet.short_kwh(best.values)), dtype=bool) for fleet in self.fleets]
        # Where even the relaxation falls short, whole steps at the minimum nearly always deliver a little less.
        for _ in range(1, _MOST_DIVES if self._short_kwh(relaxed) <= NOTICEABLE_KWH else 1):
            if self._short_kwh(best) <= NOTICEABLE_KWH:
                break
            for flags, fleet in zip(first, self.fleets, strict=True):
                flags |= fleet.short_kwh(latest.values) > NOISE_KWH
            with suppress(Infeasible):
                latest = self._descend(self._settled(relaxed, first, rng, deadline), deadline)
            best = min(best, latest, key=lambda trial: trial.cost)
        return best.values

    def _descend(self, now: _Trial, deadline: Deadline) -> _Trial:
        """Bound all vehicles that break a rule at once. If that breaks a promise, try half as many."""
        trials, most_vehicles = 0, len(self.cost)
        while fleet := next((fleet for fleet in self.fleets if not fleet.are_valid(now.values)), None):
            trials += 1
            has_given_up = trials > _MOST_TRIALS
            bounds = fleet.rounding(now.values, cautious=has_given_up)
            vehicles = np.unique(bounds.vehicle)[: None if has_given_up else most_vehicles]
            trial = self._bounded(now, bounds, vehicles, deadline)
            if self._breaks_a_promise(trial, now) and not has_given_up:
                if len(vehicles) > 1:
                    most_vehicles = len(vehicles) // 2
                    continue
                zeroed = self._bounded(now, fleet.rounding(now.values, cautious=True), vehicles, deadline)
                trial = min(trial, zeroed, key=lambda tried: tried.cost)
            if np.isinf(trial.cost):
                raise Infeasible("no schedule that keeps to the chargers' minimum was found")
            now, most_vehicles = trial, min(2 * most_vehicles, len(self.cost))
        return now

    def _bounded(self, now: _Trial, bounds: Bounds, vehicles: Ints, deadline: Deadline) -> _Trial:
        """With the new bounds of these vehicles."""
        chosen = np.isin(bounds.vehicle, vehicles)
        columns, least = bounds.column[chosen], bounds.least[chosen]
        lower, upper = now.lower.copy(), now.upper.copy()
        upper[columns[least == 0]] = 0.0
        lower[columns] = np.minimum(least, upper[columns])
        return self._solved(now, lower, upper, deadline)

    def _settled(self, now: _Trial, vehicles: Sequence[Flags], rng: np.random.Generator, deadline: Deadline) -> _Trial:
        """With these vehicles of each fleet held to a valid schedule, while all others can still make way."""
        fleets = [fleet.only(flags) for fleet, flags in zip(self.fleets, vehicles, strict=True) if flags.any()]
        cost = self.cost.copy()
        for fleet in fleets:  # shaken, or they might take the very slots that have failed them
            hours = fleet.minimum.terms.stays.hours
            cost[fleet.charge] += self._problem.price_scale * hours * rng.uniform(-_SHAKE, _SHAKE, len(hours))
        shaken = replace(self, cost=cost, fleets=fleets)
        now = shaken._descend(shaken._solved(now, now.lower, now.upper, deadline), deadline)
        lower, upper = now.lower.copy(), now.upper.copy()
        for columns in (fleet.columns for fleet in fleets):
            lower[columns] = upper[columns] = np.maximum(now.values[columns], 0)
        return self._solved(now, lower, upper, deadline)

    def _solved(self, now: _Trial, lower: Floats, upper: Floats, deadline: Deadline) -> _Trial:
        # Without a surcharge, each solve moves a little energy into idle slots, which are then too low in turn.
        surcharge = np.zeros(len(self.cost))
        for fleet in self.fleets:
            idle_hours = fleet.minimum.terms.stays.hours * (fleet.flows_kwh(now.values)[0] <= NOISE_KWH)
            surcharge[fleet.charge] = _OPENING_PRICE * self._problem.price_scale * idle_hours
        self.highs.set_cost(self.cost + surcharge)
        self.highs.set_bounds(np.arange(len(lower)), lower, upper)
        try:
            result = self.highs.solve(deadline)
        except Infeasible:
            return _Trial(lower, upper, now.values, np.inf)
        surcharges = float(np.sum(surcharge * result.values[: len(surcharge)]))
        return _Trial(lower, upper, result.values, result.objective - surcharges)

    def _breaks_a_promise(self, trial: _Trial, now: _Trial) -> bool:
        if trial.cost > now.cost + _BROKEN_KWH * self._problem.penalty_per_kwh:
            return True
        return self._short_kwh(now) <= NOTICEABLE_KWH < self._short_kwh(trial)

    def _short_kwh(self, trial: _Trial) -> float:
        return sum(float(fleet.short_kwh(trial.values).sum()) for fleet in self.fleets)

    @property
    def _problem(self) -> Problem:
        return self.fleets[0].minimum.terms.problem
