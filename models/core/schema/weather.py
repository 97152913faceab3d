"""The [weather] table."""

from .series import Irradiance, Temperature, WindSpeed, WithSeries


class Weather(WithSeries):
    irradiance: Irradiance = None
    """Forecast global horizontal irradiance, W/m²."""
    temperature: Temperature = None
    """Forecast air temperature, °C."""
    wind_speed: WindSpeed = None
    """Forecast wind speed at hub height, m/s."""
    measured_irradiance: Irradiance = None
    """Measured global horizontal irradiance, W/m²."""
    measured_temperature: Temperature = None
    """Measured air temperature, °C."""
    measured_wind_speed: WindSpeed = None
    """Measured wind speed at hub height, m/s."""
