"""A plan beside what happened when it was played."""

from collections.abc import Sequence

import numpy as np

from ..models.assets.fleet.keys import Fleet
from ..models.core.results import PEAK, energy_cost
from ..models.core.shortfall import total_kwh
from ..models.planning.site_plan import SitePlan, joint_bill
from ..models.simulation.played_day import Replay
from .blocks import Chart, Headline, Headlines
from .charts import Canvas
from .figures import peak_kw, saving_headline
from .palette import BLUE, INK, ORANGE
from .plan_charts import draw_limits, draw_position
from .power import common_timeline, grid_kw, joint_charge, total, vehicles_kw
from .words import money, quantity


def outcome_headlines(replay: Replay) -> Headlines:
    runs = replay.controlled, replay.uncontrolled
    currency = replay.controlled[0].problem.site.currency
    bills = [joint_bill(sites) for sites in runs]
    cost, uncontrolled_cost = map(energy_cost, bills)
    peak_charge, uncontrolled_peak_charge = (bill.get(PEAK, 0.0) for bill in bills)
    short_kwh, uncontrolled_short_kwh = (sum(total_kwh(plan.shortfalls) for plan in sites) for sites in runs)
    peak, uncontrolled_peak = (quantity(peak_kw(sites), "kW") for sites in runs)
    saved = uncontrolled_cost - cost
    share = f"{abs(saved) / uncontrolled_cost:.0%} of the uncontrolled energy cost" if uncontrolled_cost > 0 else ""
    items = [
        Headline("Energy, this day", money(cost, currency), f"{money(uncontrolled_cost, currency)} uncontrolled"),
        saving_headline("energy", saved, currency, share),
    ]
    if peak_charge or uncontrolled_peak_charge:
        note = f"{money(uncontrolled_peak_charge, currency)} uncontrolled"
        items.append(Headline("Added to monthly peak charge", money(peak_charge, currency), note))
    shortfall = Headline(
        "Shortfall",
        quantity(short_kwh, "kWh") if short_kwh else "none",
        f"{quantity(uncontrolled_short_kwh, 'kWh') if uncontrolled_short_kwh else 'none'} uncontrolled",
        "bad" if short_kwh else "good",
    )
    return Headlines([*items, Headline("Peak import", peak, f"{uncontrolled_peak} uncontrolled"), shortfall])


def peak_charge_note(replay: Replay) -> str:
    """Empty for a day that adds nothing to a peak charge."""
    if not any(joint_bill(sites).get(PEAK) for sites in (replay.controlled, replay.uncontrolled)):
        return ""
    return (
        "The peak charge is what this day adds to the month's. It is paid once a month, so the difference is saved "
        "only once, and only if no other day of the month goes higher. Energy is all the rest of the bill."
    )


def outcome_chart(
    planned: Sequence[SitePlan], played: Sequence[SitePlan], uncontrolled: Sequence[SitePlan] = ()
) -> Chart:
    """The grid, the vehicles and the batteries: as planned, as played, and with no control."""
    site_files = [plan.problem.site for plan in played]
    has_fleets = any(site.of(Fleet) for site in site_files)
    has_batteries = any(site.storages for site in site_files)
    panels = {"grid, kW": 2.0}  # by label, the height in inches
    if has_fleets:
        panels["vehicles, kW"] = 1.2
    if has_batteries:
        panels["batteries, %"] = 1.0
    canvas = Canvas(*panels, wide=True, heights=list(panels.values()))
    runs = (("uncontrolled", uncontrolled, ORANGE, 1.1), ("planned", planned, BLUE, 1.1), ("outcome", played, INK, 1.7))
    for label, sites, color, width in runs:
        if sites:
            edges = common_timeline(sites).edges
            canvas.steps(label, edges, grid_kw(sites), color, panel=0, linewidth=width)
            if has_fleets:
                canvas.steps("", edges, total(sites, vehicles_kw), color, panel=1, linewidth=width)
            if has_batteries and any(plan.problem.site.storages for plan in sites):
                canvas.line("", edges, joint_charge(sites), color, linewidth=width)
    if has_batteries:
        canvas.panels[-1].set_ylim(-3, 103)
    draw_position(canvas, planned, panel=0)
    shown_kw = np.concatenate([grid_kw(sites) for _, sites, _, _ in runs if sites])
    notes = draw_limits(canvas, played, shown_kw.max(initial=0), -shown_kw.min(initial=0), panel=0)
    canvas.over(common_timeline(played))
    return canvas.chart("Plan against outcome", " ".join(notes))
