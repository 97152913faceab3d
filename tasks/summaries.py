"""Gathers a run's warnings, and the reasons why it is degraded, from all of its stages. The most urgent come first."""

import datetime as dt
from collections.abc import Iterable, Sequence
from typing import TypeVar

from ..models.core.results import ControlSummary, PlanSummary, Summary, Trouble
from .carry_over import CarryOver
from .inputs import SiteInputs, inputs_of, late_prices
from .observed import Observed
from .outputs import Output, Publication
from .plan import Replan, Solved
from .prepared import Prepared
from .present import Recalled

S = TypeVar("S", bound=Summary)


def warnings_of(outputs: Iterable[Output]) -> list[str]:
    return [warning for output in outputs for warning in output.warnings]


def with_publication(summary: S, published: Publication) -> S:
    """With a warning if a later run had published already."""
    return summary.warned(*published.warnings)


def plan_summary(sites: Sequence[Prepared], carried: CarryOver, solved: Solved, profiles: Output) -> PlanSummary:
    """The solve's summary, with what the store, the charging profiles and the inputs have to say."""
    # A misread input is the likely cause of whatever else is odd about the plan.
    doubts = [doubt for prepared in sites for ingested in prepared.inputs.values() for doubt in ingested.doubts]
    summary = solved.summary.model_copy(update={"warnings": doubts}).warned(
        *solved.summary.warnings,
        *carried.missed_gates,
        *carried.warnings,
        *profiles.warnings,
        *warnings_of(output for prepared in sites for output in prepared.outputs),
    )
    for prepared in sites:
        summary = summary.troubled(*_input_troubles(prepared, summary.day))
    return summary.troubled("gate missed") if carried.missed_gates else summary


def control_summary(
    observed: Observed,
    prepared: Prepared,
    recalled: Recalled,
    replan: Replan | None,
    decided: ControlSummary,
    profiles: Output,
) -> ControlSummary:
    """The controller's summary, with what the state, a replan, the store and the inputs have to say."""
    summary = decided.model_copy(update={"warnings": [], "replanned": bool(replan and replan.succeeded)}).warned(
        *observed.warnings,
        *([_replan_warning(replan)] if replan else []),
        *decided.warnings,
        *recalled.warnings,
        *profiles.warnings,
        *warnings_of(prepared.outputs),
    )
    summary = summary.troubled(*_input_troubles(prepared, observed.day, observed.state.time))
    if observed.stale:
        summary = summary.troubled("stale state")
    return summary if recalled.plan.files else summary.troubled("no plan")


def replan_summary(replan: Replan) -> PlanSummary:
    return replan.solved.summary.warned(_replan_warning(replan))


def settlement_warnings(inputs: Sequence[SiteInputs]) -> list[str]:
    """Of the inputs that a bill rests on. No part of it rests on the charging log."""
    return warnings_of(output for groups in inputs for group, output in groups.items() if group != "sessions")


def warnings_by_site(outputs: dict[str, list[Output]]) -> list[str]:
    """Of each site's outputs. Where there are several sites, each warning names its site."""
    return [
        f"{site}: {warning.removeprefix(f'{site}: ')}" if len(outputs) > 1 else warning
        for site, site_outputs in outputs.items()
        for warning in warnings_of(site_outputs)
    ]


def _replan_warning(replan: Replan) -> str:
    if replan.succeeded:
        return f"{replan.deviation}, so the rest of the day is planned again."
    return f"{replan.deviation}, but {replan.solved.summary.method} found no new plan in time. The old one holds."


def _input_troubles(prepared: Prepared, day: dt.date, now: dt.datetime | None = None) -> list[Trouble]:
    troubles: list[Trouble] = []
    if late_prices(prepared.site, inputs_of([prepared.inputs["prices"]]), day, now):
        troubles.append("estimated prices")
    if any(ingested.feed_down for ingested in prepared.inputs.values()):
        troubles.append("feed down")
    return troubles
