"""Web sources of prices and weather."""

from .errors import FeedError

__all__ = ["FeedError"]
