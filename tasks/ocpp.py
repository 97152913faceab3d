"""The stage that turns a plan or a controller's look ahead into charging profiles."""

from collections.abc import Sequence
from dataclasses import asdict

from ..data.plan_tables import plans_from
from ..data.store import Store, document_text, read_tables
from ..models.assets.fleet.keys import Fleet
from ..models.core.schema.site import Site
from ..models.core.schema.state import State
from ..models.core.timeline import local
from ..reports.ocpp import charging_profiles, connections_of
from .outputs import Output
from .run import Run
from .stage import stage

PROFILES_FILE = "ocpp.json"
"""The name of the one file in this stage's output."""


def profiles_for(run: Run, sites: Sequence[Site], solved: Output, state: State | None = None) -> Output:
    """Runs the stage if any fleet asks for charging profiles. Otherwise the output has no file."""
    wanted = any(fleet.ocpp for site in sites for fleet in site.of(Fleet))
    return run(make_profiles, solved, state) if wanted else Output()


@stage("charging profiles")
def make_profiles(store: Store, solved: Output, state: State | None) -> Output:
    plans = plans_from(read_tables(solved.files))
    by_site = [charging_profiles(plan, connections_of(state) if state else None) for plan in plans]
    timeline = plans[0].schedule.timeline
    document = {
        "time": local(timeline.start, timeline.timezone).isoformat(),
        "profiles": [asdict(profile) for site_profiles in by_site for profile in site_profiles.profiles],
    }
    warnings = [warning for site_profiles in by_site for warning in site_profiles.warnings]
    return Output(files={PROFILES_FILE: store.keep_file(document_text(document), ".json")}, warnings=warnings)
