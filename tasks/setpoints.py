"""The stages that publish and report an intraday run's set-points."""

import datetime as dt
from dataclasses import dataclass
from pathlib import Path

from ..data.curtailment import record_run
from ..data.documents import ControlMemory
from ..data.plan_tables import plans_from
from ..data.published import control_path, curtailment_path, ocpp_path, publish, publish_latest, setpoints_path
from ..data.store import Store, read_tables
from ..models.control.caps import curtailed_kw
from ..models.control.meters import vehicle_setpoints_kw
from ..models.core.results import ControlSummary
from ..models.planning.site_plan import SitePlan
from ..reports.artifacts import control_markdown
from .control import Decided
from .ocpp import PROFILES_FILE
from .outputs import Output, Publication, Report, report_files
from .plan import Replan
from .present import Present
from .stage import stage


@dataclass(frozen=True)
class DecidedStep:
    """All that an intraday run has worked out before it publishes."""

    present: Present
    replan: Replan | None
    decided: Decided
    profiles: Output
    summary: ControlSummary


class PublishedSetpoints(Publication):
    setpoints: Path
    """setpoints.json, or this run's document if newer set-points were there."""
    ocpp: Path | None = None


@stage("publish set-points")
def publish_setpoints(
    store: Store,
    owner: str,
    decided: Decided,
    profiles: Output,
    summary: ControlSummary,
    present: Present,
    measured_at: dt.datetime | None,
) -> PublishedSetpoints:
    """Keeps the run and its caps in the day's folder, and then makes its set-points the site's latest."""
    document = {
        **summary.model_dump(mode="json", exclude={"stages", "setpoints", "ocpp"}),
        "measured_at": measured_at and measured_at.isoformat(),
        "guard": decided.orders and decided.orders.model_dump(mode="json"),
    }
    (ahead,) = plans_from(read_tables(decided.files))
    run_path = control_path(store, owner, summary.name, summary.time)
    publish(run_path, summary.time, _memory(present, ahead).model_dump(mode="json") | document, decided.files, {})

    caps = {name: (-summary.setpoints_kw[name], available_kw) for name, available_kw in curtailed_kw(ahead).items()}
    caps_path = curtailment_path(store, owner, summary.name, summary.time.date())
    record_run(caps_path, summary.time.timestamp(), summary.until.timestamp(), caps)

    latest_path = setpoints_path(store, owner, summary.name)
    profiles_path = ocpp_path(store, owner, summary.name) if profiles.files else None
    files = {profiles_path: profiles.files[PROFILES_FILE].read_bytes().decode()} if profiles_path else {}
    # Which run is the latest depends on the others, so this stage is never reused.
    if publish_latest(latest_path, summary.time, document, files):
        return PublishedSetpoints(setpoints=latest_path, ocpp=profiles_path, is_current=True, final=False)
    late = f"Newer set-points are published already, so these are only kept in {run_path}."
    return PublishedSetpoints(setpoints=run_path, warnings=[late], is_current=False, final=False)


def _memory(present: Present, ahead: SitePlan) -> ControlMemory:
    setpoints_kw = vehicle_setpoints_kw(ahead.schedule)
    intakes = present.meters.intakes
    stopped = [(intake.fleet, intake.session) for intake in intakes if intake.most_kw == 0]
    offered_kw = sum(setpoints_kw.get(vehicle, 0.0) for vehicle in stopped)
    return ControlMemory(
        state=present.as_kept, intakes=intakes, offered_kw=offered_kw, open_share=present.meters.open_share
    )


@stage("report set-points")
def report_setpoints(store: Store, decided: Output, summary: ControlSummary) -> Report:
    text = control_markdown(summary, plans_from(read_tables(decided.files))[0])
    return Report(files=report_files(markdown=store.keep_file(text, ".md")))
