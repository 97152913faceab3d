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
    """A cut that whole directions satisfy anyway: import is at most the idle site's draw, plus what is switched on.

    The connection's limit alone lets a fraction of a direction serve one day's import and another's export.
    """
    inward, lower = stage.first_stage.decisions.get(inward_key("grid")), stage.program.lower
    if inward is None or not len(inward.column) or not np.isfinite(lower[drawn.column]).all():
        return
    raising = replace(drawn, weight=np.maximum(drawn.weight, 0))
    most = drawn.at(lower) * inward + raising - raising.at(lower)
    stage.program.at_most(bought[inward.entry], most[inward.entry])


def both_ways_could_pay(problem: Problem) -> Flags:
    """Steps in which importing and exporting at once would earn money or dodge the ramp limit."""
    ramped = problem.site.grid.import_ramp_kw_per_hour is not None
    return ramped | (problem.known.grid.export_price > problem.known.grid.import_price)


def _ramp(stage: SecondStage, bought: Expr) -> None:
    problem = stage.problem
    if rate := problem.site.grid.import_ramp_kw_per_hour:
        allowed = rate * np.maximum(stage.hours, problem.site.step_minutes / 60)
        # A limit that is about to drop outranks the ramp down from the last measurement.
        highest = float(np.min(stage.problem.known.grid.import_limit_kw + np.cumsum(allowed)))
        before = bought[0] if problem.start.import_kw is None else min(max(problem.start.import_kw, 0.0), highest)
        stage.program.between(-allowed, bought - bought.previous(before), allowed)
