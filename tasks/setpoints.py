"""The stages that publish and report an intraday run's set-points."""

import datetime as dt

from ..data.curtailment import record_run
from ..data.plan_tables import plans_from
from ..data.published import control_path, curtailment_path, ocpp_path, publish, publish_latest, setpoints_path
from ..data.store import Store, read_tables
from ..models.control.caps import curtailed_kw
from ..models.control.meters import vehicle_setpoints_kw
from ..models.core.results import ControlSummary
from ..reports.artifacts import control_markdown
from .present import Present
from .stage import Output, stage


@stage("publish set-points")
def publish_setpoints(
    store: Store,
    owner: str,
    decided: Output,
    ocpp: Output,
    summary: ControlSummary,
    present: Present,
    measured_at: dt.datetime | None,
) -> Output:
    """The facts are the paths that the summary still lacks."""
    facts = summary.model_dump(mode="json", exclude={"stages", "setpoints", "ocpp"})
    facts["measured_at"] = measured_at and measured_at.isoformat()
    (ahead,) = plans_from(read_tables(decided.files))
    setpoints_kw = vehicle_setpoints_kw(ahead.schedule)
    stopped = [(intake.fleet, intake.session) for intake in present.meters.intakes if intake.most_kw == 0]
    for_later_runs = {
        "state": present.as_kept.model_dump(mode="json", exclude_unset=True),
        "intakes": [intake.model_dump() for intake in present.meters.intakes],
        "offered_kw": sum(setpoints_kw.get(vehicle, 0.0) for vehicle in stopped),
    }
    kept = control_path(store, owner, summary.name, summary.time)
    publish(kept, summary.time, {**facts, **for_later_runs}, decided.files, {})
    caps = {name: (-summary.setpoints_kw[name], kw) for name, kw in curtailed_kw(ahead).items()}
    record = curtailment_path(store, owner, summary.name, summary.time.date())
    record_run(record, summary.time.timestamp(), summary.until.timestamp(), caps)

    latest, profiles = setpoints_path(store, owner, summary.name), ocpp_path(store, owner, summary.name)
    files = {profiles: ocpp.files["ocpp.json"].read_bytes().decode()} if ocpp.files else {}
    # Which run is the latest depends on the others, so this stage is never reused.
    if publish_latest(latest, summary.time, facts, files):
        return Output(facts={"setpoints": str(latest), "ocpp": str(profiles) if files else None}, final=False)
    late = f"Newer set-points are published already, so these are only kept in {kept}."
    return Output(facts={"setpoints": str(kept)}, warnings=[late], final=False)


@stage("report set-points")
def report_setpoints(store: Store, decided: Output, summary: ControlSummary) -> Output:
    text = control_markdown(summary, plans_from(read_tables(decided.files))[0])
    return Output(files={"summary": store.keep_file(text, ".md")})
