"""Models that draw days of charging sessions."""
