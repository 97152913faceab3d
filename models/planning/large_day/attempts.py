"""The quick ways to dispatch a large fleet that has a minimum power or is on circuits, and when each is tried."""

from collections.abc import Iterator, Mapping
from contextlib import suppress

from ...assets.fleet.equations import fleet_terms, is_pooled
from ...assets.fleet.large.pool import is_large
from ...assets.fleet.terms import VehicleTerms
from ...assets.stage import Detail
from ...core.arrays import Floats
from ...core.errors import SolverError
from ...network.audit import audit
from ...program.highs import Deadline
from ..known_day import KnownDay, SolvedDay
from .by_blocks import by_blocks
from .restored import restored

_FEWEST_WIRED_SLOTS = 20_000
"""Vehicle-steps from which blocks are faster than one linear program, for a fleet on circuits with no minimum."""
_RESTORING_TIME, _BLOCKS_TIME = 0.5, 0.9
"""Shares of the time that is left. On a fleet that takes them so long, what follows them would find nothing."""


def quick_attempts(
    known: KnownDay, commitments: Mapping[str, Floats], detail: Detail, deadline: Deadline
) -> Iterator[SolvedDay]:
    """Valid schedules, each with a lower bound on the day's cost. There are none if no fleet calls for them."""
    if not (detail.pooled and detail.minimum) or detail.switches != "all" or detail.given or known.errors:
        return
    for attempt in _attempts(known, commitments, detail, deadline):
        # Around vehicles that overload a limit, the rest of the site may shed more load than it has.
        if known.keeps_every_promise(attempt) or not audit(known.problem, known.day, attempt.schedule):
            yield attempt


def _attempts(
    known: KnownDay, commitments: Mapping[str, Floats], detail: Detail, deadline: Deadline
) -> Iterator[SolvedDay]:
    fleets = fleet_terms(known.problem, known.day)
    with_minimum = [terms.without_minimum() for terms in fleets.values() if terms.stays.fleet.min_charge_kw]
    if any(map(is_pooled, with_minimum)) and not any(terms.is_wired for terms in with_minimum):
        with suppress(SolverError):
            yield from restored(known, fleets, commitments, detail, deadline.share(_RESTORING_TIME))
    is_worth_it = any(map(is_large, with_minimum)) or any(map(_is_large_on_circuits, fleets.values()))
    # What a vehicle keeps beyond its target has a penalty that a given schedule does not carry.
    if is_worth_it and not any((terms.stays.sessions.energy_kwh < 0).any() for terms in fleets.values()):
        with suppress(SolverError):
            yield from by_blocks(known, fleets, commitments, detail, deadline.share(_BLOCKS_TIME))


def _is_large_on_circuits(terms: VehicleTerms) -> bool:
    return terms.is_wired and len(terms.stays.step) >= _FEWEST_WIRED_SLOTS
