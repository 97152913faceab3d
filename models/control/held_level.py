"""The import level that `economic` treats as paid for under one demand charge, and the risk that it does not do."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..core.arrays import Floats
from ..core.days import Scenarios
from ..core.schema.demand_charges import DemandCharge
from ..tariff.paid_level import price_at
from .ensemble import Ensemble, ensemble_of
from .headroom import Headroom
from .level_trials import cheapest
from .peak_need import PeakNeed, chance_above, peak_need
from .situation import Situation, net_load_kw

_TRIAL_SHARE = 0.9
"""Of the level at which even shares cost least. Serving the most urgent first needs a little less."""
_SURE_RISK = 0.6
"""From this chance that the day needs a new peak, an accident costs nothing, and all of the paid peak is used."""


@dataclass(frozen=True, eq=False)
class HeldLevel:
    kw: float
    risk: float = 0.0
    """The chance that the day needs more than is paid, unless energy is taken early."""
    need_kw: Floats | None = None
    """By possible day. None if the charge is not measured in the hours ahead."""
    headroom: Headroom | None = None
    """None if it is not measured now."""


def held_level(
    situation: Situation, scenarios: Scenarios, net_kw: Floats, weights: Floats, charge: DemandCharge
) -> HeldLevel:
    """`net_kw` is the loads less the sources, with the margin, by possible day and step."""
    site, timeline = situation.day.site, situation.day.timeline
    current = timeline.step_at(situation.now)
    margins_kw = np.zeros(len(timeline)) if situation.steady_margin_kw is None else situation.steady_margin_kw
    margin_kw = float(margins_kw[current])
    now_kw = float(net_load_kw(site, situation.first_step.forecast.power_kw).sum())
    paid_kw = situation.start.peaks_of(charge).paid_kw(charge)
    floor_kw = _floor_kw(situation, charge)
    floor_kw += margin_kw * bool(floor_kw)
    # What is paid for is used with twice the margin, unless the day needs it. Otherwise each peak that is set by
    # accident would become the level from which the next accident starts.
    level_kw = max(paid_kw - margin_kw, floor_kw)
    if not (need := peak_need(situation, scenarios, net_kw, weights, charge)):
        return HeldLevel(level_kw)

    risk = float(chance_above(need.unfilled_kw[:, None], weights, level_kw)[0])
    if not situation.open_share:
        # For cheap energy alone, it keeps twice the day's largest margin. The program takes off the present one.
        wanted_kw = max(float(need.unfilled_kw.max()), now_kw + 2 * margin_kw, floor_kw)
        level_kw = min(level_kw, max(paid_kw + margin_kw - 2 * float(margins_kw.max()), wanted_kw))
    level_kw += min(risk / _SURE_RISK, 1.0) * max(paid_kw - level_kw, 0.0)
    ensemble = ensemble_of(situation.day, scenarios, situation.settings)
    level_kw = _level_with_room_kw(situation, ensemble, charge, need, level_kw)

    headroom = None
    if need.from_now:
        price_per_kw = price_at(site, timeline.day, charge, level_kw) / charge.top_days
        least_kw = -sum(battery.discharge_kw for battery in site.storages)
        now_margin_kw = 0.0 if situation.margin_kw is None else float(situation.margin_kw[current])
        headroom = Headroom.of(need.from_now, weights, level_kw, now_margin_kw, price_per_kw, now_kw, least_kw)
    return HeldLevel(level_kw, risk, need.by_day_kw, headroom)


def _floor_kw(situation: Situation, charge: DemandCharge) -> float:
    """What the billing period is expected to need in any case."""
    floor_kw = situation.recent.floor_kw.get(charge.name, 0.0)
    if situation.open_share and (trials := situation.recent.trials.get(charge.name)):
        # Where departures are open, a kW more is worth what it spares the drivers on all days that are left.
        level_kw = _TRIAL_SHARE * cheapest(trials, situation.day, charge).level_kw
        floor_kw += situation.open_share * max(level_kw - floor_kw, 0.0)
    return floor_kw


def _level_with_room_kw(
    situation: Situation, ensemble: Ensemble, charge: DemandCharge, need: PeakNeed, anyway_kw: float
) -> float:
    """Without room for those who cannot wait, each would raise the peak, and the next step would fill up to that."""
    if situation.settings.guard:  # which makes room when they come
        return max(anyway_kw, need.level_kw)
    usual_kw = ensemble.unsteered_kw[situation.day.timeline.step_at(situation.now)]
    room_kw = max(min(anyway_kw - need.by_day_kw.max(), ensemble.most_unsteered_kw), usual_kw)
    step_minutes = situation.day.site.step_minutes
    share_of_window = step_minutes / charge.window(step_minutes)
    return float(max(max(anyway_kw, need.level_kw) - share_of_window * room_kw, 0.0))
