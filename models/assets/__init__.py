"""One file per kind of asset: its variables, constraints and costs."""
