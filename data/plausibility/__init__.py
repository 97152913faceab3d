"""Doubts that only the whole site can raise, since a reader sees one file at a time.

They are a second line of defence against a file that was read without complaint, and wrongly. Each names its likely
cause and the key that settles it. None changes a value or stops a run.
"""

from collections.abc import Container

from ...models.core.inputs import Inputs
from ...models.core.schema.site import Site
from .charging_logs import log_doubts
from .daylight import daylight_doubts
from .doubt import Doubt
from .power import power_doubts
from .prices import price_doubts

__all__ = ["Doubt", "doubts_about"]


def doubts_about(site: Site, inputs: Inputs, warned_of_size: Container[str] = ()) -> list[Doubt]:
    """What is hard to believe of the site's inputs. Files that are not among `inputs` are passed over.

    `warned_of_size` has the keys whose reader has already said that their unit looks wrong. That is not said again.
    """
    checks = power_doubts, price_doubts, daylight_doubts, log_doubts
    doubts = (doubt for check in checks for doubt in check(site, inputs))
    return [doubt for doubt in doubts if not (doubt.is_about_size and doubt.key in warned_of_size)]
