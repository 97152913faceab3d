"""Keeps the sites of a portfolio from drawing the same vehicles."""

from collections import defaultdict
from collections.abc import Sequence
from itertools import count

from ...core.schema.site import Site
from .demand_keys import Highway
from .keys import Fleet


def drawing_apart(sites: Sequence[Site]) -> list[Site]:
    """Each fleet that would repeat another site's draws, and names no `demand_stream`, gets the lowest free one."""
    taken: dict[str | Highway, set[int]] = defaultdict(set)
    for fleet in (fleet for site in sites for fleet in site.of(Fleet)):
        if fleet.demand and fleet.demand_stream is not None:
            taken[_source(fleet)].add(fleet.demand_stream)

    apart = []
    for site in sites:
        sources = {
            fleet.name: _source(fleet) for fleet in site.of(Fleet) if fleet.demand and fleet.demand_stream is None
        }
        streams = {
            name: next(stream for stream in count() if stream not in taken[source]) for name, source in sources.items()
        }
        for name, source in sources.items():
            taken[source].add(streams[name])
        fleets = tuple(
            fleet.model_copy(update={"demand_stream": streams[fleet.name]}) if streams.get(fleet.name) else fleet
            for fleet in site.of(Fleet)
        )
        apart.append(site.model_copy(update={"fleets": fleets}) if any(streams.values()) else site)
    return apart


def _source(fleet: Fleet) -> str | Highway:
    """What tells a fleet's random numbers from others' in the same stream: its name, or its area of its road."""
    return fleet.demand if isinstance(fleet.demand, Highway) else fleet.name
