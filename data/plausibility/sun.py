"""Where the sun is, to within a degree and a minute.

Every control run asks this, and importing pvlib would take longer than its solve. The series are Spencer's, from
"Fourier series representation of the position of the sun", Search 2 (5), 1971.
"""

import numpy as np

from ...models.core.arrays import Floats
from ...models.core.timeline import DAY, HOUR

_YEAR = 365.2422 * DAY
DEGREES_PER_HOUR = 15.0


def solar_hours(instants: Floats, longitude: float) -> Floats:
    """What a sundial shows, from 0 to 24. The sun is highest at 12."""
    equation_of_time = _over_the_year(instants, 0.0000075, (0.001868, -0.032077), (-0.014615, -0.040849))
    return np.asarray((instants / HOUR + (longitude + np.degrees(equation_of_time)) / DEGREES_PER_HOUR) % 24)


def elevation_degrees(instants: Floats, latitude: float, longitude: float) -> Floats:
    """The sun's height above the horizon."""
    declination = _over_the_year(instants, 0.006918, (-0.399912, 0.070257), (-0.006758, 0.000907), (-0.002697, 0.00148))
    hour_angle = np.radians((solar_hours(instants, longitude) - 12) * DEGREES_PER_HOUR)
    north = np.radians(latitude)
    sine = np.sin(north) * np.sin(declination) + np.cos(north) * np.cos(declination) * np.cos(hour_angle)
    return np.asarray(np.degrees(np.arcsin(np.clip(sine, -1, 1))))


def _over_the_year(instants: Floats, mean: float, *harmonics: tuple[float, float]) -> Floats:
    """An angle in radians, from its Fourier series: the factors of the cosine and the sine of each harmonic."""
    season = 2 * np.pi * instants / _YEAR
    waves = (
        cosine * np.cos(order * season) + sine * np.sin(order * season)
        for order, (cosine, sine) in enumerate(harmonics, 1)
    )
    return sum(waves, np.full(len(instants), mean))
