"""What the connection's power costs, as the optimiser sees it.

cost = Σ Δt (import price × import − export price × export) + the rise of each demand charge
     + Σ Δt |import price| (short premium × excess over the position + long discount × deficit)
"""

import numpy as np

from ..assets.stage import SecondStage
from ..core.commitments import POSITION
from ..program.expression import Expr
from .demand_equations import DemandCost


def add_energy_and_peak(stage: SecondStage, bought: Expr, sold: Expr) -> None:
    prices, margin_kw = stage.problem.known.grid, stage.problem.margin_kw
    stage.pay(prices.import_price, bought)
    stage.pay(-prices.export_price, sold)
    for charge in stage.problem.site.grid.charges:
        demand = DemandCost(stage.program, stage.problem, charge)
        stage.peak_rows.append(demand.add(bought if margin_kw is None else bought + margin_kw))
        stage.costs += [stage.problem.borne_share.get(charge.name, 1.0) * cost for cost in demand.costs]


def add_position(stage: SecondStage, net: Expr) -> None:
    """Commit to a day-ahead position, if the site takes one, and pay for the net import above and below it."""
    if (imbalance := stage.problem.site.grid.imbalance) and not stage.first_stage.follows(POSITION, net):
        limits_kw = -stage.problem.known.grid.export_limit_kw, stage.problem.known.grid.import_limit_kw
        short, long = stage.distance(net, stage.first_stage.decide(POSITION, *limits_kw))
        price = np.abs(stage.problem.known.grid.import_price)
        stage.pay(imbalance.short_premium * price, short)
        stage.pay(imbalance.long_discount * price, long)
        stage.avoid(stage.hours * (short + long))
