"""The power in every circuit and the current in each of its lines, worked out from the site file alone.

It shares no code with the circuits' equations, and adds the true phasors where those use bounds.
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from functools import cache

import numpy as np

from ..core.arrays import Floats
from ..core.audit import Audit
from ..core.commitments import moved
from ..core.schedule import SURPLUS, Charging
from ..core.tolerances import AUDIT_TOLERANCE

_ANGLES = {"L1": 0.0, "L2": -2 * np.pi / 3, "L3": 2 * np.pi / 3}
_BALANCED = tuple(_ANGLES)
_Device = tuple[tuple[str, ...], Floats]
"""The phases or the pair of phases that something draws on, and its power."""
_Place = tuple[str, tuple[str, ...]]
"""A circuit, and a charger's wiring."""


def audit_circuits(audit: Audit) -> Iterator[str]:
    """A fleet's vehicles at no known charger are tried together at each place where they might be."""
    site, schedule = audit.problem.site, audit.schedule
    parents = {circuit.name: circuit.parent for circuit in site.circuits}

    def feeding(name: str) -> list[str]:
        return [name, *feeding(parents[name])] if name in parents else [name]

    behind: dict[str, list[_Device]] = defaultdict(list)
    moves: dict[str, list[list[_Device]]] = defaultdict(list)
    for asset in site.assets:
        home = asset.circuit or "grid"
        if (charging := schedule.vehicles.get(asset.name)) is None:
            for name in feeding(home):
                behind[name].append((_BALANCED, schedule.power_kw[asset.name]))
                behind[name] += [(_BALANCED, kw) for row, kw in schedule.power_kw.items() if row == moved(asset.name)]
            continue
        listed = {one.id: (one.circuit or home, one.wiring) for one in site.chargers if one.fleet == asset.name}
        by_place, unplaced = _vehicles_kw(charging, listed, len(schedule.timeline))
        # Those with no place are counted at the first. Moving them all to another is one more case.
        rotations = [(home, _BALANCED[first:] + _BALANCED[:first]) for first in range(3)]
        (first_circuit, first_wiring), *others = dict.fromkeys(listed.values() or rotations)
        at_first = [(first_wiring[:phases], kw) for phases, kw in unplaced.items()]
        for circuit, devices in [*by_place.items(), (first_circuit, at_first)]:
            for name in feeding(circuit):
                behind[name] += devices
        for circuit, wiring in others if unplaced else ():
            for name in feeding(circuit):
                gone = [(legs, -kw) for legs, kw in at_first if name in feeding(first_circuit)]
                moves[name].append([*gone, *((wiring[:phases], kw) for phases, kw in unplaced.items())])
    for name in ("grid", *parents):
        cases = [[*behind[name], *move] for move in ([], *moves[name])]
        yield from dict.fromkeys(fault for devices in cases for fault in _circuit_rules(audit, name, devices))


def _vehicles_kw(
    charging: Charging, listed: Mapping[str, _Place], steps: int
) -> tuple[dict[str, list[_Device]], dict[int, Floats]]:
    """By circuit, the vehicles at listed chargers. By number of phases, the power of the others."""
    by_vehicle_kw = np.zeros((len(charging.sessions), steps))
    by_vehicle_kw[charging.vehicle, charging.step] = charging.power_kw
    placed: dict[_Place, Floats] = {}
    unplaced: dict[int, Floats] = {}
    used = np.fmin(charging.sessions.phases, 3).astype(int).tolist()
    for charger, phases, kw in zip(charging.sessions.charger, used, by_vehicle_kw, strict=True):
        if charger in listed:
            place = listed[charger][0], listed[charger][1][:phases]
            placed[place] = kw + placed.get(place, 0.0)
        else:
            unplaced[phases] = kw + unplaced.get(phases, 0.0)
    by_circuit: dict[str, list[_Device]] = defaultdict(list)
    for (circuit, legs), summed_kw in placed.items():
        by_circuit[circuit].append((legs, summed_kw))
    return by_circuit, unplaced


def _circuit_rules(audit: Audit, name: str, devices: list[_Device]) -> Iterator[str]:
    site, known = audit.problem.site, audit.problem.known
    total_kw: Floats = sum((kw for _, kw in devices), np.zeros(len(audit.schedule.timeline)))
    # A schedule does not say where power is dumped, so any circuit that feeds in may have dumped it.
    dumped_kw = np.clip(-total_kw, 0, audit.schedule.power_kw.get(SURPLUS, 0.0))
    total_kw = total_kw + dumped_kw
    amps = sum(np.outer(_amps_per_kw(legs, site.grid.volts), kw) for legs, kw in [*devices, (_BALANCED, dumped_kw)])
    tolerance_amps = AUDIT_TOLERANCE * 1000 / site.grid.volts

    def above(limit_amps: Floats | float, currents: Floats, side: str = "") -> Iterator[str]:
        for phase, current in zip(_ANGLES, np.abs(currents), strict=True):
            too_high = current > limit_amps + tolerance_amps
            yield from audit.where(name, f"the current on {phase}{side} is too high", too_high)

    limits = known.circuits.get(name)
    if (limit_amps := (limits or known.grid).limit_amps) is not None:
        yield from above(limit_amps, np.asarray(amps))
    if limits and limits.limit_kw is not None:
        yield from audit.within(name, "power", -limits.limit_kw, total_kw, limits.limit_kw)
    if limits and limits.imposed_kw is not None:
        yield from audit.within(name, "power", -np.inf, total_kw, limits.imposed_kw)
    if kva := next((circuit.transformer_kva for circuit in site.circuits if circuit.name == name), None):
        rated_amps, secondary = kva * 1000 / 3 / site.grid.volts, np.asarray(amps)
        yield from above(rated_amps, secondary)
        yield from above(rated_amps, (secondary - secondary[[1, 2, 0]]) / np.sqrt(3), " of the primary side")


@cache
def _amps_per_kw(legs: tuple[str, ...], volts: float) -> list[complex]:
    """By line: the phasor of the current."""
    amps = dict.fromkeys(_ANGLES, 0j)
    for leg in legs:
        out, _, back = leg.partition("-")
        voltage = volts * (np.exp(1j * _ANGLES[out]) - (np.exp(1j * _ANGLES[back]) if back else 0))
        current = 1000 / len(legs) * voltage / abs(voltage) ** 2
        amps[out] += current
        if back:
            amps[back] -= current
    return list(amps.values())
