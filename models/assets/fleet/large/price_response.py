"""Every vehicle's cheapest schedule at given prices, exactly, and for thousands of vehicles at once.

A vehicle's cost as a function of its energy is convex and piecewise linear, so it is known from the energy S(μ)
that the vehicle would hold if a stored kWh were worth μ. S moves forward by one clipped addition per step. A walk
backward from the departure then needs S only at each step's own two prices.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ....core.arrays import Flags, Floats, Ints

_BATCH = 128
"""Vehicles solved together; their working arrays then stay in the processor's cache."""


@dataclass(frozen=True, eq=False)
class VehicleBatch:
    """Vehicles with like stays, as columns. Row k is each one's k-th slot, padded with slots that allow nothing."""

    vehicles: Ints
    slot: Ints
    there: Flags
    gain_max: Floats
    loss_max: Floats
    floor: Floats
    ceiling: Floats

    def respond(
        self, charge_cost: Floats, discharge_value: Floats, worth: Floats, least: Floats, most: Floats
    ) -> Floats:
        """The energy gained in each slot.

        Prices are per kWh in the battery. A kWh at departure has this `worth`, between `least` and `most` kWh.
        """
        gain, loss, steps = self.gain_max, self.loss_max, len(self.slot)
        two_way = bool(loss.any())
        prices = (np.minimum(discharge_value, charge_cost), np.maximum(discharge_value, charge_cost))
        width = 2 if two_way else 1
        levels = np.vstack([np.stack(prices, axis=1).reshape(2 * steps, -1) if two_way else charge_cost, worth])
        held = np.zeros_like(levels)
        for k in range(steps):
            later, energy = levels[width * (k + 1) :], held[width * (k + 1) :]
            energy += (charge_cost[k] < later) * gain[k]
            if two_way:
                energy -= (discharge_value[k] >= later) * loss[k]
                np.maximum(energy, self.floor, out=energy)
            np.minimum(energy, self.ceiling, out=energy)

        # Where feeding in is worth more than charging costs, the relaxed vehicle does both and idles off zero.
        idle = np.where(two_way & (discharge_value > charge_cost), gain - loss, 0.0)
        change, after = np.empty_like(gain), np.clip(held[-1], least, most)
        for k in reversed(range(steps)):
            before = np.clip(after - idle[k], held[width * k], held[width * k + width - 1])
            before = np.clip(before, after - gain[k], after + loss[k])
            change[k], after = after - before, before
        return change


def batches(
    vehicle: Ints, gain_max: Floats, loss_max: Floats, floor: Floats, ceiling: Floats, among: Flags
) -> list[VehicleBatch]:
    """Arrange the vehicles in `among` for `VehicleBatch.respond`. `floor`, `ceiling` and `among` are per vehicle."""
    counts = np.bincount(vehicle, minlength=len(floor))
    two_way = np.bincount(vehicle, loss_max, minlength=len(floor)) > 0
    firsts, arranged = np.cumsum(counts) - counts, []
    for kind in (two_way & among, ~two_way & among):
        order = np.flatnonzero(kind)[np.argsort(counts[kind], kind="stable")]
        for first in range(0, len(order), _BATCH):
            own = order[first : first + _BATCH]
            position = np.arange(counts[own].max())[:, None]
            there = position < counts[own]
            slot = np.where(there, firsts[own] + position, 0)
            arranged.append(
                VehicleBatch(own, slot, there, gain_max[slot] * there, loss_max[slot] * there, floor[own], ceiling[own])
            )
    return arranged
