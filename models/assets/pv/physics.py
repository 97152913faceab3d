"""Power from irradiance and air temperature."""

import numpy as np

from ...core.arrays import Floats
from ...core.schema.demands import Demands
from ...core.timeline import to_stamps
from .keys import Pv

MILD_AIR_CELSIUS = 20.0
"""Stands in where a site has no temperature: the air of the nominal operating conditions in IEC 61215."""


def pv_kw(site: Demands, pv: Pv, middle: Floats, irradiance: Floats, air_celsius: Floats | None) -> Floats:
    """PVWatts with Faiman's cell temperature, from horizontal irradiance around the instants `middle`.

    Without `peak_kw`, the power of one kWp.
    """
    import pvlib

    on_plane = _on_plane(site, pv, middle, irradiance) if pv.tilt else irradiance
    cell_celsius = pvlib.temperature.faiman(on_plane, MILD_AIR_CELSIUS if air_celsius is None else air_celsius)
    direct_current = pvlib.pvsystem.pvwatts_dc(on_plane, cell_celsius, pv.peak_kw or 1.0, pv.temperature_coefficient)
    return np.asarray(np.maximum(direct_current * pv.efficiency, 0.0), dtype=float)


def _on_plane(site: Demands, pv: Pv, middle: Floats, irradiance: Floats) -> Floats:
    """Erbs splits the light into direct and diffuse, and Hay-Davies turns both onto the modules."""
    import pvlib

    lit = irradiance > 0
    on_plane = irradiance.copy()
    if lit.any():
        times, horizontal = to_stamps(middle[lit]), irradiance[lit]
        # Good to a hundredth of a degree, and several times faster than the default on a year of steps.
        sun = pvlib.solarposition.ephemeris(times, site.latitude, site.longitude)
        zenith, day = sun["zenith"].to_numpy(), times.day_of_year.to_numpy()
        split = pvlib.irradiance.erbs(horizontal, zenith, day)
        on_plane[lit] = pvlib.irradiance.get_total_irradiance(
            pv.tilt,
            pv.azimuth,
            zenith,
            sun["azimuth"].to_numpy(),
            split["dni"],
            horizontal,
            split["dhi"],
            dni_extra=pvlib.irradiance.get_extra_radiation(day),
            model="haydavies",
        )["poa_global"]
    return on_plane
