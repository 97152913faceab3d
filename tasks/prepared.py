"""A site's day, made ready for a method or a controller."""

from __future__ import annotations

from collections.abc import Sequence

from pydantic import BaseModel, ConfigDict

from ..data.day_tables import outlook_from, scenarios_from
from ..data.store import read_tables
from ..models.assets.fleet.bookings import bookings_of
from ..models.assets.states import initial_start
from ..models.control.measured_state import start_from
from ..models.core.problem import Problem
from ..models.core.schema.base import Table
from ..models.core.schema.site import Site
from ..models.core.schema.state import State
from ..models.core.sessions import Sessions
from ..models.planning.posing import pose
from .inputs import Origin, SiteInputs, inputs_of
from .outputs import Output


def unpriced(inputs: SiteInputs) -> list[Output]:
    """All groups but the prices, so that new prices leave what is learned from history in the cache."""
    return [inputs["weather"], inputs["load"], inputs["sessions"]]


class Fingerprint(Table):
    """What a plan records of one input, so that it can be told whether that input has changed."""

    table: str
    """The hash of the table as it was read."""
    source: Origin | None


Fingerprints = dict[str, Fingerprint]
"""By key in the site file."""


class Prepared(BaseModel):
    """A site with the outputs of its ingest, forecast and scenario stages."""

    model_config = ConfigDict(frozen=True)

    site: Site
    inputs: SiteInputs
    outlook: Output
    scenarios: Output | None = None

    @property
    def outputs(self) -> list[Output]:
        return [*self.inputs.values(), self.outlook, *filter(None, [self.scenarios])]

    @property
    def fingerprints(self) -> Fingerprints:
        return {
            key: Fingerprint(table=ref.sha256, source=ingested.origins.get(key))
            for ingested in self.inputs.values()
            for key, ref in ingested.files.items()
        }

    def bookings(self) -> dict[str, Sessions]:
        """By fleet."""
        files = {key: ref for key, ref in self.inputs["sessions"].files.items() if key.endswith(".booked")}
        return bookings_of(self.site, inputs_of([Output(files=files)]))

    def for_solving(self, *, scenarios: bool) -> Prepared:
        """Only what a solve depends on, so that nothing else is in its key."""
        inputs: SiteInputs = {"prices": self.inputs["prices"], "sessions": self.inputs["sessions"]}
        return Prepared(
            site=self.site, inputs=inputs, outlook=self.outlook, scenarios=self.scenarios if scenarios else None
        )

    def problem(self, state: State | None, until: float = 0.0) -> tuple[Problem, list[str]]:
        """The day's problem, with warnings. It starts from `state`, or else from what the site file says."""
        site = self.site
        start = initial_start(site) if state is None else start_from(site, state, initial_start(site))
        scenarios = scenarios_from(read_tables(self.scenarios.files), site) if self.scenarios else None
        outlook = outlook_from(read_tables(self.outlook.files), site)
        return pose(site, inputs_of(list(self.inputs.values())), outlook, scenarios, start, until)


def forecast_notes(sites: Sequence[Prepared]) -> list[str]:
    """How the sites' inputs were forecast and their scenarios reduced, for a report."""
    return [note for prepared in sites for output in prepared.outputs for note in output.notes]
