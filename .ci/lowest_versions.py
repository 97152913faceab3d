"""Prints the direct dependencies in pyproject.toml, each pinned to the lowest version that it declares."""

import re
import sys
import tomllib
from pathlib import Path

project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text(encoding="utf-8"))["project"]
for requirement in [*project["dependencies"], *project["optional-dependencies"]["dask"]]:
    if not (bound := re.match(r"([\w.-]+)>=([\d.]+)", requirement)):
        sys.exit(f"pyproject.toml: {requirement!r} declares no lowest version. Write it as NAME>=VERSION.")
    print(f"{bound[1]}=={bound[2]}")
