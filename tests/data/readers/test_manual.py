"""The manual's page on inputs stays true to the schema."""

import re
import tomllib
from pathlib import Path

from chargeahead.models.assets.files import SiteFile
from chargeahead.models.core.schema.sources import FileSeries, FileSessions, WebSeries

PAGE = (Path(__file__).parents[3] / "docs" / "inputs.md").read_text(encoding="utf-8")


def test_every_key_is_described():
    keys = {key for source in (FileSeries, FileSessions, WebSeries) for key in source.model_fields}
    assert keys - set(re.findall(r"`(\w+)`", PAGE)) == set()


def test_the_example_is_a_valid_site():
    example = tomllib.loads(re.search(r"```toml\n(.*?)```", PAGE, re.DOTALL)[1])
    site = SiteFile.model_validate({"name": "depot", "timezone": "Europe/Berlin", **example})
    assert site.fleets[0].history.where == {"garage": "north"}
