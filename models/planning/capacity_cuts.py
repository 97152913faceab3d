"""Cuts that say how many generators have to be on. They exclude no dispatch, and shorten the search for the best.

Relaxed, a unit is on only to the share of its rating that it delivers, and so pays too little for running. But where
the cheapest units cannot meet the demand, either another is wholly on or the rest of the site makes up what they lack:

    Σ on of the other units + relief / (demand − rating of the cheapest) ≥ 1
"""

from collections.abc import Mapping

import numpy as np

from ..assets.generator.equations import switching
from ..assets.generator.keys import Generator
from ..assets.stage import Part, SecondStage
from ..core.arrays import sum_by
from ..program.builder import as_matrix
from ..program.expression import Expr

_LEAST_LACK_KW = 1.0
"""A cut for less than this would have huge coefficients, and gain nothing."""


def add_capacity_cuts(stage: SecondStage, parts: Mapping[str, Part], surplus_kw: Expr) -> None:
    """`surplus_kw` is all that is supplied less all that is drawn, which the balance of power holds at zero."""
    units = sorted(stage.problem.site.of(Generator), key=lambda unit: (not unit.must_run, _full_load_price(unit)))
    on = [switching(stage, unit)[0] for unit in units]
    if not any(len(steps.column) for steps in on):
        return
    program = stage.program
    # What the units have to deliver is at least `demand_kw`, less what other variables supply above their bounds.
    wanted_kw = -sum((parts[unit.name].power_kw for unit in units), surplus_kw)
    terms = as_matrix(wanted_kw, program.columns).tocoo()
    step, column, weight = terms.row.astype(np.intp), terms.col.astype(np.intp), terms.data
    lower = program.lower[column]
    if not np.isfinite(lower).all():
        return
    demand_kw = wanted_kw.constant + sum_by(step, weight * lower, stage.steps)
    relief_kw = (-weight * (Expr.of_columns(column) - lower))[weight < 0].sum_by(step[weight < 0], stage.steps)
    for count, unit in enumerate(units):
        lack_kw = demand_kw - sum(cheaper.max_kw for cheaper in units[:count])
        if not unit.must_run and (short := lack_kw > _LEAST_LACK_KW).any():
            program.at_least(sum((lack_kw * others for others in on[count:]), relief_kw)[short], lack_kw[short])


def _full_load_price(unit: Generator) -> float:
    """Per kWh at its rating."""
    return unit.cost_per_hour / unit.max_kw + unit.cost_per_kwh + unit.quadratic_cost_per_kw2h * unit.max_kw
