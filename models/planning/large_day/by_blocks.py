"""A day with a large fleet, solved a few circuits at a time.

Each *block* of vehicles has a linear program with its own circuits' limits. Prices on what the blocks share, such as
the connection, bring them together and prove a bound. Then each block in turn is made to keep the chargers' minimum.
"""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from ...assets.fleet.large.dive import Dive
from ...assets.fleet.large.written import WrittenVehicles
from ...assets.fleet.terms import VehicleTerms
from ...assets.stage import Detail
from ...core.arrays import Floats, Ints
from ...core.schedule import Charging
from ...core.schema.site import Site
from ...core.schema.wiring import CONNECTION, path_to_connection
from ...network.circuits import taps_of, vehicle_taps
from ...program.blocks import NO_BLOCK, Blocks, Mix
from ...program.highs import Deadline, Highs
from ...program.solution import relative_gap
from ..known_day import KnownDay, SolvedDay

_BLOCK_VEHICLES = 60
"""A block is closed once it has this many. The simplex method takes longer for each vehicle in a larger one."""
_MOST_ON_A_CIRCUIT = 250
"""A circuit with more vehicles is split over several blocks. They then share its limits, which takes more rounds."""
_ROUGH_GAP = 0.003
"""Prices close a gap slowly from about here. Solving the blocks in turn does it faster, so that is tried first."""
_PRICES_GAP, _REST_GAP = 0.6, 0.1
"""Shares of the gap: for the blocks' prices, and for the rest of the site around them. The minimum has what is left."""
_PRICES_TIME = 0.5
"""A share of the time that is left, since the blocks have still to be solved in turn."""


def by_blocks(
    known: KnownDay,
    fleets: Mapping[str, VehicleTerms],
    commitments: Mapping[str, Floats],
    detail: Detail,
    deadline: Deadline,
) -> Iterator[SolvedDay]:
    """A schedule, and then one with closer prices."""
    unsettled = {name: _unsettled(terms) for name, terms in fleets.items()}
    dispatch = known.written(commitments, replace(detail, minimum=False, given=unsettled))
    program, vehicle_blocks = dispatch.stage.program, _vehicle_blocks(known.problem.site, fleets)
    written = {name: part.written for name, part in dispatch.fleets.items() if part.written}
    block_of = np.full(program.columns, NO_BLOCK)
    for name, own in written.items():
        for kw in (own.charge_kw, own.discharge_kw):
            block_of[kw.column] = vehicle_blocks[name][fleets[name].stays.vehicle[kw.entry]]
    blocks = Blocks(program, dispatch.goal.total, dispatch.tie_break, block_of, dispatch.grid_kw.column, deadline)
    vehicles = [
        [
            own.of_vehicles(fleets[name], vehicle_blocks[name] == number).among(block.columns)
            for name, own in written.items()
            if number in vehicle_blocks[name]
        ]
        for number, block in enumerate(blocks.blocks)
    ]

    for gap in (max(_PRICES_GAP * known.gap, _ROUGH_GAP), _PRICES_GAP * known.gap / 2):
        mix = blocks.solve(gap, deadline.share(_PRICES_TIME))
        is_close = relative_gap(mix.cost, mix.bound, mix.cost) <= known.gap
        values = np.zeros(program.columns)
        followed = _within_the_rules(blocks, mix, vehicles, deadline, keeps_valid=is_close)
        for block, own_values in zip(blocks.blocks, followed, strict=True):
            values[block.columns] = own_values
        parts = dispatch.fleets.items()
        settled = {name: replace(unsettled[name], power_kw=part.slot_kw.at(values)) for name, part in parts}
        yield replace(known, gap=_REST_GAP * known.gap).around(settled, commitments, detail, deadline, mix.bound)


def _within_the_rules(
    blocks: Blocks, mix: Mix, vehicles: Sequence[Sequence[WrittenVehicles]], deadline: Deadline, *, keeps_valid: bool
) -> list[Floats]:
    """Each block's best schedule that its chargers can follow. With `keeps_valid`, its mix will do if they can."""

    def followed(number: int, highs: Highs) -> Floats:
        block = blocks.blocks[number]
        if keeps_valid and all(fleet.are_valid(mix.values[number]) for fleet in vehicles[number]):
            return mix.values[number]
        own = block.program
        dive = Dive(highs, own.cost + block.tie_break, own.least, own.most, vehicles[number])
        return dive.run(deadline)[: len(block.columns)]

    return blocks.in_turn(mix.values, followed)


def _unsettled(terms: VehicleTerms) -> Charging:
    """As a given schedule, this has every vehicle written out, even those with no time to spare."""
    stays = terms.stays
    return Charging(stays.sessions, stays.vehicle, stays.step, np.full(len(stays.step), np.nan))


def _vehicle_blocks(site: Site, fleets: Mapping[str, VehicleTerms]) -> dict[str, Ints]:
    """By fleet and vehicle: its block. The vehicles behind a circuit stay together, unless they are too many."""
    parents = {circuit.name: circuit.parent for circuit in site.circuits}
    circuits = [
        taps_of(site).hookups[tap][0].circuit if terms.is_wired else CONNECTION
        for name, terms in fleets.items()
        for tap in vehicle_taps(site, name, terms.stays.sessions).tolist()
    ]
    from_connection = {name: tuple(reversed(path_to_connection(name, parents))) for name in set(circuits)}
    paths = [from_connection[name] for name in circuits]
    behind = Counter(name for path in paths for name in path)
    blocks = np.empty(len(paths), dtype=np.intp)
    block, size, last_whole = 0, 0, None
    for vehicle in sorted(range(len(paths)), key=paths.__getitem__):
        whole = next((name for name in paths[vehicle][1:] if behind[name] <= _MOST_ON_A_CIRCUIT), None)
        if size >= _BLOCK_VEHICLES and (whole is None or whole != last_whole):
            block, size = block + 1, 0
        blocks[vehicle], size, last_whole = block, size + 1, whole
    counts = [len(terms.stays.sessions) for terms in fleets.values()]
    return dict(zip(fleets, np.split(blocks, np.cumsum(counts)[:-1]), strict=True))
