"""A generator that burns fuel, and can be switched on and off."""
