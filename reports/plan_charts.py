"""The charts of a plan. Each is None when it would show nothing."""

from collections.abc import Callable, Sequence
from functools import wraps
from typing import Any, TypeVar, cast
from weakref import WeakKeyDictionary, ref

import numpy as np

from ..models.assets.fleet.envelope import fleet_envelope
from ..models.assets.fleet.keys import Fleet, FleetSeries
from ..models.assets.fleet.stays import arrival_profile_kw
from ..models.assets.registry import kind_of
from ..models.core.arrays import Floats
from ..models.core.choices import Method
from ..models.core.results import PlanSummary
from ..models.core.words import counted
from ..models.planning.site_plan import SitePlan
from .blocks import Chart
from .charts import Canvas
from .demand_marks import draw_charge_hours, draw_paid_levels, timed_charges
from .palette import BLUE, GREEN, INK, MUTED, ORANGE, PURPLE, RED, SERIES
from .power import (
    common_timeline,
    gauges,
    grid_kw,
    joint_charge,
    layers,
    position_kw,
    rows_by_drawing,
    state_of_charge,
    total,
)
from .time_axis import clock_change
from .words import quantity

_INVISIBLE_KW = 1e-3
"""A curve or band that is never larger than this is not drawn."""
_INVISIBLE_KWH = 0.1
"""A smaller difference between a fleet's energy curves gets no remark in the caption."""
_LEAST_AXIS_SHARE = 0.02
"""The axis of the objective spans at least this share of its value."""
_CHARGE_ROW_INCHES = 0.12
"""The height of the row that shows a demand charge's hours."""
_Drawn = TypeVar("_Drawn", bound=Chart | None)


def drawn_once(draw: Callable[[Sequence[SitePlan]], _Drawn]) -> Callable[[Sequence[SitePlan]], _Drawn]:
    """A page and an artifact show the same charts. Keep each for as long as its plans are in use."""
    kept: WeakKeyDictionary[SitePlan, dict[object, Chart | None]] = WeakKeyDictionary()

    @wraps(draw)
    def remembered(sites: Sequence[SitePlan]) -> _Drawn:
        charts = kept.setdefault(sites[0], {})
        key = tuple(map(ref, sites))
        if key not in charts:
            charts[key] = draw(sites)
        return cast(_Drawn, charts[key])

    return remembered


@drawn_once
def power_chart(sites: Sequence[SitePlan]) -> Chart:
    """Prices above; below them each asset's power, stacked, with the grid, its limits and the position."""
    timeline = common_timeline(sites)
    prices = _prices(sites)
    unit = f"{sites[0].problem.site.currency}/kWh"
    charges = timed_charges(sites)
    panels = [(unit, 0.9)] if prices else []
    panels += [("", _CHARGE_ROW_INCHES * len(charges))] if charges else []
    panels += [("kW", 2.9 if prices else 3.2)]
    canvas = Canvas(*(label for label, _ in panels), wide=True, heights=[inches for _, inches in panels])
    if charges:
        draw_charge_hours(canvas, sites[0].problem, charges, panel=-2)
    edges = timeline.edges
    above_kw, below_kw = np.zeros(len(timeline)), np.zeros(len(timeline))
    for label, color, price in prices:
        canvas.steps(label, edges, price, color, panel=0)
    for layer in layers(sites):
        for stacked_kw, part_kw in ((above_kw, np.maximum(layer.kw, 0)), (below_kw, np.minimum(layer.kw, 0))):
            if np.abs(part_kw).max() > _INVISIBLE_KW:
                canvas.step_band(layer.label, edges, stacked_kw, stacked_kw + part_kw, layer.color)
                stacked_kw += part_kw
    notes = ["Consumption is above zero, and generation and discharge below."]
    if _is_connected(sites):
        canvas.steps("grid", edges, grid_kw(sites), INK, zorder=3)
        draw_position(canvas, sites, zorder=4)
        notes += draw_limits(canvas, sites, above_kw.max(), -below_kw.min())
    if prices and len(sites) > 1:
        notes.append("Prices are the mean over the sites.")
    if any(len(plan.schedule.timeline) > len(timeline) for plan in sites):
        notes.append("The totals end with the shortest horizon; some sites plan further.")
    if timeline.start < timeline.day_end < timeline.end:
        notes.append("The shaded hours are past midnight.")
    canvas.over(timeline)
    notes.append(clock_change(timeline.start, timeline.end, timeline.timezone))
    return canvas.chart("Power against prices" if prices else "Power", " ".join(notes).strip())


def draw_position(canvas: Canvas, sites: Sequence[SitePlan], panel: int = -1, **style: Any) -> None:
    if (position := position_kw(sites)) is not None:
        edges = common_timeline(sites).edges
        canvas.steps("day-ahead position", edges, position, PURPLE, panel, linestyle=(0, (3, 1.2)), **style)


def draw_limits(canvas: Canvas, sites: Sequence[SitePlan], up_kw: float, down_kw: float, panel: int = -1) -> list[str]:
    """Draws the grid's limits and paid levels that lie near curves of this reach. Returns sentences for a caption."""
    edges = common_timeline(sites).edges
    notes = []
    imports = total(sites, lambda plan: plan.problem.known.grid.import_limit_kw)
    exports = total(sites, lambda plan: plan.problem.known.grid.export_limit_kw)
    spare_kw = (up_kw + down_kw) / 2
    for word, sign, limit, reach_kw in (("import", 1, imports, up_kw), ("export", -1, exports, down_kw)):
        if limit.min() > reach_kw + spare_kw:
            notes.append(f"The {word} limit of {quantity(limit.min(), 'kW')} is off the chart.")
        elif limit.any():
            near = np.where(limit <= reach_kw + 2 * spare_kw, sign * limit, np.nan)
            canvas.steps("grid limit", edges, near, RED, panel, linestyle="--", linewidth=1.1)
    if len(sites) == 1:
        notes += draw_paid_levels(canvas, sites[0].problem, up_kw + spare_kw, panel)
    return notes


@drawn_once
def charge_chart(sites: Sequence[SitePlan]) -> Chart | None:
    """The state of charge of each battery or buffer, or of all batteries together where there are too many."""
    gauge_by_asset = gauges(sites[0])
    line_per_asset = len(sites) == 1 and 0 < len(gauge_by_asset) <= len(SERIES)
    if not (line_per_asset or any(plan.problem.site.storages for plan in sites)):
        return None
    timeline = common_timeline(sites)
    canvas = Canvas("%", wide=True, heights=(1.3,))
    if line_per_asset:
        colors = (GREEN, *(color for color in SERIES if color != GREEN))
        for (name, soc), color in zip(state_of_charge(sites[0]).items(), colors, strict=False):
            canvas.line(name, timeline.edges, soc, color, linewidth=2)
            for bound in {gauge_by_asset[name].lowest_share, gauge_by_asset[name].highest_share} - {0, 1}:
                line = canvas.panels[0].axhline(100 * bound, color=color, linestyle=":", linewidth=1)
                canvas.key("allowed range", line)
    else:
        canvas.line("all batteries", timeline.edges, joint_charge(sites), GREEN, linewidth=2)
    canvas.panels[0].set_ylim(-3, 103)
    canvas.over(timeline)
    return canvas.chart("State of charge")


def expected_kw(plan: SitePlan, name: str) -> Floats:
    """What an asset's band lies around: its forecast, or for a fleet the power of charging on arrival."""
    problem = plan.problem
    if fleet := next((fleet for fleet in problem.site.of(Fleet) if fleet.name == name), None):
        return arrival_profile_kw(fleet, problem.forecast.sessions[name], problem.timeline)
    return problem.forecast.power_kw[name]


def uncertain_assets(plan: SitePlan) -> list[str]:
    """Those with a band, the widest first."""
    widths = {name: float(np.sum(band.down_kw + band.up_kw)) for name, band in plan.problem.bands.items()}
    return sorted((name for name in widths if widths[name] > _INVISIBLE_KW), key=lambda name: -widths[name])


def band_chart(plan: SitePlan, name: str, method: Method) -> Chart:
    timeline = plan.problem.timeline
    band = plan.problem.bands[name]
    expected = expected_kw(plan, name)
    drawing = next(drawing for drawing, names in rows_by_drawing(plan).items() if name in names)
    canvas = Canvas("kW", heights=(1.7,))
    edges = timeline.edges
    canvas.step_band(
        "band", edges, np.maximum(expected - band.down_kw, 0), expected + band.up_kw, drawing.shades[0], alpha=0.45
    )
    canvas.steps(
        "charging on arrival" if name in plan.schedule.vehicles else "forecast",
        edges,
        expected,
        INK,
        linewidth=1.1,
        zorder=3,
    )
    if (errors := plan.worst_errors_kw.get(name)) is not None and np.abs(errors).max() > _INVISIBLE_KW:
        label = "interval's end" if method == "interval" else "worst case"
        canvas.steps(label, edges, expected + errors, RED, linewidth=1.1)
    canvas.over(timeline)
    budget = f"The plan allows for {band.budget_hours:.3g} h at a bound."
    return canvas.chart(name, budget if method in ("robust", "hybrid") else "")


def envelope_chart(plan: SitePlan, fleet: Fleet, *, wide: bool = False) -> Chart:
    timeline = plan.schedule.timeline
    envelope = fleet_envelope(plan.problem, plan.schedule, fleet)
    canvas = Canvas("kWh", "kW", wide=wide, heights=(1.6, 1.0))
    edges = timeline.edges
    min_kwh, max_kwh, planned_kwh = (
        np.append(0.0, envelope[column]) for column in ("min_kwh", "max_kwh", "planned_kwh")
    )
    canvas.band("possible", edges, min_kwh, max_kwh, kind_of(fleet).drawing.shades[0], panel=0, alpha=0.3)
    canvas.line("planned", edges, planned_kwh, BLUE, panel=0, linewidth=1.8)
    canvas.step_band(
        "",
        edges,
        envelope["min_kw"].to_numpy(),
        envelope["max_kw"].to_numpy(),
        kind_of(fleet).drawing.shades[0],
        alpha=0.3,
    )
    canvas.steps("", edges, plan.schedule.power_kw[fleet.name], BLUE, linewidth=1.2)
    limit_kw = plan.problem.known.of(fleet.name, FleetSeries).limit_kw
    if limit_kw is not None and limit_kw.min() < envelope["max_kw"].max():
        canvas.steps("fleet limit", edges, limit_kw, RED, linestyle="--", linewidth=1.1)
    canvas.over(timeline)
    sessions = counted(len(plan.schedule.vehicles[fleet.name].sessions), "session")
    caption = f"{sessions}, {quantity(planned_kwh[-1], 'kWh')} into the batteries."
    if (max_kwh - min_kwh).max() < _INVISIBLE_KWH:
        caption += " They have no time to spare, or charge at once."
    if (min_kwh - planned_kwh).max() > _INVISIBLE_KWH:
        caption += " Below the band, vehicles get their energy late or not at all."
    return canvas.chart(fleet.name, caption)


def convergence_chart(summary: PlanSummary) -> Chart | None:
    """None for fewer than two rounds, which make no curve."""
    if len(summary.rounds) < 2:
        return None
    lower, upper = np.array(summary.rounds, dtype=float).T
    lower, upper = (np.where(np.isfinite(values), values, np.nan) for values in (lower, upper))
    canvas = Canvas(summary.currency, heights=(1.7,), x_label="round", left=1.05)
    rounds = np.arange(1.0, len(lower) + 1)
    caption = ""
    if summary.method == "interval":
        canvas.line("stage 2", rounds, upper, ORANGE, marker="o")
        canvas.line("stage 3", rounds, lower, BLUE, marker="o")
        caption = "Stage 2 moves the sources with the plan held, and stage 3 plans again. They are values, not bounds."
    elif summary.method == "robust":
        if np.isfinite(upper[:-1]).any():
            unproved = np.append(upper[:-1], np.nan)
            canvas.line("worst day found", rounds, unproved, ORANGE, marker="o", markerfacecolor="white", linestyle=":")
            caption = "Before the last round, the upper value is the worst day found so far, and is not yet proved."
        if np.isfinite(upper[-1]):
            canvas.line("proved upper bound", rounds[-1:], upper[-1:], RED, marker="o", linestyle="", zorder=3)
        canvas.line("lower bound", rounds, lower, BLUE, marker="o")
    else:
        canvas.line("plan's cost", rounds, upper, ORANGE, marker="o")
        canvas.line("lower bound", rounds, lower, BLUE, marker="o")
        caption = "Each round adds days that the plan must be able to serve."
    axes = canvas.panels[0]
    axes.locator_params(axis="x", integer=True)
    # Zoomed in on its ends, a closed gap would look wide open.
    low, high = axes.get_ylim()
    margin = max(_LEAST_AXIS_SHARE * abs(high) - (high - low), 0) / 2
    axes.set_ylim(low - margin, high + margin)
    return canvas.chart("Estimates of the objective", caption)


def _is_connected(sites: Sequence[SitePlan]) -> bool:
    grids = [plan.problem.known.grid for plan in sites]
    return any(grid.import_limit_kw.any() or grid.export_limit_kw.any() for grid in grids)


def _prices(sites: Sequence[SitePlan]) -> list[tuple[str, str, Floats]]:
    """The label, colour and values of each price curve. For a portfolio, they are the mean over its sites."""
    buying = total(sites, lambda plan: plan.problem.known.grid.import_price) / len(sites)
    selling = total(sites, lambda plan: plan.problem.known.grid.export_price) / len(sites)
    if not buying.any() and not selling.any():
        return []
    if np.allclose(buying, selling):
        return [("price", ORANGE, buying)]
    exports = any(plan.problem.known.grid.export_limit_kw.any() for plan in sites)
    return [("import price", ORANGE, buying), *([("export price", MUTED, selling)] if exports else [])]
