"""The means to use the product as a program outside it would: by its documented files."""

import datetime as dt
import hashlib
import json
import shutil
import tomllib
from pathlib import Path

import pandas as pd

HERE = Path(__file__).parent
EVERY_KEY = HERE / "every_key"
INTERFACE = tomllib.loads((HERE / "interface.toml").read_text(encoding="utf-8"))
DAY, NEXT_DAY = dt.date(2025, 6, 10), dt.date(2025, 6, 11)
LAST_RUN = "2025-06-10/intraday/20250610T210000Z.json"


class Site:
    """A folder with a site file and its store."""

    def __init__(self, folder, name):
        self.name, self.folder, self.file, self.out = name, folder, folder / "site.toml", folder / "out"
        self.published = self.out / name

    def copy_into(self, folder):
        return Site(shutil.copytree(self.folder, folder / self.name), self.name)

    def document(self, path):
        return json.loads((self.published / path).read_text(encoding="utf-8"))

    def tables_folder(self, path):
        return (self.published / path).with_name(self.document(path)["folder"])

    def table(self, path, name):
        """A table of the document at `path`."""
        return pd.read_parquet(self.tables_folder(path) / f"{name}.parquet")

    def write_state(self, time, **readings):
        (self.folder / "state.json").write_text(json.dumps({"time": time, **readings}))
        return self.folder / "state.json"

    def hashes(self):
        files = (path for path in self.published.rglob("*") if path.is_file())
        return {
            path.relative_to(self.published).as_posix(): hashlib.sha256(path.read_bytes()).digest() for path in files
        }


WORKS, YARD = (Site(HERE / "stores" / name, name) for name in ("works", "yard"))


def column(table, asset, name="power_kw"):
    return table[table["asset"] == asset][name].tolist()
