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
    if price_per_kw := problem.site.grid.peak_price_per_kw:
        month = problem.timeline.month_index
        paid_peak_kw = np.where(month == 0, problem.start.peak_kw, 0.0)
        rise_kw = stage.program.variables(month[-1] + 1)
        stage.peak_rows = stage.program.at_least(paid_peak_kw + rise_kw[month], _metered(problem, bought))
        stage.costs.append(price_per_kw * rise_kw)


def _metered(problem: Problem, bought: Expr) -> Expr:
    """The import that counts towards the peak, which is a mean over each whole step of the site.

    A horizon that begins within a step inherits what was imported earlier in it. That counts as at least the peak so
    far: a burst that used up the room below the peak would run on until the next set-points arrive.
    """
    if problem.start.step_kwh is None:
        return bought
    is_first = np.arange(len(problem.timeline)) == 0
    step_hours = problem.site.step_minutes / 60
    share = np.where(is_first, problem.timeline.hours / step_hours, 1.0)
    before_kw = np.maximum(is_first * problem.start.step_kwh / step_hours, (1 - share) * problem.start.peak_kw)
    metered: Expr = bought * share + before_kw
    return metered


def add_position(stage: SecondStage, net: Expr) -> None:
    """Commit to a day-ahead position, if the site takes one, and pay for the net import above and below it."""
    if (imbalance := stage.problem.site.grid.imbalance) and not stage.first_stage.follows(POSITION, net):
        limits_kw = -stage.problem.known.grid.export_limit_kw, stage.problem.known.grid.import_limit_kw
        short, long = stage.distance(net, stage.first_stage.decide(POSITION, *limits_kw))
        price = np.abs(stage.problem.known.grid.import_price)
        stage.pay(imbalance.short_premium * price, short)
        stage.pay(imbalance.long_discount * price, long)
        stage.avoid(stage.hours * (short + long))
