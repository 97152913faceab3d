"""Fleets with too many vehicles to write out one by one."""
