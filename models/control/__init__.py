"""Intraday controllers: each decides the next step from the measured state."""
