"""A wind turbine."""
