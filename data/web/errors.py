"""How a web source fails when nothing is wrong with the site file."""


class FeedError(Exception):
    """A fault that may pass: a time-out, an overloaded server, a garbled reply. Never holds a token."""

    pause_seconds: float = 0.0
    """How long the service asked to be left alone."""
