"""One charger, and what of it outlasts a restart of the link."""

import asyncio
import math
from dataclasses import dataclass, field
from typing import Any, Literal

from ...models.assets.fleet.connectors import sockets_of
from ...models.assets.fleet.keys import Fleet
from ...models.assets.fleet.ocpp_keys import OcppSettings
from ...models.core.schema.live import Quirks
from ...models.core.schema.site import Site
from ...models.core.schema.wiring import Charger
from ...reports.ocpp.outlets import is_dc
from .connector import Connector
from .draw import Rating
from .limits import Holding, Limit, ProfileSlot
from .timing import Timing


@dataclass(eq=False)
class LiveCharger:
    keys: Charger
    quirks: Quirks
    connectors: dict[int, Connector]
    is_dc: bool
    unit: Literal["A", "W"]
    offline_since: float | None
    """None while it is connected."""
    version: str = ""
    model: str = ""
    timing: Timing = field(default_factory=Timing)
    has_work: asyncio.Event = field(default_factory=asyncio.Event)
    """Wakes the task that makes the link's calls to it."""
    needs_setting_up: bool = False
    changed_settings: set[str] = field(default_factory=set)
    """Each is changed only once, since some chargers restart on a change and forget it."""
    is_cleared: bool = False
    """Whether the profiles that others have left on it are gone."""

    @classmethod
    def of(cls, site: Site, keys: Charger, now: float) -> "LiveCharger":
        assert site.live
        sockets, quirks = sockets_of(site), site.live.quirks_of(keys.id)
        by_phases = [sockets.number(keys.fleet, keys.id, phases + 1) for phases in range(len(keys.wiring))]
        kw_per_amp = sockets.connectors.kw_per_amp[by_phases]
        max_amps = float((sockets.connectors.most_kw[by_phases] / kw_per_amp).max())
        rating = Rating(max_amps, tuple(kw_per_amp.tolist()))
        step_amps = float(sockets.connectors.step_amps[by_phases[0]])
        safe_amps = round(math.floor(round((keys.safe_amps or 0.0) / step_amps, 3)) * step_amps, 1)
        holding = Holding(safe_amps, 60 * site.live.hold_minutes)
        connectors = {number: Connector(number, rating, holding, quirks) for number in range(1, keys.connectors + 1)}
        fleet = next(fleet for fleet in site.of(Fleet) if fleet.name == keys.fleet)
        on_dc = is_dc(fleet.ocpp or OcppSettings(), fleet)
        return cls(keys, quirks, connectors, on_dc, quirks.unit or ("W" if on_dc else "A"), now)

    @property
    def id(self) -> str:
        return self.keys.id

    @property
    def is_online(self) -> bool:
        return self.offline_since is None

    def remembered(self) -> dict[str, Any]:
        connectors = {
            number: {
                "session": connector.session.number if connector.session else None,
                "state": connector.state,
                "default": _written(connector.default),
                "transaction": _written(connector.transaction),
                "lingering": connector.lingering,
            }
            for number, connector in self.connectors.items()
        }
        return {"model": self.model, "is_cleared": self.is_cleared, "connectors": connectors}

    def recall(self, remembered: dict[str, Any]) -> None:
        """After its connectors have been given their sessions."""
        self.model, self.is_cleared = remembered["model"], remembered["is_cleared"]
        for number, kept in remembered["connectors"].items():
            if connector := self.connectors.get(int(number)):
                connector.default = _read(kept["default"])
                if connector.session and connector.session.number == kept["session"]:
                    connector.state, connector.transaction = kept["state"], _read(kept["transaction"])
                    connector.lingering = kept["lingering"] and Limit(*kept["lingering"])


def _written(profile: ProfileSlot) -> list[Limit | None]:
    return [profile.held, *profile.unanswered]


def _read(written: list[Any]) -> ProfileSlot:
    held, *unanswered = written
    return ProfileSlot(held and Limit(*held), [Limit(*limit) for limit in unanswered])
