"""The twelve service areas of the highway example differ only in their row of Zhu et al. (2026), Table 1."""

from pathlib import Path
from string import Template

import pandas as pd

from .files import SHIPPED

MODULE_KW = 30
"""The peak power of one of the PV modules that `sizes.csv` counts."""
BATTERY_HOURS = 2
"""A battery's energy divided by its power."""


def write_highway_areas(folder: Path) -> list[Path]:
    # The template lies one folder down, where it is not copied as if it were a site.
    template = Template((SHIPPED / "highway" / "areas" / "template.toml").read_text(encoding="utf-8"))
    files = []
    for row in pd.read_csv(SHIPPED / "highway" / "areas" / "sizes.csv", comment="#").to_dict("records"):
        files.append(folder / f"area-{row['area']}.toml")
        text = template.substitute(
            row, pv_kw=row["modules"] * MODULE_KW, battery_kw=row["battery_kwh"] // BATTERY_HOURS
        )
        files[-1].write_text(text, encoding="utf-8")
    return files
