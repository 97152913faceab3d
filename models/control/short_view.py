"""The next few steps, for controllers that follow a plan."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace

import numpy as np

from ..assets.answers import Role
from ..assets.registry import with_kinds
from ..assets.stage import FINE_SKETCH, RESERVE, UNSERVED, Detail, FirstStage
from ..core.arrays import Floats
from ..core.commitments import is_on_key
from ..core.days import Day
from ..core.problem import Problem
from ..core.schedule import Schedule
from ..core.schema.site import Site
from ..core.sessions import VehicleKey
from ..core.timeline import HOUR
from ..core.tolerances import ROUNDING
from ..planning.battery_reserve import within_paid_peak
from ..planning.dispatch import Dispatch, add_day
from ..planning.site_plan import Guide
from ..planning.solve_day import leaves_a_vehicle_short
from ..program.builder import Program
from ..program.highs import Deadline, Infeasible
from ..program.solution import Goal
from ..program.solve import solve
from .latest import can_wait_kwh
from .situation import Situation
from .waiting_cost import LEAST_WEIGHT_HOURS

_LEAVING_PLAN = 0.2 * RESERVE
"""The penalty for leaving the plan: above every price, below every promise."""
_FALLING_BEHIND = 0.5 * RESERVE
"""The penalty for charging that is put off into a vehicle's safety margin: above leaving the plan, below a promise."""
_SHEDDING_NOW = 5 * UNSERVED
"""A further penalty on shedding. What is due of a vehicle now may yet be made up, so no load is shed for it."""
_GAP = 1e-2
"""A share of one step's cost. The penalties settle most of the step, so a closer solve would buy little."""
_UNBALANCED_KW = 1e-3
"""Shedding or dumping more than this is not the solver's noise, so the step is solved again with generators free."""
_LONGEST_LAXITY_HOURS = 24
"""Vehicles with more time to spare than this rank alike, so that the tie-break stays small."""
_TIE_BREAK_PER_LAXITY_HOUR = 10
"""The weight of a kWh among the tie-breaks, for each hour that its vehicle could wait. The most urgent goes first."""
_HEAD_START_HOURS = 2.0
"""A vehicle that is charging gives way only to one with this much less time to spare, so that two do not alternate."""


def followers(site: Site) -> list[str]:
    """The assets that are held to the plan's power. The others take up what the day brings."""
    assets = with_kinds(site, Role.STORAGE, Role.VEHICLES, Role.FLEXIBLE_LOAD, Role.GENERATION)
    return [asset.name for asset, kind in assets if kind.follows_target]


class ShortView:
    def __init__(self, situation: Situation, guide: Guide) -> None:
        self.situation = situation
        last_departure = max(situation.day.forecast.last_departure, Day({}, situation.start.vehicles).last_departure)
        rest = situation.problem(situation.until(max(last_departure, situation.day.timeline.day_end)))
        self.rest = within_paid_peak(rest, may_spend=True)
        self.guide = guide.on(self.rest.timeline)
        self.target_kw = {name: np.nan_to_num(kw) for name, kw in self.guide.target_kw.items()}

    def problem(self, steps: int, margin_hours: float = 0.0) -> Problem:
        """The first steps, with each vehicle owing what cannot wait and each shiftable load what it is behind."""
        rest, timeline = self.rest, self.rest.timeline
        later_kwh = can_wait_kwh(rest, self.guide.target_kw, steps, margin_hours)
        sessions = {
            name: replace(fleet_sessions, later_kwh=later_kwh[name])
            for name, fleet_sessions in rest.forecast.sessions.items()
        }
        short = replace(rest, forecast=Day(rest.forecast.power_kw, sessions), open_end=True)
        for asset, kind in with_kinds(rest.site):
            if asset.name in self.target_kw:
                short = kind.for_short_view(asset, short, self.target_kw[asset.name], steps)
        return short.on(timeline.with_edges(timeline.edges[: steps + 1]))

    def follow(self, reference_kw: Mapping[str, float], deadline: Deadline, margin_hours: float = 0.0) -> Schedule:
        """The cheapest next step that keeps batteries and fleets at their reference."""
        problem = self.problem(1)
        can_wait_with_margin_kwh = (
            can_wait_kwh(self.rest, self.guide.target_kw, 1, margin_hours) if margin_hours else {}
        )
        binding = self.situation.commitments(problem.timeline)
        running = {name: np.round(on[:1]) for name, on in self.guide.commitments.items() if is_on_key(name)}

        def attempt(commitments: Mapping[str, Floats], *, fair: bool) -> tuple[bool, Schedule]:
            """Whether the step breaks a promise, and its schedule."""
            detail = Detail(pooled=False, fair=True) if fair else Detail(merged=FINE_SKETCH)
            dispatch = add_day(FirstStage(Program(), problem, commitments), problem.forecast, detail=detail)
            _hold(dispatch, reference_kw, {} if fair else can_wait_with_margin_kwh, self.situation.previous_kw)
            goal = Goal(dispatch.goal.money + dispatch.tie_break, dispatch.penalty)
            solution = solve(dispatch.stage.program, goal, _GAP, deadline)
            schedule = dispatch.schedule(solution)
            unbalanced = solution[dispatch.unserved_kw + dispatch.dumped_kw].max() > _UNBALANCED_KW
            missed = not dispatch.adds_up(solution, schedule) or leaves_a_vehicle_short(dispatch, schedule)
            return unbalanced or missed, schedule

        with suppress(Infeasible):  # a generator that did not follow the plan may not be free to join it yet
            broken, schedule = attempt({**binding, **running}, fair=False)
            if not broken:
                return schedule
        return attempt(binding, fair=True)[1]


def _hold(
    dispatch: Dispatch,
    reference_kw: Mapping[str, float],
    can_wait_with_margin_kwh: Mapping[str, Floats],
    previous_kw: Mapping[VehicleKey, float],
) -> None:
    """Write the penalties that hold each asset at its reference, and that share a fleet's power among its vehicles."""
    stage = dispatch.stage
    site = stage.problem.site
    stage.penalise(_SHEDDING_NOW, stage.hours * dispatch.unserved_kw)
    for name in followers(site):
        above_kw, below_kw = stage.distance(dispatch.power_kw[name], reference_kw[name])
        stage.penalise(_LEAVING_PLAN, stage.hours * (above_kw + below_kw))
    for name, part in dispatch.fleets.items():
        stays = part.terms.stays
        vehicle, efficiency = stays.vehicle, stays.fleet.charge_efficiency
        needed_kwh = stays.sessions.energy_kwh[vehicle]
        gain_kw = stays.rating_kw[vehicle] * efficiency
        laxity_hours = (stays.sessions.departure[vehicle] - stage.problem.timeline.start) / HOUR - needed_kwh / gain_kw
        is_charging = np.array(
            [previous_kw.get((name, session), 0.0) > 0 for session in stays.sessions.session[vehicle]]
        )
        rank_hours = (
            np.clip(laxity_hours, 0, _LONGEST_LAXITY_HOURS)
            - _HEAD_START_HOURS * is_charging.astype(float)
            + _HEAD_START_HOURS
        )
        stage.avoid(
            _TIE_BREAK_PER_LAXITY_HOUR * rank_hours * np.maximum(stays.hours, LEAST_WEIGHT_HOURS) * part.slot_kw
        )
        if stage.detail.fair and stays.fleet.min_charge_kw:
            # Vehicles that cannot all have the minimum take turns, so one charges ahead for another that must wait.
            missed_kwh = stage.program.variables(1)
            gained_kwh = (efficiency * stays.hours * part.slot_kw).sum()
            stage.program.at_least(gained_kwh + missed_kwh, float(part.terms.need_kwh.sum()))
            stage.penalise(_FALLING_BEHIND, missed_kwh)
        if name in can_wait_with_margin_kwh and not part.bulk:
            due_kw = np.minimum(
                (needed_kwh - can_wait_with_margin_kwh[name][vehicle]) / efficiency / stays.hours,
                part.terms.charge_max_kw,
            )
            urgent = np.flatnonzero(due_kw > -part.terms.discharge_max_kw + ROUNDING)
            behind_kw = stage.program.variables(len(urgent))
            stage.program.at_least(part.slot_kw[urgent] + behind_kw, due_kw[urgent])
            stage.penalise(_FALLING_BEHIND, stays.hours[urgent] * behind_kw)
