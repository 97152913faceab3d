"""The worst day of a budgeted set: found by ascent, and proved by duality."""
