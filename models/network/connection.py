"""The grid connection.

0 ≤ import ≤ import limit,   0 ≤ export ≤ export limit,   never both
|import(t) − import(t−1)| ≤ ramp × Δt        (Tostado-Véliz 2022, eq. 7)
"""

from dataclasses import replace

import numpy as np

from ..assets.stage import SecondStage
from ..core.arrays import Flags
from ..core.commitments import inward_key
from ..core.metered_point import MeteredPoint
from ..core.problem import Problem
from ..program.expression import Expr
from ..tariff.equations import add_energy_and_peak, add_position


def add_connection(stage: SecondStage, connection: MeteredPoint) -> tuple[Expr, Expr]:
    """Returns the import and the export. What they cost is the tariff's."""
    import_limit, export_limit = connection.highest_kw, -connection.lowest_kw
    bought, sold = stage.power(upper=import_limit), stage.power(upper=export_limit)
    stage.one_way("grid", bought, import_limit, sold, export_limit, both_ways_could_pay(stage.problem))
    add_energy_and_peak(stage, bought, sold)
    _ramp(stage, bought)
    add_position(stage, bought - sold)
    return bought, sold


def tie_direction(stage: SecondStage, bought: Expr, drawn: Expr) -> None:
    """Tighten the relaxation of a locked direction, by a cut that every whole (0 or 1) direction satisfies anyway.

    Import is at most what the idle site draws, plus what is switched on. With the connection's limit alone, a
    fractional direction could serve one day's import and another day's export.
    """
    inward = stage.first_stage.decisions.get(inward_key("grid"))
    lower_bounds = stage.program.lower
    if inward is None or not len(inward.column) or not np.isfinite(lower_bounds[drawn.column]).all():
        return
    raising_terms = replace(drawn, weight=np.maximum(drawn.weight, 0))
    most_kw = drawn.at(lower_bounds) * inward + raising_terms - raising_terms.at(lower_bounds)
    stage.program.at_most(bought[inward.entry], most_kw[inward.entry])


def both_ways_could_pay(problem: Problem) -> Flags:
    """Steps in which importing and exporting at once would earn money or dodge the ramp limit."""
    ramped = problem.site.grid.import_ramp_kw_per_hour is not None
    return ramped | (problem.known.grid.export_price > problem.known.grid.import_price)


def _ramp(stage: SecondStage, bought: Expr) -> None:
    problem = stage.problem
    if rate := problem.site.grid.import_ramp_kw_per_hour:
        allowed_kw = rate * np.maximum(stage.hours, problem.site.step_minutes / 60)
        # A limit that is about to drop outranks the ramp down from the last measurement.
        highest_kw = float(np.min(stage.problem.known.grid.import_limit_kw + np.cumsum(allowed_kw)))
        before_kw = bought[0] if problem.start.import_kw is None else min(max(problem.start.import_kw, 0.0), highest_kw)
        stage.program.between(-allowed_kw, bought - bought.previous(before_kw), allowed_kw)
