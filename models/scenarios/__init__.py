"""Generating possible days, and reducing them to a few."""
