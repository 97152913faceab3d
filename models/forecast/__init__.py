"""Tomorrow's load, PV, wind and charging, with bands calibrated on past errors; and what really happened."""

from .measured import measured_day, unlogged_steps
from .result import Forecast, Past
from .site import forecast_site

__all__ = ["Forecast", "Past", "forecast_site", "measured_day", "unlogged_steps"]
