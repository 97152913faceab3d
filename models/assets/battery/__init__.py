"""A stationary battery."""
