"""The front of every DAG: ingest side by side, forecast, generate scenarios, reduce them."""

import datetime as dt
from collections.abc import Sequence

from ..models.core.schema.settings import PlanSettings, ReductionSettings
from ..models.core.schema.site import Site
from ..tasks.inputs import GROUPS, Ingested, InputGroup, SiteInputs, has_feed, ingest, sources_of, with_doubts
from ..tasks.outlook import forecast, generate, recorded_caps, reduce, restore_curtailed, take_given
from ..tasks.outputs import Output
from ..tasks.prepared import Prepared, unpriced
from ..tasks.run import Job, Run


def read(
    run: Run,
    sites: Sequence[Site],
    first: dt.date,
    last: dt.date,
    groups: Sequence[InputGroup] = GROUPS,
    control_time: dt.datetime | None = None,
) -> list[SiteInputs]:
    """Each site's inputs, by group. A control run gives its time, and then waits on no feed for what is stored."""

    def start_ingest(site: Site, group: InputGroup) -> Job[Ingested]:
        sources = sources_of(site, group)
        tag = f"{group} {_tag(site, sites)}"
        # Files read the same at any time, and so stay cached from run to run.
        time = control_time if has_feed(sources) else None
        return run.start(tag, ingest, sources, site.timezone, first, last, group, time)

    outputs = iter(run.wait(start_ingest(site, group) for site in sites for group in groups))
    return [with_doubts(site, {group: next(outputs) for group in groups}, name_site=len(sites) > 1) for site in sites]


def prepare(
    run: Run,
    sites: Sequence[Site],
    day: dt.date,
    settings: PlanSettings,
    reduction: ReductionSettings,
    control_time: dt.datetime | None = None,
    *,
    owner: str | None = None,
) -> list[Prepared]:
    """Each site's inputs, forecast and scenarios for a day.

    `owner` is the portfolio under whose name the store records what was curtailed at these sites.
    """
    draws, seed = settings.reduction.draws, settings.seed
    inputs = read(run, sites, day, day, GROUPS, control_time)
    for site, groups in zip(sites, inputs, strict=True):
        if owner and (caps := recorded_caps(run.store, owner, site, settings.forecast.issued(day, site.timezone))):
            (restored,) = run.wait([run.start(_tag(site, sites), restore_curtailed, groups["load"], caps)])
            groups["load"] = groups["load"].model_copy(update={"files": restored.files})

    def start_forecast(site: Site, groups: SiteInputs) -> Job[Output]:
        return run.start(
            _tag(site, sites), forecast, site.demands, unpriced(groups), day, settings.forecast, draws, seed
        )

    outlooks = run.wait(map(start_forecast, sites, inputs))
    if settings.scenarios:
        scenarios = run.wait(
            run.start(
                _tag(site, sites), take_given, site.demands, outlook, groups["load"], settings.scenarios.file.name
            )
            for site, groups, outlook in zip(sites, inputs, outlooks, strict=True)
        )
    else:
        generated = run.wait(
            run.start(_tag(site, sites), generate, site.demands, outlook, draws, seed)
            for site, outlook in zip(sites, outlooks, strict=True)
        )
        scenarios = run.wait(
            run.start(_tag(site, sites), reduce, site.demands, outlook, drawn, reduction, seed)
            for site, outlook, drawn in zip(sites, outlooks, generated, strict=True)
        )
    return [
        Prepared(site=site, inputs=groups, outlook=outlook, scenarios=reduced)
        for site, groups, outlook, reduced in zip(sites, inputs, outlooks, scenarios, strict=True)
    ]


def _tag(site: Site, sites: Sequence[Site]) -> str:
    """What tells a site's stages apart from those of the other sites."""
    return site.name if len(sites) > 1 else ""
