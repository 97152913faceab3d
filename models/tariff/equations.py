"""The grid connection.

0 ≤ import ≤ import limit,   0 ≤ export ≤ export limit,   never both
cost = Σ Δt (import price × import − export price × export) + peak price × rise of the month's peak
     + Σ Δt |import price| (short premium × excess over the position + long discount × deficit)
|import(t) − import(t−1)| ≤ ramp × Δt        (Tostado-Véliz 2022, eq. 7)
"""

from dataclasses import replace

import numpy as np

from ..assets.stage import SecondStage
from ..core.arrays import Flags
from ..core.problem import Problem
from ..program.expression import Expr


def add_grid(stage: SecondStage) -> tuple[Expr, Expr]:
    """Returns the import and the export."""
    import_limit, export_limit = stage.known("grid", "import_limit_kw"), stage.known("grid", "export_limit_kw")
    bought, sold = stage.power(upper=import_limit), stage.power(upper=export_limit)
    stage.one_way("grid", bought, import_limit, sold, export_limit, both_ways_could_pay(stage.problem))
    stage.pay(stage.known("grid", "import_price"), bought)
    stage.pay(-stage.known("grid", "export_price"), sold)
    _peak(stage, bought)
    _ramp(stage, bought)
    _position(stage, bought - sold)
    return bought, sold


def tie_direction(stage: SecondStage, bought: Expr, drawn: Expr) -> None:
    """A cut that whole directions satisfy anyway: import is at most the idle site's draw, plus what is switched on.

    The connection's limit alone lets a fraction of a direction serve one day's import and another's export.
    """
    inward, lower = stage.first_stage.decisions.get("grid.inward"), stage.program.lower
    if inward is None or not len(inward.column) or not np.isfinite(lower[drawn.column]).all():
        return
    raising = replace(drawn, weight=np.maximum(drawn.weight, 0))
    most = drawn.at(lower) * inward + raising - raising.at(lower)
    stage.program.at_most(bought[inward.entry], most[inward.entry])


def both_ways_could_pay(problem: Problem) -> Flags:
    """Steps in which importing and exporting at once would earn money or dodge the ramp limit."""
    ramped = problem.site.grid.import_ramp_kw_per_hour is not None
    return ramped | (problem.known["grid.export_price"] > problem.known["grid.import_price"])


def _peak(stage: SecondStage, bought: Expr) -> None:
    problem = stage.problem
    if price := problem.site.grid.peak_price_per_kw:
        month = problem.timeline.month_index
        paid = np.where(month == 0, problem.start.peak_kw, 0.0)
        rise = stage.program.variables(month[-1] + 1)
        stage.peak_rows = stage.program.at_least(paid + rise[month], _metered(problem, bought))
        stage.costs.append(price * rise)


def _metered(problem: Problem, bought: Expr) -> Expr:
    """The peak is a mean over whole steps, so a horizon that begins within one inherits what was imported in it.

    What that fell short of the peak is not made up for: the burst would run on until the next set-points arrive.
    """
    if problem.start.step_kwh is None:
        return bought
    first, whole_hours = np.arange(len(problem.timeline)) == 0, problem.site.step_minutes / 60
    share = np.where(first, problem.timeline.hours / whole_hours, 1.0)
    before_kw = np.maximum(first * problem.start.step_kwh / whole_hours, (1 - share) * problem.start.peak_kw)
    metered: Expr = bought * share + before_kw
    return metered


def _ramp(stage: SecondStage, bought: Expr) -> None:
    problem = stage.problem
    if rate := problem.site.grid.import_ramp_kw_per_hour:
        allowed = rate * np.maximum(stage.hours, problem.site.step_minutes / 60)
        # A limit that is about to drop outranks the ramp down from the last measurement.
        highest = float(np.min(stage.known("grid", "import_limit_kw") + np.cumsum(allowed)))
        before = bought[0] if problem.start.import_kw is None else min(max(problem.start.import_kw, 0.0), highest)
        stage.program.between(-allowed, bought - bought.previous(before), allowed)


def _position(stage: SecondStage, net: Expr) -> None:
    if (terms := stage.problem.site.grid.imbalance) and not stage.first_stage.follows("grid.position_kw", net):
        limits = -stage.known("grid", "export_limit_kw"), stage.known("grid", "import_limit_kw")
        short, long = stage.distance(net, stage.first_stage.decide("grid.position_kw", *limits))
        price = np.abs(stage.known("grid", "import_price"))
        stage.pay(terms.short_premium * price, short)
        stage.pay(terms.long_discount * price, long)
        stage.avoid(stage.hours * (short + long))
