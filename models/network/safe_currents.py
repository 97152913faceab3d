"""Checks that the wiring carries what the chargers give when none of them hears from the controller."""

from collections.abc import Iterator

import numpy as np

from ..assets.fleet.connectors import sockets_of
from ..assets.series import known_from_rows
from ..core.schema.site import Site
from ..core.schema.sources import SeriesOrSum, TimeOfUse
from ..core.tolerances import AUDIT_TOLERANCE
from .wiring import Plug, Rows


def safe_current_faults(site: Site) -> Iterator[str]:
    """Against the lowest value of each limit that the site file itself holds. One in a file or feed is not read."""
    if not (chargers := [charger for charger in site.chargers if charger.safe_amps]):
        return
    known = known_from_rows(site, {key: np.array([_lowest(series)]) for key, series, _ in site.series()})
    rows = Rows.of(site, known)
    # A vehicle that uses all phases loads each line at least as much as one that uses fewer.
    sockets = rows.sockets(Plug(charger.fleet, charger.id) for charger in chargers)
    amps = np.array([(charger.safe_amps or 0) * charger.connectors for charger in chargers])
    through = rows.through(sockets, sockets_of(site).connectors[sockets].kw(amps))
    excess_kw = (through - rows.highest[0]) / rows.units_per_kw
    worst = {rows.points[row].name: row for row in np.argsort(excess_kw) if excess_kw[row] > AUDIT_TOLERANCE}
    for name, row in worst.items():
        phase = rows.points[row].phase
        unit, where = ("A", f"{phase} of {name!r}") if phase else ("kW", repr(name))
        yield (
            f"chargers: their safe_amps add up to {through[row]:.4g} {unit} on {where}, whose limit is "
            f"{rows.highest[0, row]:.4g} {unit}. Lower safe_amps, to 0 for some chargers if need be."
        )


def _lowest(series: SeriesOrSum) -> float:
    if isinstance(series, TimeOfUse):
        return min(series.all_values)
    return series if isinstance(series, float) else np.inf
