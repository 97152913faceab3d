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
        self, charge_cost: Floats, discharge_value: Floats, terminal_value: Floats, least_kwh: Floats, most_kwh: Floats
    ) -> Floats:
        """The energy gained in each slot.

        Prices are per kWh in the battery. Each kWh at departure earns `terminal_value`, and the energy then lies
        between `least_kwh` and `most_kwh`.
        """
        gain, loss = self.gain_max, self.loss_max
        steps = len(self.slot)
        two_way = bool(loss.any())
        prices = (np.minimum(discharge_value, charge_cost), np.maximum(discharge_value, charge_cost))
        width = 2 if two_way else 1
        levels = np.vstack(
            [np.stack(prices, axis=1).reshape(2 * steps, -1) if two_way else charge_cost, terminal_value]
        )
        held = np.zeros_like(levels)
        for step in range(steps):
            later, energy = levels[width * (step + 1) :], held[width * (step + 1) :]
            energy += (charge_cost[step] < later) * gain[step]
            if two_way:
                energy -= (discharge_value[step] >= later) * loss[step]
                np.maximum(energy, self.floor, out=energy)
            np.minimum(energy, self.ceiling, out=energy)

        # Where feeding in is worth more than charging costs, the relaxed vehicle does both at full power.
        idle = np.where(two_way & (discharge_value > charge_cost), gain - loss, 0.0)
        change = np.empty_like(gain)
        after = np.clip(held[-1], least_kwh, most_kwh)
        for step in reversed(range(steps)):
            before = np.minimum(np.maximum(after - idle[step], held[width * step]), held[width * step + width - 1])
            before = np.minimum(np.maximum(before, after - gain[step]), after + loss[step])
            change[step], after = after - before, before
        return change


def batches(
    vehicle: Ints, gain_max: Floats, loss_max: Floats, floor: Floats, ceiling: Floats, among: Flags
) -> list[VehicleBatch]:
    """Arrange the vehicles in `among` for `VehicleBatch.respond`. `floor`, `ceiling` and `among` are per vehicle."""
    counts = np.bincount(vehicle, minlength=len(floor))
    two_way = np.bincount(vehicle, loss_max, minlength=len(floor)) > 0
    firsts = np.cumsum(counts) - counts
    arranged = []
    for alike in (two_way & among, ~two_way & among):
        order = np.flatnonzero(alike)[np.argsort(counts[alike], kind="stable")]
        for first in range(0, len(order), _BATCH):
            vehicles = order[first : first + _BATCH]
            position = np.arange(counts[vehicles].max())[:, None]
            there = position < counts[vehicles]
            slot = np.where(there, firsts[vehicles] + position, 0)
            arranged.append(
                VehicleBatch(
                    vehicles,
                    slot,
                    there,
                    gain_max[slot] * there,
                    loss_max[slot] * there,
                    floor[vehicles],
                    ceiling[vehicles],
                )
            )
    return arranged
