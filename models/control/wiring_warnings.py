"""What a state says of chargers and circuits that does not fit the site. Control goes on, and errs on the safe side."""

from collections.abc import Iterator

from ..assets.fleet.connectors import fleets_with_chargers, wired_fleets
from ..assets.fleet.places import place_faults
from ..core.schema.site import Site
from ..core.schema.state import State
from ..core.schema.wiring import CONNECTION, one_of
from ..core.sessions import Sessions
from ..core.start import Start


def wiring_warnings(site: Site, state: State, start: Start) -> Iterator[str]:
    """`start` is the state with what is known of its vehicles filled in."""
    names = [CONNECTION, *(circuit.name for circuit in site.circuits)]
    for number, limit in enumerate(state.limits, 1):
        if limit.circuit not in names:
            remedy = one_of(limit.circuit, names, "[[circuits]]")
            yield f"limits[{number}].circuit: no circuit is named {limit.circuit!r}, so it is not held. {remedy}"
    for fleet in sorted(fleets_with_chargers(site)):
        sessions = start.vehicles.get(fleet, Sessions.of())
        yield from (f"vehicles: {fault}" for fault in place_faults(site, fleet, sessions))
        if fleet in wired_fleets(site) and len(unplaced := sessions.session[sessions.charger == ""]):
            yield (
                f"vehicles: {len(unplaced)} of {fleet}, first {unplaced[0]}, name no charger, so they count on every "
                "circuit and get no set-point in amperes. Give each its charger."
            )
