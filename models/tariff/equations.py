"""What the connection's power costs, as the optimiser sees it.

cost = Σ Δt (import price × import − export price × export) + peak price × rise of the month's peak
     + Σ Δt |import price| (short premium × excess over the position + long discount × deficit)
"""

import numpy as np

from ..assets.stage import SecondStage
from ..core.commitments import POSITION
from ..core.problem import Problem
from ..program.expression import Expr


def add_energy_and_peak(stage: SecondStage, bought: Expr, sold: Expr) -> None:
    prices = stage.problem.known.grid
    stage.pay(prices.import_price, bought)
    stage.pay(-prices.export_price, sold)
    _peak(stage, bought)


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


def add_position(stage: SecondStage, net: Expr) -> None:
    if (terms := stage.problem.site.grid.imbalance) and not stage.first_stage.follows(POSITION, net):
        limits = -stage.problem.known.grid.export_limit_kw, stage.problem.known.grid.import_limit_kw
        short, long = stage.distance(net, stage.first_stage.decide(POSITION, *limits))
        price = np.abs(stage.problem.known.grid.import_price)
        stage.pay(terms.short_premium * price, short)
        stage.pay(terms.long_discount * price, long)
        stage.avoid(stage.hours * (short + long))
