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
    measured_temperature: Temperature = None
    measured_wind_speed: WindSpeed = None
