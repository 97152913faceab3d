"""Marks a site's demand charges on a chart of its power: when each is measured, and up to where it is paid for."""

from collections.abc import Sequence

import numpy as np

from ..models.core.billing_periods import is_measured
from ..models.core.problem import Problem
from ..models.core.schema.demand_charges import DemandCharge
from ..models.planning.site_plan import SitePlan
from ..models.tariff.paid_level import charge_level_kw
from .charts import Canvas
from .palette import DEMAND_CHARGES
from .words import quantity

_BAR_SHARE = 0.7
"""How much of its row the bar of a charge's hours fills."""


def timed_charges(sites: Sequence[SitePlan]) -> list[DemandCharge]:
    """The charges that are measured only at some times. A portfolio's totals have none, since each site has its own."""
    return [charge for charge in sites[0].problem.site.grid.charges if not charge.is_always] if len(sites) == 1 else []


def draw_charge_hours(canvas: Canvas, problem: Problem, charges: Sequence[DemandCharge], panel: int) -> None:
    """Fills a panel with a row for each charge, which has a bar wherever that is measured."""
    for row, charge in enumerate(charges):
        bottom = np.where(is_measured(charge, problem.timeline, problem.site.holidays), -row - 1.0, np.nan)
        if np.isfinite(bottom).any():
            label, color = f"{charge.name}: hours", _color(problem, charge)
            canvas.step_band(label, problem.timeline.edges, bottom, bottom + _BAR_SHARE, color, panel)
    canvas.panels[panel].set(ylim=(-len(charges), 0), yticks=[])


def draw_paid_levels(canvas: Canvas, problem: Problem, highest_kw: float, panel: int) -> list[str]:
    """Draws each charge's paid level, unless it is above `highest_kw`. Returns a sentence on each charge."""
    notes = []
    for charge in problem.site.grid.charges:
        level_kw = charge_level_kw(problem, charge)
        measured_kw = level_kw[np.isfinite(level_kw)]
        if not len(measured_kw):
            notes.append(f"The demand charge “{charge.name}” is not measured in these hours.")
            continue
        shown_kw = np.where((level_kw > 0) & (level_kw <= highest_kw), level_kw, np.nan)
        if np.isfinite(shown_kw).any():
            label, color = f"{charge.name}: paid level", _color(problem, charge)
            canvas.steps(label, problem.timeline.edges, shown_kw, color, panel, linestyle=":", linewidth=1.6, zorder=4)
        levels = " to ".join(dict.fromkeys(quantity(kw, "kW") for kw in (measured_kw.min(), measured_kw.max())))
        off_chart = ", which is off the chart" if measured_kw.min() > highest_kw else ""
        notes.append(f"The demand charge “{charge.name}” rises with import above {levels}{off_chart}.")
    return notes


def _color(problem: Problem, charge: DemandCharge) -> str:
    return DEMAND_CHARGES[problem.site.grid.charges.index(charge) % len(DEMAND_CHARGES)]
