"""Notices vehicles that plug in between two scheduled control runs, and a live link's requests for a run."""

from __future__ import annotations

from dataclasses import dataclass, field
from pathlib import Path

from ..data.recorded import Recorded
from ..data.state_file import plugged_in
from ..data.store import version_of
from ..models.assets.fleet.keys import Fleet
from ..models.core.errors import BadInput
from ..models.core.schema.site import Portfolio

_PAUSE_SECONDS = 60.0
"""The least time between two reruns of a site. Vehicles that plug in meanwhile share the next."""


@dataclass
class PlugIns:
    """Watches one site's state file for new vehicles."""

    file: Path | None
    """None if plug-ins cause no run."""
    request: Path | None = None
    """The file that a live link rewrites to ask for one."""
    _request_version: tuple[int, int, int] | None = None
    _version: tuple[int, int, int] | None = None
    _plugged_in: set[tuple[str, str]] = field(default_factory=set)
    _has_looked: bool = False
    _rerun_is_wanted: bool = False
    _last_rerun: float = -_PAUSE_SECONDS

    @classmethod
    def of(cls, portfolio: Portfolio) -> dict[str, PlugIns]:
        """By name, for each site that is to be watched."""
        watchers = {
            site.name: cls(
                site.operation.state_file if portfolio.plan.control.on_plug_in and site.of(Fleet) else None,
                Recorded.of(site).rerun if site.live else None,
            )
            for site in portfolio.sites
        }
        return {name: watcher for name, watcher in watchers.items() if watcher.file or watcher.request}

    def rerun_is_due(self, now: float) -> bool:
        if (vehicles := self._vehicles_if_changed()) is not None:
            self._rerun_is_wanted |= self._has_looked and bool(vehicles - self._plugged_in)
            self._plugged_in = vehicles
        if self.request and (version := version_of(self.request)) != self._request_version:
            self._rerun_is_wanted |= self._has_looked
            self._request_version = version
        self._has_looked = True
        if due := self._rerun_is_wanted and now >= self._last_rerun + _PAUSE_SECONDS:
            self._rerun_is_wanted = False
            self._last_rerun = now
        return due

    def _vehicles_if_changed(self) -> set[tuple[str, str]] | None:
        if self.file is None or (version := version_of(self.file)) in (self._version, None):
            return None
        self._version = version
        try:
            return plugged_in(self.file)
        except (OSError, BadInput):
            return None  # the next scheduled run says what is wrong with it
