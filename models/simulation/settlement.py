"""A past day as planned and as it went, on the same steps and billed by the same rules.

The grid's meter outranks everything. Loads, PV and wind come from their own meters. What has no meter is taken to
have done as it was told: by the last intraday run, or else by the plan. Assets are those that the plan and the runs
had, whatever the site file says today, and each counts only while a plan or run that had it was in force.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..assets.fleet.delivery import deliveries
from ..assets.fleet.keys import Fleet
from ..assets.series import known_from_rows
from ..control.roll_forward import Stretch, in_force
from ..core.arrays import Floats, runs, sum_by
from ..core.commitments import POSITION, on_key
from ..core.days import Day
from ..core.deliveries import Delivery
from ..core.errors import BadInput
from ..core.inputs import Inputs, source_name
from ..core.known import KnownSeries, StepSeries
from ..core.problem import Problem
from ..core.schedule import SURPLUS, Charging, Schedule
from ..core.schema.site import Site
from ..core.schema.sources import SeriesOrSum
from ..core.sessions import Sessions
from ..core.start import Running, Start
from ..core.timeline import HOUR, Timeline
from ..forecast import measured_day
from ..planning.posing import known_series
from ..planning.site_plan import SitePlan
from ..tariff.bill import bill
from .site_versions import same_assets, under_common_names

_MOST_GAPS_NAMED = 3
"""In one warning, so that it stays readable."""
_MEAN_DECIMALS = 9
"""Further digits of a mean are the rounding of its running sum."""


@dataclass(frozen=True, eq=False)
class Settlement:
    planned: SitePlan
    outcome: SitePlan
    planned_bill: Mapping[str, float]
    bill: Mapping[str, float]
    metered: bool
    """Whether the grid's meter covers the day."""
    priced: bool
    """Whether every price that the site names was there."""
    warnings: tuple[str, ...]
    deliveries: tuple[Delivery, ...]


def settle_day(site: Site, inputs: Inputs, plan: SitePlan, later: Sequence[SitePlan], start: Start) -> Settlement:
    """`later` are the replan and the intraday runs, oldest first. `start` is how the day really began.

    `site` is today's site file, and `start` has the names of the plan's.
    """
    timeline = plan.schedule.timeline.until(0.0)
    as_planned = plan.problem.on(timeline)
    binding = {name: values[: len(timeline)] for name, values in plan.schedule.commitments.items()}
    planned = _as_told(as_planned, in_force([plan], timeline.start, timeline.end), binding)

    # The tariff is read afresh, since the plan may have had to estimate it.
    tariff, warnings = known_series(site.with_assets(()), inputs, timeline)
    priced = not warnings
    site_then, later = under_common_names(plan, later)
    site_then = site_then.model_copy(update={"grid": site.grid})
    stretches = in_force([plan, *later], timeline.start, timeline.end)
    known = KnownSeries(tariff.grid, _asset_series(site_then, as_planned, stretches), as_planned.known.circuits)
    problem = replace(as_planned, site=site_then, known=known, start=_with_later_assets(start, later))
    told = _as_told(problem, stretches, binding)

    readings_kw = measured_day(site, inputs, timeline)[0].power_kw
    names_then = same_assets(site, site_then)
    measured_kw = {asset.name: np.full(len(timeline), np.nan) for asset in site_then.forecast_assets}
    measured_kw |= {
        names_then[name]: kw * _share_in_force(stretches, names_then[name], timeline)
        for name, kw in readings_kw.items()
        if name in names_then
    }
    # Weather says what could have been generated, not what was.
    with_meter = {
        names_then[asset.name]
        for asset in site.forecast_assets
        if asset.name in names_then and asset.measured_kw is not None
    }
    meter_kw = _sampled(site, inputs, "grid.measured_kw", site.grid.measured_kw, timeline)
    if not later and np.isnan(meter_kw).all():
        raise BadInput(
            f"{site.name}: no meter reading and no intraday run tells what happened on {timeline.day}. "
            "Give grid.measured_kw, with data for that day."
        )
    power_kw = _measured_kw(problem, told, {name: measured_kw[name] for name in with_meter})
    power_kw["grid"] = np.where(np.isnan(meter_kw), power_kw["grid"], meter_kw)
    warnings += _gaps(
        "grid.measured_kw", site.grid.measured_kw, meter_kw, timeline, "It is worked out from the set-points"
    )
    if site.grid.measured_kw is None and problem.known.grid.import_limit_kw.any():
        warnings.append(f"{site.name}: the bill is an estimate from the set-points. Give grid.measured_kw.")

    imbalance = site.grid.imbalance
    real_price = _sampled(site, inputs, "imbalance.price", imbalance.price if imbalance else None, timeline)
    if imbalance and imbalance.price is not None:
        warnings += _gaps("imbalance.price", imbalance.price, real_price, timeline, "The premiums apply there")
        priced &= not np.isnan(real_price).any()

    forecast_kw = {
        name: np.fmax(_offered_kw(stretches, name, timeline), np.abs(power_kw[name])) for name in measured_kw
    }
    available_kw = {
        name: np.where(np.isnan(kw), forecast_kw[name], np.fmax(kw, -power_kw[name]))
        for name, kw in measured_kw.items()
    }
    problem = replace(problem, forecast=Day({**problem.forecast.power_kw, **available_kw}, problem.forecast.sessions))
    outcome = SitePlan(problem, replace(told, power_kw=power_kw))
    # Compensation rests on whole sessions, of which nothing here is a record.
    compensation = {item: amount for item, amount in plan.bill.items() if item == "compensation"}
    return Settlement(
        planned=SitePlan(as_planned, planned),
        outcome=outcome,
        planned_bill=_bill(as_planned, planned, None) | compensation,
        bill=_bill(problem, outcome.schedule, _imbalance_price(outcome, real_price)) | compensation,
        metered=not np.isnan(meter_kw).any() or not problem.known.grid.import_limit_kw.any(),
        priced=priced,
        warnings=tuple(warnings),
        deliveries=tuple(deliveries(site, inputs, timeline)),
    )


def _with_later_assets(start: Start, later: Sequence[SitePlan]) -> Start:
    """An asset that the plan did not have begins as its first run found it, but switched off."""
    first_states = {name: state for run in reversed(later) for name, state in run.problem.start.assets.items()}
    off = {
        name: replace(state, on=False, hours=np.inf, kw=None)
        for name, state in first_states.items()
        if isinstance(state, Running)
    }
    return replace(start, assets={**first_states, **off, **start.assets})


def _asset_series(site: Site, as_planned: Problem, stretches: Sequence[Stretch]) -> Mapping[str, StepSeries]:
    """Prices and profiles as they were planned with. Those of an asset that came later are as its runs had them."""
    timeline = as_planned.timeline
    rows = as_planned.known.rows()

    def of_runs(key: str) -> Floats:
        return _mean(stretches, timeline, lambda plan: plan.problem.known.rows().get(key, 0.0))

    rows |= {key: of_runs(key) for key, _, measures in site.series() if measures.known and key not in rows}
    planned = as_planned.known.assets.items()
    present = {name: series.while_present(_share_in_force(stretches, name, timeline)) for name, series in planned}
    return {**known_from_rows(site, rows).assets, **present}


def _as_told(problem: Problem, stretches: Sequence[Stretch], binding: Mapping[str, Floats]) -> Schedule:
    site, timeline = problem.site, problem.timeline
    plans = [stretch.plan for stretch in stretches if stretch.plan]

    def column(table: Callable[[Schedule], Mapping[str, Floats]], name: str) -> Floats:
        return _mean(stretches, timeline, lambda plan: table(plan.schedule).get(name, 0 * plan.schedule.timeline.hours))

    rows = [name for plan in plans for name in plan.schedule.power_kw]
    names = dict.fromkeys([*rows, *(asset.name for asset in site.assets)])
    power_kw = {name: column(lambda schedule: schedule.power_kw, name) for name in names}
    switches = [on_key(name) for name in problem.start.running]
    on = {name: 1.0 * (column(lambda schedule: schedule.commitments, name) >= 0.5) for name in switches}
    stored_kwh = {name: _stored_kwh(problem, stretches, name) for name in problem.start.stored_kwh}
    vehicles = {fleet.name: _fed_in(stretches, timeline, fleet.name) for fleet in site.of(Fleet)}
    return Schedule(timeline, power_kw, stored_kwh, vehicles, {**binding, **on})


def _stored_kwh(problem: Problem, stretches: Sequence[Stretch], battery: str) -> Floats:
    """At each step's end. It stays as it was while no plan or run has the battery."""
    ends = problem.timeline.edges[1:]
    stored_kwh = np.full(len(ends), problem.start.stored_kwh[battery])
    for stretch in stretches:
        if (plan := stretch.plan) and battery in plan.schedule.stored_kwh:
            levels = np.append(plan.problem.start.stored_kwh[battery], plan.schedule.stored_kwh[battery])
            told_kwh = np.interp(np.minimum(ends, stretch.end), plan.schedule.timeline.edges, levels)
            stored_kwh = np.where(ends > stretch.start, told_kwh, stored_kwh)
    return stored_kwh


def _fed_in(stretches: Sequence[Stretch], timeline: Timeline, fleet: str) -> Charging:
    """The bill needs only what the vehicles fed in together, so one session stands for the whole fleet."""

    def total_kw(plan: SitePlan) -> Floats:
        if (charging := plan.schedule.vehicles.get(fleet)) is None:
            return np.zeros(len(plan.schedule.timeline))
        return sum_by(charging.step, np.minimum(charging.power_kw, 0), len(plan.schedule.timeline))

    steps = np.arange(len(timeline))
    whole_fleet = Sessions.of(session=[fleet], arrival=timeline.start, departure=timeline.end, energy_kwh=0.0)
    return Charging(whole_fleet, 0 * steps, steps, _mean(stretches, timeline, total_kw))


def _offered_kw(stretches: Sequence[Stretch], name: str, timeline: Timeline) -> Floats:
    return _mean(stretches, timeline, lambda plan: plan.problem.forecast.power_kw.get(name, 0.0))


def _share_in_force(stretches: Sequence[Stretch], name: str, timeline: Timeline) -> Floats:
    """Of each step: the share in which the site had this asset."""
    return _mean(stretches, timeline, lambda plan: float(name in plan.schedule.power_kw))


def _mean(stretches: Sequence[Stretch], timeline: Timeline, series: Callable[[SitePlan], Floats | float]) -> Floats:
    """Over each step, of the series of whichever plan was in force."""
    area = np.zeros(len(timeline))
    for stretch in stretches:
        if plan := stretch.plan:
            plan_timeline = plan.schedule.timeline
            running = np.append(0.0, np.cumsum(series(plan) * np.diff(plan_timeline.edges) / HOUR))
            area += np.diff(
                np.interp(np.clip(timeline.edges, stretch.start, stretch.end), plan_timeline.edges, running)
            )
    return np.round(area / timeline.hours, _MEAN_DECIMALS) + 0.0


def _measured_kw(problem: Problem, told: Schedule, readings_kw: Mapping[str, Floats]) -> dict[str, Floats]:
    """The set-points with every meter's reading in their place, and the grid as their sum within its limits."""
    power_kw = dict(told.power_kw)
    for asset in problem.site.forecast_assets:
        if asset.name in readings_kw:
            kw = readings_kw[asset.name] * asset.sign
            power_kw[asset.name] = np.where(np.isnan(kw), power_kw[asset.name], kw)
    total_kw = sum((kw for name, kw in power_kw.items() if name != "grid"), np.zeros(len(told.timeline)))
    most_kw = np.where(problem.known.grid.import_limit_kw > 0, np.inf, 0.0)
    power_kw["grid"] = np.clip(total_kw, -problem.known.grid.export_limit_kw, most_kw)
    return {name: kw for name, kw in power_kw.items() if name != SURPLUS or kw.any()}


def _imbalance_price(outcome: SitePlan, real_price: Floats) -> Floats | None:
    """The real price, and where that is missing the one that the premiums amount to."""
    imbalance, schedule = outcome.problem.site.grid.imbalance, outcome.schedule
    if imbalance is None or POSITION not in schedule.commitments:
        return None
    price = outcome.problem.known.grid.import_price
    is_short = schedule.power_kw["grid"] > schedule.commitments[POSITION]
    assumed = price + np.abs(price) * np.where(is_short, imbalance.short_premium, -imbalance.long_discount)
    return np.where(np.isnan(real_price), assumed, real_price)


def _bill(problem: Problem, schedule: Schedule, imbalance_price: Floats | None) -> dict[str, float]:
    site = problem.site
    for fleet in site.of(Fleet):
        site = site.with_asset(fleet.model_copy(update={"compensation_price": None}))
    plain = replace(problem, site=site)
    return bill(plain, problem.forecast, schedule, imbalance_price)


def _sampled(site: Site, inputs: Inputs, key: str, series: SeriesOrSum | None, timeline: Timeline) -> Floats:
    return np.full(len(timeline), np.nan) if series is None else inputs.sample(key, series, timeline, site.holidays)


def _gaps(key: str, series: SeriesOrSum | None, values: Floats, timeline: Timeline, remedy: str) -> list[str]:
    if series is None or not (gaps := runs(np.isnan(values))):
        return []
    spans = ", ".join(timeline.span(*gap) for gap in gaps[:_MOST_GAPS_NAMED]) + (
        " and later" if len(gaps) > _MOST_GAPS_NAMED else ""
    )
    return [f"{source_name(series)}: no {key} for {spans}. {remedy}. Settle again once it is known."]
