"""Colours. Each kind of asset brings its own hue, which is the same in every chart."""

from ..models.assets.answers import Drawing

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
DEMAND_CHARGES = (RED, "#0b6e75", "#7a4b12", "#a3267f", "#3b3f9e")
"""Darker than the assets, over which their lines are drawn."""

MOVED_LOAD = Drawing("moved load", ("#e58ab5", "#c2568c"))
DUMPED_POWER = Drawing("surplus", (RED,))
