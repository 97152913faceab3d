"""Which charger each session stands at: what is wrong with those that say, and a place for those that are forecast."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ...core.schema.site import Site
from ...core.schema.wiring import one_of
from ...core.sessions import Sessions
from ...core.timeline import HOUR
from .connectors import connectors_of
from .keys import Fleet

_MOST_FAULTS = 10
"""Of one table of sessions. One wrong column would otherwise give a message for every row."""


def placed(site: Site, fleet: Fleet, sessions: Sessions) -> Sessions:
    """With each expected vehicle at a listed charger, or at none if the fleet lists none.

    It keeps the charger at which it was logged, if that is free. Otherwise it takes the first free one in the site
    file, which crowds the vehicles onto few circuits and so errs on the cautious side.
    """
    chargers = [charger for charger in site.chargers if charger.fleet == fleet.name]
    if not sessions.expected.any():
        return sessions
    if not chargers:
        return replace(sessions, charger=np.where(sessions.expected, "", sessions.charger))
    ids = [charger.id for charger in chargers for _ in range(charger.connectors)]
    ends = np.cumsum([charger.connectors for charger in chargers]).tolist()
    own = {charger.id: range(end - charger.connectors, end) for charger, end in zip(chargers, ends, strict=True)}
    free_at, names = np.full(len(ids), -np.inf), sessions.charger.copy()
    for row in np.lexsort((sessions.expected, sessions.arrival)):
        connector = min(own.get(names[row], ()), key=free_at.__getitem__, default=None)
        if sessions.expected[row] and (connector is None or free_at[connector] > sessions.arrival[row]):
            connector = int(np.maximum(free_at, sessions.arrival[row]).argmin())
        if connector is not None:
            names[row], free_at[connector] = ids[connector], max(free_at[connector], sessions.departure[row])
    sessions = replace(sessions, charger=names)
    # A vehicle that nobody has seen yet must not be reported as short of energy that its charger could not give it.
    gain_kw = connectors_of(site, fleet.name, sessions).most_kw * fleet.charge_efficiency
    fits_kwh = np.where(sessions.expected, gain_kw * (sessions.departure - sessions.arrival) / HOUR, np.inf)
    return replace(sessions, energy_kwh=np.minimum(sessions.energy_kwh, fits_kwh))


def place_faults(site: Site, fleet: str, sessions: Sessions) -> list[str]:
    """Sessions at a charger or connector that the fleet does not have, and more at once than a charger can serve."""
    faults = list(_faults(site, fleet, sessions[~sessions.expected]))
    rest = len(faults) - _MOST_FAULTS
    return faults if rest <= 1 else [*faults[:_MOST_FAULTS], f"{rest} more sessions have such faults."]


def _faults(site: Site, fleet: str, sessions: Sessions) -> Iterator[str]:
    connectors = {charger.id: charger.connectors for charger in site.chargers if charger.fleet == fleet}
    there: dict[str, list[int]] = {}
    unknown: set[str] = set()
    for row in np.argsort(sessions.arrival, kind="stable").tolist() if connectors else ():
        name, charger, number = sessions.session[row], sessions.charger[row], sessions.connector[row]
        if charger not in connectors:
            if charger and charger not in unknown:
                remedy = one_of(charger, connectors, "[[chargers]]") if len(unknown) <= _MOST_FAULTS else ""
                yield f"session {name} is at charger {charger!r}, which {fleet} does not have. {remedy}"
            unknown.add(charger)
            continue
        others = [other for other in there.get(charger, ()) if sessions.departure[other] > sessions.arrival[row]]
        there[charger] = [*others, row]
        rivals = [other for other in others if sessions.connector[other] == number]
        remedy = "Correct the times or the charger, or raise its connectors in [[chargers]]."
        if number > connectors[charger]:
            yield f"session {name} is at connector {number:g} of {charger!r}, which has {connectors[charger]}. {remedy}"
        elif rivals or len(others) >= connectors[charger]:
            rival = sessions.session[(rivals or others)[0]]
            yield f"sessions {rival} and {name} are on one connector of {charger!r} at the same time. {remedy}"
