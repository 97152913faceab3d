"""Doubts that only the whole site can raise, since a reader sees one file at a time.

They are a second line of defence against a file that was read without complaint, and wrongly. Each names its likely
cause and the key that settles it. None changes a value or stops a run.
"""

from ...models.core.inputs import Inputs
from ...models.core.schema.site import Site
from .charging_logs import log_doubts
from .daylight import daylight_doubts
from .doubt import Doubt
from .power import power_doubts
from .prices import price_doubts

__all__ = ["Doubt", "doubts_about"]


def doubts_about(site: Site, inputs: Inputs) -> list[Doubt]:
    """What is hard to believe of the site's inputs. Files that are not among `inputs` are passed over."""
    checks = power_doubts, price_doubts, daylight_doubts, log_doubts
    return [doubt for check in checks for doubt in check(site, inputs)]
