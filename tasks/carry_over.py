"""What the store holds for a day that is about to be planned. It is never cached, since every run changes the store."""

import datetime as dt
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from ..data.history import History
from ..data.store import Store
from ..models.control.measured_state import state_of, stated_peaks
from ..models.core.billing_periods import BillingPeriod
from ..models.core.schema.site import Portfolio
from ..models.core.schema.state import State
from ..models.core.timeline import midnight
from ..models.tariff.gate import gate_closure, is_fixed
from .prepared import Prepared


@dataclass(frozen=True)
class CarryOver:
    starts: list[State]
    """Each site's state when the day begins."""
    positions_kw: dict[str, list[float]]
    """By site, the published positions that can no longer change."""
    missed_gates: list[str]
    """A warning for each site whose gate has closed with no position in the store."""
    warnings: list[str]


def carry_over(
    store: Store, portfolio: Portfolio, sites: Sequence[Prepared], day: dt.date, now: dt.datetime
) -> CarryOver:
    starts, warnings = day_starts(store, portfolio.name, sites, day)
    positions_kw, missed_gates = _fixed_positions(store, portfolio, day, now)
    return CarryOver(starts, positions_kw, missed_gates, [*warnings, *_unknown_peaks(portfolio, starts, day)])


def day_starts(store: Store, owner: str, sites: Sequence[Prepared], day: dt.date) -> tuple[list[State], list[str]]:
    """Each site's state when the day begins, with warnings."""
    states, warnings = [], []
    for prepared in sites:
        history = History(store, owner, prepared.site)
        begins = midnight(day, prepared.site.timezone)
        start = history.start_of(day)
        if start.vehicles:
            earlier = {name: booked[booked.arrival < begins] for name, booked in prepared.bookings().items()}
            start = history.with_new_bookings(start, earlier, begins, day - dt.timedelta(1))
        start = start.with_states(
            {name: sessions[sessions.departure > begins].as_expected() for name, sessions in start.vehicles.items()}
        )
        state = state_of(prepared.site, start, begins)
        states.append(state if start.vehicles else state.model_copy(update={"vehicles": None}))
        warnings += history.warnings
    return states, warnings


def _unknown_peaks(portfolio: Portfolio, starts: Sequence[State], day: dt.date) -> Iterator[str]:
    """A warning for each demand charge that starts from zero within its billing period."""
    for site, start in zip(portfolio.sites, starts, strict=True):
        grid = site.grid
        # Once the store has seen any import this month, a charge at zero just has not been measured yet.
        store_knows_month = bool(start.peak_so_far_kw) and grid.peak_so_far_kw is None
        for charge in grid.charges:
            is_listed = charge in grid.demand_charges
            period = BillingPeriod.of(day, grid.billing_day, charge.period)
            peaks = stated_peaks(site, charge, start.peak_so_far_kw, start.demand_peaks)
            is_given = (charge.so_far_kw if is_listed else grid.peak_so_far_kw) is not None
            is_known = is_given or store_knows_month or (peaks and peaks.peak_kw(charge))
            if is_known or day == period.first or not any(price for _, price in period.prices(charge)):
                continue
            yield (
                f"{site.name}: no peak is known for the demand charge {charge.name!r} in this {charge.period} before "
                f"{day}, so the plan pays it from 0 kW. If the meter has recorded one, set its so_far_kw for this plan."
                if is_listed
                else f"{site.name}: no import is known for this month before {day}, so the plan pays the peak charge "
                "from 0 kW. Set grid.peak_so_far_kw for this first plan."
            )


def _fixed_positions(
    store: Store, portfolio: Portfolio, day: dt.date, now: dt.datetime
) -> tuple[dict[str, list[float]], list[str]]:
    """By site, the published positions that can no longer change; and a warning for each gate that was missed."""
    positions, missed = {}, []
    for site in portfolio.sites:
        position = History(store, portfolio.name, site).position_kw(day)
        if position and is_fixed(site, day, now):
            positions[site.name] = position
        elif (gate := gate_closure(site, day)) and now >= gate:
            missed.append(
                f"{site.name}: the gate closed at {gate:%Y-%m-%d %H:%M}, and the store has no position from before it. "
                "This plan's position is kept from now on, but may not be the one that was traded."
            )
    return positions, missed
