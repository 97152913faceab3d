"""From a state that is known to the likeliest state at a later instant, by what the site was told to do meanwhile.

A schedule supplies only the changes. The level comes from the known state, so a measurement is never lost to a plan.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from ..core.problem import Running, Start
from ..core.results import SitePlan
from ..core.schema.site import Site
from ..core.sessions import Sessions
from ..core.timeline import HOUR, local
from ..planning.carry import state_at
from .measured_state import fitted_to


@dataclass(frozen=True, eq=False)
class Stretch:
    start: float
    end: float
    plan: SitePlan | None
    """What was in force, if anything."""


def in_force(plans: Sequence[SitePlan], start: float, end: float) -> list[Stretch]:
    """The period in stretches. Where several plans cover an instant, the last of the list holds."""
    spans = [(plan.schedule.timeline.start, plan.schedule.timeline.end, plan) for plan in reversed(plans)]
    cuts = sorted({start, end, *(edge for span in spans for edge in span[:2] if start < edge < end)})
    stretches: list[Stretch] = []
    for begin, stop in pairwise(cuts):
        plan = next((plan for first, last, plan in spans if first <= begin < last), None)
        if stretches and stretches[-1].plan is plan:
            begin = stretches.pop().start
        stretches.append(Stretch(begin, stop, plan))
    return stretches


def rolled(site: Site, known: Start, stretches: Sequence[Stretch], *, arrivals: bool = True) -> Start:
    """With `arrivals`, the vehicles that were expected meanwhile are taken to have come. The peak stays as it is."""
    state = fitted_to(site, known)
    for stretch in stretches:
        hours, plan = (stretch.end - stretch.start) / HOUR, stretch.plan
        held = {name: replace(unit, hours=unit.hours + hours) for name, unit in state.generators.items()}
        state = replace(state, generators=held, import_kw=None)
        if plan:
            state = _followed(site, state, plan, stretch, arrivals)
        if local(stretch.start, site.timezone).date() != local(stretch.end, site.timezone).date():
            state = replace(state, owed_kwh=dict.fromkeys(state.owed_kwh, 0.0))
    return state


def _followed(site: Site, state: Start, plan: SitePlan, stretch: Stretch, arrivals: bool) -> Start:
    before, after = (fitted_to(site, state_at(plan.problem, plan.schedule, at)) for at in (stretch.start, stretch.end))
    stored = {}
    for battery in site.batteries:
        kwh, change = state.stored_kwh[battery.name], after.stored_kwh[battery.name] - before.stored_kwh[battery.name]
        low, high = battery.soc_min * battery.capacity_kwh, battery.soc_max * battery.capacity_kwh
        stored[battery.name] = float(np.clip(kwh + change, min(low, kwh), max(high, kwh)))

    def running(name: str) -> Running:
        own, planned = state.generators[name], after.generators[name]
        hours = (stretch.end - stretch.start) / HOUR
        if planned.hours <= hours and (own.on == before.generators[name].on or planned.hours < hours):
            return planned
        return replace(own, kw=planned.kw) if own.on == planned.on else own

    vehicles = dict(state.vehicles)
    for name, later in after.vehicles.items():
        own, planned = vehicles.get(name, later[:0]), plan.schedule.vehicles[name].sessions
        own = own.after(_gained_kwh(own, Sessions.join([planned, before.vehicles.get(name, own[:0])]), later))
        seen = {*own.identities, *before.vehicles.get(name, own[:0]).identities}
        new = np.array([identity not in seen for identity in later.identities], dtype=bool)
        every = Sessions.join([own, later[new & arrivals]])
        vehicles[name] = every.apart_from(every)
    owed = {
        name: state.owed_kwh.get(name, 0.0) + kwh - before.owed_kwh.get(name, 0.0)
        for name, kwh in after.owed_kwh.items()
    }
    generators = {name: running(name) for name in state.generators}
    return Start(stored, generators, state.peak_kw, after.import_kw, owed, vehicles)


def _gained_kwh(own: Sessions, before: Sessions, after: Sessions) -> np.ndarray:
    """A vehicle that the plan does not know gains nothing: it is safer to think it empty than full."""
    needed, left = (dict(zip(one.identities, one.energy_kwh, strict=True)) for one in (before, after))
    gained = np.array([needed[one] - left[one] if one in left else 0.0 for one in own.identities], dtype=float)
    return np.where(own.mode == "v2g", gained, np.clip(gained, 0, np.maximum(own.energy_kwh, 0)))
