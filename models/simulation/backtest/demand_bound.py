"""The demand charges of all stretches that perfect foresight plays together, exactly as a backtest scores them."""

from __future__ import annotations

import datetime as dt
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...core.billing_periods import BillingPeriod
from ...core.demand_meter import DemandMeter
from ...core.problem import Problem
from ...core.timeline import Timeline
from ...program.builder import Program
from ...program.expression import Expr
from ...tariff.demand_bill import amount
from ...tariff.demand_equations import DemandCost


def demand_cost(program: Program, stretches: Sequence[Problem], grid_kw: Sequence[Expr]) -> Expr:
    """The peaks begin as the first stretch's start has them. Nothing is imported between the stretches."""
    opening, site = stretches[0], stretches[0].site
    whole = Timeline.of_day(opening.timeline.day, site.timezone, site.step_minutes, stretches[-1].timeline.end)
    steps = np.concatenate([np.searchsorted(whole.edges, stretch.timeline.edges[:-1]) for stretch in stretches])
    import_kw = Expr.stack(grid_kw)
    if any(charge.window(site.step_minutes) > site.step_minutes for charge in site.grid.charges):
        # Export within a window does not offset its import.
        net_kw, import_kw = import_kw, program.variables(len(steps))
        program.at_least(import_kw, net_kw)

    days: list[dt.date] = [stretch.timeline.day for stretch in stretches]
    limit_kw = max(float(stretch.known.grid.import_limit_kw.max()) for stretch in stretches)
    costs: list[Expr | float] = []
    for charge in site.grid.charges:
        periods = [DemandMeter(site, charge).period_of(day) for day in days]
        billed = _Billed(program, replace(opening, timeline=whole), charge, played=periods, limit_kw=limit_kw)
        billed.add(import_kw.sum_by(steps, len(whole)))
        costs += [*billed.costs, -amount(charge, periods[0], opening.start.peaks_of(charge).peak_kw(charge))]
    return Expr.stack(costs).sum()


@dataclass(kw_only=True)
class _Billed(DemandCost):
    """The whole amount of each period that is played, with none of a plan's estimates."""

    played: Collection[BillingPeriod]
    limit_kw: float
    """The most that the connection can import."""

    def _add_later_periods(self, peak_kw: Expr, periods: list[BillingPeriod]) -> None:
        """A backtest does not count them."""

    def _add_price(self, period: BillingPeriod, paid_kw: float, rise_kw: Expr) -> None:
        """A falling tier takes a binary, which says whether the peak reaches it."""
        if period not in self.played:
            return
        self.costs.append(Expr.of(amount(self.charge, period, paid_kw)))
        from_kw, price = np.array(period.prices(self.charge)).T
        for above_kw, added_price in zip(from_kw, np.diff(price, prepend=0.0), strict=True):
            if above_kw <= paid_kw:
                self.costs.append(added_price * rise_kw)
            elif added_price > 0:
                excess_kw = self.program.variables(1)
                self.program.at_least(excess_kw + above_kw, rise_kw + paid_kw)
                self.costs.append(added_price * excess_kw)
            elif added_price < 0:
                excess_kw, is_reached = self.program.variables(1), self.program.variables(1, upper=1.0, integer=True)
                self.program.at_most(excess_kw, rise_kw - (above_kw - paid_kw) * is_reached)
                self.program.at_most(excess_kw, max(self._highest_kw - above_kw, 0.0) * is_reached)
                self.costs.append(added_price * excess_kw)

    @property
    def _highest_kw(self) -> float:
        """No period can bill more."""
        return max(self.limit_kw, self.problem.start.peaks_of(self.charge).highest_kw)
