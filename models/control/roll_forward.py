"""From a state that is known to the likeliest state at a later instant, by what the site was told to do meanwhile.

A schedule supplies only the changes. The level comes from the known state, so a measurement is never lost to a plan.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

from ..assets.questions import Told
from ..assets.registry import with_kinds
from ..assets.states import fitted_to, state_at
from ..core.schema.site import Site
from ..core.sessions import Sessions
from ..core.start import Start
from ..core.timeline import HOUR, local
from ..planning.site_plan import SitePlan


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
    """With `arrivals`, the vehicles that were expected meanwhile are taken to have come. The peaks stay as they are."""
    state = fitted_to(site, known)
    for stretch in stretches:
        state = _rolled_through(site, state, stretch, arrivals)
    return state


def _rolled_through(site: Site, state: Start, stretch: Stretch, arrivals: bool) -> Start:
    plan, zone = stretch.plan, site.timezone
    passes_midnight = local(stretch.start, zone).date() != local(stretch.end, zone).date()
    untold: Told[object] = Told((stretch.end - stretch.start) / HOUR, passes_midnight, arrivals=arrivals)
    planned = (
        [state_at(plan.problem, plan.schedule, instant) for instant in (stretch.start, stretch.end)] if plan else []
    )

    states = {}
    for asset, kind in with_kinds(site):
        told = untold
        if plan and kind.state_type and isinstance(after := planned[1].assets.get(asset.name), kind.state_type):
            # A plan that began with nothing known of a fleet had none of its vehicles then.
            before = planned[0].assets.get(asset.name, Sessions.of())
            fitted = kind.fitted_state(asset, before), kind.fitted_state(asset, after)
            told = replace(untold, schedule=plan.schedule, states=fitted)
        if (rolled_state := kind.rolled_state(asset, state.assets.get(asset.name), told)) is not None:
            states[asset.name] = rolled_state
    import_kw = planned[1].import_kw if plan else None
    return Start(states, import_kw=import_kw).with_peaks_of(state)
