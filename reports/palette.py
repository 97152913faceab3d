"""Colours. A kind of asset has the same hue in every chart."""

INK = "#1f2933"
MUTED = "#7b8794"
FAINT = "#e6e9ed"
BLUE = "#2a6fb5"
RED = "#c8372d"
GREEN = "#1f9469"
PURPLE = "#8a5cc2"
ORANGE = "#e07b1f"
SERIES = (BLUE, ORANGE, GREEN, PURPLE, RED, "#35b0c9", "#a5763f", MUTED)
"""For things that are no assets, such as methods or policies."""

_SHADES = {
    "loads": ("#aab4c0", "#7f8b99", "#cfd6de"),
    "shiftable loads": ("#b48ad9", "#8a5cc2", "#d9c2ee"),
    "vehicles": ("#4a8fd6", "#9cc5f0", "#24589a", "#6f7fe0", "#c3ccf7"),
    "moved load": ("#e58ab5", "#c2568c"),
    "PV": ("#f3c13f", "#d99e12", "#f9df91"),
    "wind": ("#62c9d6", "#2a9dad", "#abe4eb"),
    "generators": ("#d9803f", "#a1561f", "#efb183", "#6f3d17"),
    "batteries": ("#45b384", "#1f7f58", "#9bdabf"),
    "surplus": (RED,),
}


def shade(kind: str, number: int = 0) -> str:
    """The colour of a kind's first, second or later asset."""
    return _SHADES[kind][number % len(_SHADES[kind])]


def shades_of(kind: str) -> int:
    """How many assets of a kind can be told apart."""
    return len(_SHADES[kind])
