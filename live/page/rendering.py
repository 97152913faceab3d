"""Turns the link's status into HTML. The templates escape every value, so text from a charger stays text."""

import base64
import datetime as dt
import hashlib
import re
from dataclasses import dataclass
from itertools import groupby
from pathlib import Path
from zoneinfo import ZoneInfo

import jinja2

from ..status import ConnectorStatus, LinkStatus, Reason

_FOLDER = Path(__file__).parent
_TEMPLATES = jinja2.Environment(
    loader=jinja2.FileSystemLoader(_FOLDER),
    autoescape=True,
    undefined=jinja2.StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
    auto_reload=False,
)
_SCRIPT = re.findall(r"<script>(.*)</script>", (_FOLDER / "page.html").read_text(encoding="utf-8"), re.DOTALL)[0]
CONTENT_SECURITY_POLICY = (
    "default-src 'none'; style-src 'unsafe-inline'; img-src data:; connect-src 'self'; base-uri 'none'; "
    f"form-action 'none'; script-src 'sha256-{base64.b64encode(hashlib.sha256(_SCRIPT.encode()).digest()).decode()}'"
)
"""The browser runs the page's own script and no other, and loads nothing from elsewhere."""

_FULL_SCALE = 1.15
"""Of its limit: where a gauge ends, so that an overload shows beyond the limit's mark."""
_OVERLOAD = 1.01
"""Of its limit. A gauge turns red above this, which leaves room for a meter's error."""
_TROUBLED = (Reason.DISOBEYS, Reason.SILENT, Reason.SAFE)
_HELD_BACK = (Reason.LEVEL, Reason.LIMIT, Reason.WAITING)


@dataclass(frozen=True)
class LimitBar:
    """A bar against a limit. Lengths are in percent of its width."""

    drawn: float
    offered: float
    limit: float
    is_over: bool

    @classmethod
    def of(cls, drawn: float, limit: float, offered: float = 0.0) -> "LimitBar":
        end = max(_FULL_SCALE * limit, drawn, offered) or 1.0

        def length(value: float) -> float:
            return round(100 * max(value, 0.0) / end, 1)

        return cls(length(drawn), length(offered), length(limit), is_over=drawn > _OVERLOAD * limit)


def render_status(status: LinkStatus) -> str:
    """The part of the page that changes."""
    zone = ZoneInfo(status.timezone)
    today = dt.datetime.fromtimestamp(status.time, zone).date()

    def clock(seconds: float, form: str = "%H:%M") -> str:
        time = dt.datetime.fromtimestamp(seconds, zone)
        return time.strftime(form if time.date() == today else f"%d %b {form}")

    by_circuit = groupby(status.limits, key=lambda limit: limit.name)
    return _TEMPLATES.get_template("status.html").render(
        status=status,
        circuits=[(name, list(limits)) for name, limits in by_circuit],
        plugged_in=[connector for connector in status.connectors if connector.session],
        shared_chargers={connector.charger for connector in status.connectors if connector.connector > 1},
        clock=clock,
        gauge=LimitBar.of,
        number=_number,
        tone=_tone,
    )


def render_page(site: str, rendered_status: str) -> str:
    return _TEMPLATES.get_template("page.html").render(site=site, rendered_status=rendered_status)


def _number(value: float | None, unit: str) -> str:
    """Nothing missing is shown as zero."""
    return "–" if value is None else f"{value:z,.1f}\N{NO-BREAK SPACE}{unit}"


def _tone(connector: ConnectorStatus) -> str:
    if connector.reason in _TROUBLED or not connector.is_online:
        return "bad"
    if connector.reason is Reason.NO_VEHICLE:
        return "idle"
    return "held" if connector.reason in _HELD_BACK else "good"
