"""A plan as OCPP `SetChargingProfile` requests."""

from .outlets import Connection, connections_of
from .profiles import Profile, Profiles, charging_profiles

__all__ = ["Connection", "Profile", "Profiles", "charging_profiles", "connections_of"]
