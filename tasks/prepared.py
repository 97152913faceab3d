"""A site's day, made ready for a method or a controller."""

from __future__ import annotations

from pydantic import BaseModel, ConfigDict, JsonValue

from ..data.day_tables import outlook_from, scenarios_from
from ..data.store import read_tables
from ..models.assets.fleet.bookings import bookings_of
from ..models.assets.states import initial_start
from ..models.control.measured_state import start_from
from ..models.core.problem import Problem
from ..models.core.schema.site import Site
from ..models.core.schema.state import State
from ..models.core.sessions import Sessions
from ..models.planning.posing import pose
from .inputs import inputs_of
from .stage import Output


def unpriced(inputs: dict[str, Output]) -> list[Output]:
    """All groups but the prices, so that new prices leave what is learned from history in the cache."""
    return [inputs[group] for group in ("weather", "load", "sessions")]


class Prepared(BaseModel):
    model_config = ConfigDict(frozen=True)

    site: Site
    inputs: dict[str, Output]
    """By group."""
    outlook: Output
    scenarios: Output | None = None

    @property
    def outputs(self) -> list[Output]:
        return [*self.inputs.values(), self.outlook, *filter(None, [self.scenarios])]

    @property
    def fingerprints(self) -> JsonValue:
        """By key: the hash of each table as it was read, and of the file that it was read from."""
        return {
            key: {"table": ref.sha256, "source": own.facts.get(key)}
            for own in self.inputs.values()
            for key, ref in own.files.items()
        }

    def bookings(self) -> dict[str, Sessions]:
        """By fleet."""
        files = {key: ref for key, ref in self.inputs["sessions"].files.items() if key.endswith(".booked")}
        return bookings_of(self.site, inputs_of([Output(files=files)]))

    def for_solving(self, *, scenarios: bool) -> Prepared:
        """Only what a solve depends on, so that nothing else is in its key."""
        inputs = {group: self.inputs[group] for group in ("prices", "sessions")}
        return Prepared(
            site=self.site, inputs=inputs, outlook=self.outlook, scenarios=self.scenarios if scenarios else None
        )

    def problem(self, state: State | None, until: float = 0.0) -> tuple[Problem, list[str]]:
        """`state` is the one at the day's start."""
        site = self.site
        start = initial_start(site) if state is None else start_from(site, state, initial_start(site))
        scenarios = scenarios_from(read_tables(self.scenarios.files), site) if self.scenarios else None
        outlook = outlook_from(read_tables(self.outlook.files), site)
        return pose(site, inputs_of(list(self.inputs.values())), outlook, scenarios, start, until)
