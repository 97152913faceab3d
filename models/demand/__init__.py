"""Models that draw days of charging sessions."""

from .draw import draw_days

__all__ = ["draw_days"]
