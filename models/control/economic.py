"""`economic`: the least bill for the rest of the day, over several possible days that share the next step."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..assets.answers import Role
from ..assets.fleet.keys import Fleet
from ..assets.fleet.large.pool import is_large
from ..assets.fleet.terms import VehicleTerms
from ..assets.registry import with_kinds
from ..assets.stage import RESERVE, Detail, FirstStage
from ..core.arrays import Floats
from ..core.billing_periods import BillingPeriod
from ..core.commitments import on_key
from ..core.days import Day, Scenarios
from ..core.outcomes import Outcomes
from ..core.problem import Problem
from ..core.schedule import Schedule
from ..core.sessions import Sessions
from ..core.timeline import HOUR
from ..planning.battery_reserve import within_paid_peak
from ..planning.dispatch import Dispatch, add_day
from ..planning.methods.scenario_days import penalty_weights, scenarios_of
from ..planning.solve_day import leaves_a_vehicle_short, solve_day
from ..program.builder import Program
from ..program.expression import Expr
from ..program.highs import Deadline, Infeasible
from ..program.solution import Goal
from .drivers import CAUTIOUS_SHARE
from .early_energy import early_energy_earnings, early_energy_reward
from .headroom import Headroom, headroom_earnings
from .possible_days import possible_days
from .situation import Situation, net_load_kw
from .switching import GAP, best_switched
from .terminal_value import terminal_value, terminal_value_per_kwh
from .waiting_cost import later_arrivals_cost, waiting_cost

_FINE_HOURS = 1.0
"""Further ahead than this, steps are merged into hours: the forecast cannot tell their quarters apart."""
_FAR_HOURS = 6.0
"""Tomorrow's steps that are this far ahead are merged further."""
_FAR_STEP_HOURS = 3.0
"""The length of those steps. Longer ones make the program smaller, and blur prices and departures."""
_MOST_OPEN_STAYS = 1000
"""With more, each is planned for by its cautious estimate, since the program would take too long."""
_AS_HEAVY = 0.3
"""The share of a billing period's later days that is taken to be as heavy as a day on which the level binds."""
_USUAL_STAY = 0.5
"""Of an open stay's outcomes. Among many vehicles, those with less time and those with more make up for each other."""
_LONG_STAY = 0.95
"""Of an open stay's outcomes. The few that last longer are not counted on."""
_PRESOLVED_COLUMNS = 10_000
"""A smaller program, or one of a single day, is solved sooner than it is presolved."""
_SHEDDING_NOW = RESERVE / 10
"""A further penalty on shedding in the next step, so that load that is there goes before load that is only expected."""


@dataclass(frozen=True, eq=False)
class _Incentives:
    """What the controller counts beside the bill."""

    early_reward_per_kwh: Floats
    """By step."""
    terminal_value_per_kwh: Mapping[str, float]
    """By battery."""
    headrooms: Sequence[Headroom]
    situation: Situation

    def earned(self, day: Dispatch) -> Expr:
        early = early_energy_earnings(day, self.early_reward_per_kwh)
        waiting = later_arrivals_cost(day, self.situation)
        return Expr.stack([*early, *terminal_value(day, self.terminal_value_per_kwh), -waiting]).sum()


def economic(situation: Situation, deadline: Deadline) -> tuple[Problem, Schedule]:
    """The rest of the day on the median possible day, and its dispatch. Only the first step is executed."""
    drawn = situation.day.scenarios if situation.settings.scenarios > 1 else None
    possible = possible_days(_as_is_usual(situation), drawn) if drawn else None
    reduced = possible.scenarios if possible else None
    is_few = sum(len(of_fleet.row) for of_fleet in situation.outcomes.values()) <= _MOST_OPEN_STAYS
    outcomes = situation.outcomes if possible and is_few else {}
    situation = _until_they_leave(situation) if outcomes else situation
    problem = foreseen = situation.problem(_horizon_edges(situation, reduced), reduced)
    if possible:
        foreseen = replace(problem, held_level_kw=possible.paid_kw)
        problem = _one_price_later(replace(foreseen, borne_share=_borne_share(situation) if outcomes else {}))
    problem = within_paid_peak(problem, may_spend=True)
    commitments = situation.commitments(problem.timeline)
    detail = Detail(switches="next step", outcomes=outcomes)
    if not outcomes and any(
        is_large(VehicleTerms.of(problem, fleet, problem.forecast.sessions[fleet.name]))
        for fleet in problem.site.of(Fleet)
    ):
        return foreseen, solve_day(problem, problem.forecast, commitments, GAP, deadline, detail).schedule
    incentives = _Incentives(
        early_energy_reward(problem, possible.risk if possible else {}),
        terminal_value_per_kwh(situation),
        possible.headrooms if possible else (),
        situation,
    )
    dispatch, schedule = _solve(problem, commitments, incentives, detail, deadline)
    if leaves_a_vehicle_short(dispatch, schedule):
        _, schedule = _solve(problem, commitments, incentives, replace(detail, fair=True), deadline)
    return foreseen, schedule


def _borne_share(situation: Situation) -> dict[str, float]:
    """A higher peak spares open stays on later days too. Against one day's shortfall alone, it would never pay."""
    grid, today = situation.day.site.grid, situation.day.timeline.day
    days_left = {
        charge.name: (BillingPeriod.of(today, grid.billing_day, charge.period).last - today).days
        for charge in grid.charges
    }
    return {name: 1 / (1 + _AS_HEAVY * days) for name, days in days_left.items()}


def _as_is_usual(situation: Situation) -> Situation:
    """With the time to spare that each open stay usually has. Cautious estimates would add up to too high a peak."""

    def departure(vehicles: Sessions, outcomes: Outcomes) -> Floats:
        usual, cautious = (outcomes.quantile(outcomes.spare_hours, share) for share in (_USUAL_STAY, CAUTIOUS_SHARE))
        return vehicles.departure + HOUR * np.maximum(usual - np.maximum(cautious, 0), 0) * vehicles.open_departure

    return _with_departures(situation, departure)


def _until_they_leave(situation: Situation) -> Situation:
    """With each open stay as long as nearly any of its outcomes, so that the program has all the steps for it."""

    def departure(vehicles: Sessions, outcomes: Outcomes) -> Floats:
        latest = situation.now + HOUR * outcomes.quantile(outcomes.stay_hours, _LONG_STAY)
        return np.asarray(np.maximum(vehicles.departure, np.floor(np.minimum(latest, situation.edges[-1]))))

    return _with_departures(situation, departure)


def _with_departures(situation: Situation, departure_of: Callable[[Sessions, Outcomes], Floats]) -> Situation:
    """With other departures for the vehicles that have outcomes."""
    vehicles = {}
    for name, outcomes in situation.outcomes.items():
        present = situation.start.vehicles[name]
        departure = present.departure.copy()
        departure[outcomes.row] = departure_of(present[outcomes.row], outcomes)
        vehicles[name] = replace(present, departure=departure)
    return replace(situation, start=situation.start.with_states(vehicles)) if vehicles else situation


def _horizon_edges(situation: Situation, scenarios: Scenarios | None) -> Floats:
    """From now until midnight or the last departure, in steps that grow longer further ahead."""
    forecast, day_end, now = situation.day.forecast, situation.day.timeline.day_end, situation.now
    days = (*(scenarios.days if scenarios else [forecast]), Day({}, situation.start.vehicles))
    edges = situation.until(max(day_end, *(day.last_departure for day in days)))
    since_midnight = edges - day_end
    is_far = (since_midnight > 0) & (edges > now + _FAR_HOURS * HOUR)
    ends_merged_step = since_midnight % (np.where(is_far, _FAR_STEP_HOURS, 1) * HOUR) == 0
    return np.asarray(edges[ends_merged_step | (edges <= now + _FINE_HOURS * HOUR) | (edges == edges[-1])])


def _one_price_later(problem: Problem) -> Problem:
    """Later steps in which export pays more than import costs take the price of the side that they are likely on.

    Otherwise each needs a binary on each day, and the search runs to its time limit.
    """
    grid = problem.known.grid
    import_price, export_price = grid.import_price, grid.export_price
    export_pays_more = (export_price > import_price) & (grid.import_limit_kw > 0) & (grid.export_limit_kw > 0)
    export_pays_more[0] = False
    has_surplus = net_load_kw(problem.site, problem.forecast.power_kw) < 0
    # At a negative price, curtailing a surplus and importing pays more than exporting it for nothing.
    likely_price = np.where(has_surplus & (import_price >= 0), export_price, import_price)
    grid = replace(
        grid,
        import_price=np.where(export_pays_more, likely_price, import_price),
        export_price=np.where(export_pays_more, likely_price, export_price),
    )
    return replace(problem, known=replace(problem.known, grid=grid))


def _solve(
    problem: Problem,
    commitments: dict[str, Floats],
    incentives: _Incentives,
    detail: Detail,
    deadline: Deadline,
) -> tuple[Dispatch, Schedule]:
    """The dispatch of the median day, and its schedule. All days share the next step's set-points."""
    scenarios = scenarios_of(problem)
    program = Program()
    detail = replace(detail, pooled=False)
    # Each day has a `FirstStage` of its own: what the plan left open can wait until that day shows itself.
    days = [add_day(FirstStage(program, problem, commitments), day, detail=detail) for day in scenarios.days]
    setpoints = _next_step(days[0])
    for other_day in days[1:]:
        program.equal(_next_step(other_day), setpoints)
    for day in days:
        day.stage.penalise(_SHEDDING_NOW, day.stage.hours[0] * day.unserved_kw[0])
    costs = Expr.stack(day.stage.first_stage.money + day.money + day.tie_break - incentives.earned(day) for day in days)
    weights = scenarios.probabilities
    money = (weights * costs).sum() + waiting_cost(days[0], incentives.situation)
    money -= headroom_earnings(days[0], incentives.headrooms)
    goal = Goal(money, penalty_weights(weights) * Expr.stack(day.penalty for day in days))
    # In later steps a generator may be partly on, which is many times faster. They are decided when they come.
    program.integer = program.integer[:0]
    program.highs().presolves_linear = len(days) > 1 and program.columns > _PRESOLVED_COLUMNS
    if solution := best_switched(program, goal, Expr.stack(_running(days[0])).column, deadline):
        return days[0], days[0].schedule(solution)
    raise Infeasible("the next step has no solution")


def _running(dispatch: Dispatch) -> list[Expr]:
    """By generator: whether it is on in the next step."""
    first_stage = dispatch.stage.first_stage
    return [first_stage.decisions[on_key(name)][0] for name in first_stage.problem.start.running]


def _next_step(dispatch: Dispatch) -> Expr:
    """Everything that gets a set-point now."""
    problem = dispatch.stage.problem
    steered = with_kinds(problem.site, Role.STORAGE, Role.GENERATION, Role.FLEXIBLE_LOAD)
    decided = [dispatch.power_kw[asset.name][0] for asset, _ in steered]
    for name, part in dispatch.fleets.items():
        stays = part.terms.stays
        present = len(problem.start.vehicles.get(name, ()))  # they come first among the sessions
        decided.append(part.slot_kw[np.flatnonzero((stays.step == 0) & (stays.vehicle < present))])
    return Expr.stack([*decided, *_running(dispatch)])
