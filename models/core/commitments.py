"""The keys under which commitments are stored. A commitment is what a plan decides the evening before, by step."""

POSITION = "grid.position_kw"
"""The power that is bought or sold in the day-ahead market."""


def on_key(asset: str) -> str:
    """1 where the asset runs, and 0 where it is off."""
    return f"{asset}.on"


def planned_key(asset: str) -> str:
    """The power that the plan commits the asset to. Leaving it has a price. It is positive for a generator too."""
    return f"{asset}.planned_kw"


def inward_key(asset: str) -> str:
    """1 where a battery may only charge, or the grid only import; 0 where it may only discharge, or export."""
    return f"{asset}.inward"


def moved(asset: str) -> str:
    """The expected demand that a portfolio moves here (positive) or away. It is a row of the schedule too."""
    return f"{asset}:moved"


def is_on_key(key: str) -> bool:
    return key.endswith(on_key(""))


def is_inward_key(key: str) -> bool:
    return key.endswith(inward_key(""))


def is_moved(key: str) -> bool:
    return key.endswith(moved(""))
