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
from ..core.schema.sources import Series
from ..core.sessions import Sessions
from ..core.start import Running, Start
from ..core.timeline import HOUR, Timeline
from ..forecast import measured_day
from ..planning.posing import known_series
from ..planning.site_plan import SitePlan
from ..tariff.bill import bill
from .site_versions import same_assets, under_common_names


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
    then, later = under_common_names(plan, later)
    then = then.model_copy(update={"grid": site.grid})
    stretches = in_force([plan, *later], timeline.start, timeline.end)
    known = KnownSeries(tariff.grid, _asset_series(then, as_planned, stretches))
    problem = replace(as_planned, site=then, known=known, start=_with_later_assets(start, later))
    told = _as_told(problem, stretches, binding)

    readings = measured_day(site, inputs, timeline)[0].power_kw
    names = same_assets(site, then)
    measured = {asset.name: np.full(len(timeline), np.nan) for asset in then.forecast_assets}
    measured |= {
        names[name]: kw * _share_in_force(stretches, names[name], timeline)
        for name, kw in readings.items()
        if name in names
    }
    # Weather says what could have been generated, not what was.
    with_meter = {
        names[asset.name] for asset in site.forecast_assets if asset.name in names and asset.measured_kw is not None
    }
    meter = _sampled(inputs, "grid.measured_kw", site.grid.measured_kw, timeline)
    if not later and np.isnan(meter).all():
        raise BadInput(
            f"{site.name}: no meter reading and no intraday run tells what happened on {timeline.day}. "
            "Give grid.measured_kw, with data for that day."
        )
    power = _measured_kw(problem, told, {name: measured[name] for name in with_meter})
    power["grid"] = np.where(np.isnan(meter), power["grid"], meter)
    warnings += _gaps(
        "grid.measured_kw", site.grid.measured_kw, meter, timeline, "It is worked out from the set-points"
    )
    if site.grid.measured_kw is None and problem.known.grid.import_limit_kw.any():
        warnings.append(f"{site.name}: the bill is an estimate from the set-points. Give grid.measured_kw.")

    terms = site.grid.imbalance
    real = _sampled(inputs, "imbalance.price", terms.price if terms else None, timeline)
    if terms and terms.price is not None:
        warnings += _gaps("imbalance.price", terms.price, real, timeline, "The premiums apply there")
        priced &= not np.isnan(real).any()

    forecast = {name: np.fmax(_offered_kw(stretches, name, timeline), np.abs(power[name])) for name in measured}
    available = {
        name: np.where(np.isnan(kw), forecast[name], np.fmax(kw, -power[name])) for name, kw in measured.items()
    }
    problem = replace(problem, forecast=Day({**problem.forecast.power_kw, **available}, problem.forecast.sessions))
    outcome = SitePlan(problem, replace(told, power_kw=power))
    # Compensation rests on whole sessions, of which nothing here is a record.
    promised = {item: amount for item, amount in plan.bill.items() if item == "compensation"}
    return Settlement(
        SitePlan(as_planned, planned),
        outcome,
        _bill(as_planned, planned, None) | promised,
        _bill(problem, outcome.schedule, _imbalance_price(outcome, real)) | promised,
        not np.isnan(meter).any() or not problem.known.grid.import_limit_kw.any(),
        priced,
        tuple(warnings),
        tuple(deliveries(site, inputs, timeline)),
    )


def _with_later_assets(start: Start, later: Sequence[SitePlan]) -> Start:
    """An asset that the plan did not have begins as its first run found it, but switched off."""
    found = {name: state for run in reversed(later) for name, state in run.problem.start.assets.items()}
    off = {
        name: replace(state, on=False, hours=np.inf, kw=None)
        for name, state in found.items()
        if isinstance(state, Running)
    }
    return replace(start, assets={**found, **off, **start.assets})


def _asset_series(site: Site, as_planned: Problem, stretches: Sequence[Stretch]) -> Mapping[str, StepSeries]:
    """Prices and profiles as they were planned with. Those of an asset that came later are as its runs had them."""
    timeline, rows = as_planned.timeline, as_planned.known.rows()

    def of_runs(key: str) -> Floats:
        return _mean(stretches, timeline, lambda plan: plan.problem.known.rows().get(key, 0.0))

    rows |= {key: of_runs(key) for key, _, measures in site.series() if measures.known and key not in rows}
    planned = as_planned.known.assets.items()
    present = {name: series.while_present(_share_in_force(stretches, name, timeline)) for name, series in planned}
    return {**known_from_rows(site, rows).assets, **present}


def _as_told(problem: Problem, stretches: Sequence[Stretch], binding: Mapping[str, Floats]) -> Schedule:
    site, timeline = problem.site, problem.timeline
    plans = [one.plan for one in stretches if one.plan]

    def column(table: Callable[[Schedule], Mapping[str, Floats]], name: str) -> Floats:
        return _mean(stretches, timeline, lambda plan: table(plan.schedule).get(name, 0 * plan.schedule.timeline.hours))

    rows = [name for plan in plans for name in plan.schedule.power_kw]
    names = dict.fromkeys([*rows, *(asset.name for asset in site.assets)])
    power = {name: column(lambda one: one.power_kw, name) for name in names}
    switches = [on_key(name) for name in problem.start.running]
    on = {name: 1.0 * (column(lambda one: one.commitments, name) >= 0.5) for name in switches}
    stored = {name: _stored_kwh(problem, stretches, name) for name in problem.start.stored_kwh}
    vehicles = {fleet.name: _fed_in(stretches, timeline, fleet.name) for fleet in site.of(Fleet)}
    return Schedule(timeline, power, stored, vehicles, {**binding, **on})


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
    """Of single vehicles the bill needs only what they fed in, so one stands for all."""

    def total_kw(plan: SitePlan) -> Floats:
        if (charging := plan.schedule.vehicles.get(fleet)) is None:
            return np.zeros(len(plan.schedule.timeline))
        return sum_by(charging.step, np.minimum(charging.power_kw, 0), len(plan.schedule.timeline))

    steps = np.arange(len(timeline))
    every = Sessions.of(session=[fleet], arrival=timeline.start, departure=timeline.end, energy_kwh=0.0)
    return Charging(every, 0 * steps, steps, _mean(stretches, timeline, total_kw))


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
            own = plan.schedule.timeline
            running = np.append(0.0, np.cumsum(series(plan) * np.diff(own.edges) / HOUR))
            area += np.diff(np.interp(np.clip(timeline.edges, stretch.start, stretch.end), own.edges, running))
    return np.round(area / timeline.hours, 9) + 0.0


def _measured_kw(problem: Problem, told: Schedule, measured: Mapping[str, Floats]) -> dict[str, Floats]:
    """The set-points with every meter's reading in their place, and the grid as their sum within its limits."""
    site, power = problem.site, dict(told.power_kw)
    for asset in site.forecast_assets:
        if asset.name in measured:
            kw = measured[asset.name] * asset.sign
            power[asset.name] = np.where(np.isnan(kw), power[asset.name], kw)
    total = sum((kw for name, kw in power.items() if name != "grid"), np.zeros(len(told.timeline)))
    most = np.where(problem.known.grid.import_limit_kw > 0, np.inf, 0.0)
    power["grid"] = np.clip(total, -problem.known.grid.export_limit_kw, most)
    return {name: kw for name, kw in power.items() if name != SURPLUS or kw.any()}


def _imbalance_price(outcome: SitePlan, real: Floats) -> Floats | None:
    """The real price, and where that is missing the one that the premiums amount to."""
    terms, schedule = outcome.problem.site.grid.imbalance, outcome.schedule
    if terms is None or POSITION not in schedule.commitments:
        return None
    price, short = (
        outcome.problem.known.grid.import_price,
        schedule.power_kw["grid"] > schedule.commitments[POSITION],
    )
    assumed = price + np.abs(price) * np.where(short, terms.short_premium, -terms.long_discount)
    return np.where(np.isnan(real), assumed, real)


def _bill(problem: Problem, schedule: Schedule, imbalance_price: Floats | None) -> dict[str, float]:
    site = problem.site
    for fleet in site.of(Fleet):
        site = site.with_asset(fleet.model_copy(update={"compensation_price": None}))
    plain = replace(problem, site=site)
    return bill(plain, problem.forecast, schedule, imbalance_price)


def _sampled(inputs: Inputs, key: str, series: Series | None, timeline: Timeline) -> Floats:
    return np.full(len(timeline), np.nan) if series is None else inputs.sample(key, series, timeline)


def _gaps(key: str, series: Series | None, values: Floats, timeline: Timeline, remedy: str) -> list[str]:
    if series is None or not (gaps := runs(np.isnan(values))):
        return []
    spans = ", ".join(timeline.span(*gap) for gap in gaps[:3]) + (" and later" if len(gaps) > 3 else "")
    return [f"{source_name(series)}: no {key} for {spans}. {remedy}. Settle again once it is known."]
