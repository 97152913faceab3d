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
from .run import Run
from .stage import Output, stage


def profiles_for(run: Run, sites: Sequence[Site], solved: Output, state: State | None = None) -> Output:
    """With no file if no fleet asks for them."""
    wanted = any(fleet.ocpp for site in sites for fleet in site.of(Fleet))
    return run(make_profiles, solved, state) if wanted else Output()


@stage("charging profiles")
def make_profiles(store: Store, solved: Output, state: State | None) -> Output:
    plans = plans_from(read_tables(solved.files))
    each = [charging_profiles(plan, connections_of(state) if state else None) for plan in plans]
    timeline = plans[0].schedule.timeline
    document = {
        "time": local(timeline.start, timeline.timezone).isoformat(),
        "profiles": [asdict(profile) for own in each for profile in own.profiles],
    }
    warnings = [warning for own in each for warning in own.warnings]
    return Output(files={"ocpp.json": store.keep_file(document_text(document), ".json")}, warnings=warnings)
