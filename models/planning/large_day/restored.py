"""A day with a large fleet whose chargers have a minimum: solved without it, and then with the minimum restored.

The day without the minimum bounds the cost from below, so what restoring it costs counts in the gap.
"""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from ...assets.fleet.large.dive import Dive
from ...assets.fleet.large.minimum import Minimum
from ...assets.fleet.large.sharing import with_minimum
from ...assets.fleet.terms import VehicleTerms
from ...assets.stage import Detail
from ...core.arrays import Flags, Floats
from ...core.schedule import Charging
from ...core.tolerances import NOTICEABLE_KWH
from ...program.highs import Deadline
from ..known_day import KnownDay, SolvedDay, on_or_off
from .pooled import with_pools

_RELAXED_GAPS = 0.8, 0.25
"""Shares of the gap to which the day is solved without the minimum: at first, and if that left too little room."""
_SPARE_VEHICLES = 12, 60
"""How many vehicles are solved anew to even out what sharing has left: at first, and if those were too few."""


def restored(
    known: KnownDay,
    fleets: Mapping[str, VehicleTerms],
    commitments: Mapping[str, Floats],
    detail: Detail,
    deadline: Deadline,
) -> Iterator[SolvedDay]:
    """One schedule after another, each with more effort than the last."""
    detail, bound = replace(detail, minimum=False), -np.inf
    for share in _RELAXED_GAPS:
        relaxed = with_pools(replace(known, gap=share * known.gap), commitments, detail, deadline)
        detail, bound = replace(detail, hints=relaxed.hints), max(bound, relaxed.solution.bound)
        fixed = {**commitments, **on_or_off(relaxed.schedule.commitments)}
        vehicles, failed = {}, {}
        for name, terms in fleets.items():
            vehicles[name], failed[name] = _shared_out(Minimum(terms), relaxed.schedule.vehicles[name])
        if not any(flags.any() for flags in failed.values()):
            yield known.around(vehicles, fixed, detail, deadline, bound)
        for count in _SPARE_VEHICLES:
            free = {name: flags | _spread_over(len(flags), count) for name, flags in failed.items()}
            vehicles = _solved_anew(known, fleets, vehicles, free, fixed, detail, deadline)
            yield known.around(vehicles, fixed, detail, deadline, bound)


def _shared_out(minimum: Minimum, charging: Charging) -> tuple[Charging, Flags]:
    """The schedule with the minimum restored, and the vehicles for which that has failed."""
    stays = minimum.terms.stays
    before_kwh = charging.gained_kwh(stays.timeline, stays.fleet)
    if not minimum.broken(before_kwh).any():
        return charging, np.zeros(len(stays.sessions), dtype=bool)
    after_kwh = with_minimum(minimum, before_kwh)
    failed = np.abs(stays.per_vehicle(after_kwh - before_kwh)) > NOTICEABLE_KWH
    failed[stays.vehicle[minimum.broken(after_kwh)]] = True
    return replace(charging, power_kw=minimum.terms.power_kw(after_kwh)), failed


def _spread_over(size: int, count: int) -> Flags:
    """`count` of `size` vehicles, at even distances in their list."""
    return np.isin(np.arange(size), np.arange(count) * size // count)


def _solved_anew(
    known: KnownDay,
    fleets: Mapping[str, VehicleTerms],
    vehicles: Mapping[str, Charging],
    free: Mapping[str, Flags],
    fixed: Mapping[str, Floats],
    detail: Detail,
    deadline: Deadline,
) -> dict[str, Charging]:
    """The same schedules, except that the `free` vehicles make the best of the room that the others leave."""
    given = {
        name: replace(charging, power_kw=np.where(free[name][charging.vehicle], np.nan, charging.power_kw))
        for name, charging in vehicles.items()
    }
    dispatch = known.written(fixed, replace(detail, given=given))
    program, parts = dispatch.stage.program, dispatch.fleets
    highs, cost = program.highs(), program.coefficients(dispatch.goal.total)[0]
    highs.set_cost(cost)
    written = [part.written.of_vehicles(fleets[name], free[name]) for name, part in parts.items() if part.written]
    values = Dive(highs, cost, program.lower, program.upper, written).run(deadline)
    return {name: replace(vehicles[name], power_kw=part.slot_kw.at(values)) for name, part in parts.items()}
