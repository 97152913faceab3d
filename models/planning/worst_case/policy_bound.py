"""The policy bound: the dearest day if the site answers each error by the best of some fixed rules."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from ...assets.stage import Detail
from ...core.arrays import Flags, Floats
from ...core.errors import SolverError
from ...program.answers import far_answers, near_answers
from ...program.expression import Expr
from ...program.highs import Deadline, OutOfTime
from ...program.interior import Scale, least_cost
from ...program.parametric import Parametric
from ...program.policy import policy_program
from ...program.solution import Solution, gap_base
from .adversary import Adversary, Aim
from .budgets import BudgetSet
from .switches import steps_with_output_to_curtail

_SOLVER_SHARE_OF_GAP = 0.04
"""Of the adversary's gap: by how much the rule may miss the best. The solver's last iterations gain less than that."""
_FEWEST_ANSWERS_PRUNED = 10_000
"""A rule of this size takes seconds to find. It then does without what seldom helps, which saves most of the time:
moves on the forecast day, long answers far from any bottleneck, and other answers where curtailing is cheap."""
_BOTTLENECK_STEPS = 8
"""Errors this near to one of the dearest compete for the same ramps and vehicles."""


def against_moves(
    days: BudgetSet,
    commitments: Mapping[str, Floats],
    gap: float,
    schedules: Mapping[str, Sequence[Floats]],
    detail: Detail | None = None,
    aim: Aim = "cost",
) -> Adversary:
    """The adversary against large fleets that keep to these schedules but for short moves.

    Where the moves have one vehicle charge and feed in at once, it does only the difference. That leaves the site with
    the losses that are saved, so PV and wind have to give at least so much, to be curtailed.
    """
    netted = steps_with_output_to_curtail(days, commitments, priced=aim == "cost")
    detail = replace(detail or Detail(), merged=0, hints=schedules, moves=True, netted=netted)
    adversary = Adversary(days, commitments, gap, detail, aim)
    dispatch, zero_kw = adversary.dispatch, Expr.of(np.zeros(len(days.problem.timeline)))
    spare_kw = sum((part.moves.spare_kw for part in dispatch.fleets.values() if part.moves), zero_kw)
    output_kw = -sum((dispatch.power_kw[source.name] for source in days.problem.site.renewables), zero_kw)
    if len(steps := np.unique(spare_kw.entry[spare_kw.weight != 0])):
        dispatch.stage.program.at_most(spare_kw[steps], output_kw[steps])
    return adversary


def near_policy_bound(matrices: Parametric, deadline: Deadline) -> float:
    """Under the best rule that answers each error within its own step."""
    return policy_program(matrices, near_answers(matrices)).highs().solve(deadline).objective


def far_policy_bound(adversary: Adversary, deadline: Deadline) -> float:
    """Under the best rule that may also act in the steps around an error."""
    return best_far_rule(adversary, deadline)[0]


def best_far_rule(adversary: Adversary, deadline: Deadline) -> tuple[float, Solution]:
    """The rule's bound, and its dispatch of the forecast day. Commitments that are still open are part of the rule.

    Penalties slow the solver, so it first seeks a rule that breaks no promise that the forecast day keeps.
    """
    days, penalty = adversary.days, adversary.dispatch.penalty
    forecast = adversary.evaluate(np.zeros(len(adversary.z)), deadline)[0]
    matrices, columns = adversary.matrices(), adversary.dispatch_columns
    nominal = forecast.values[columns]
    errors_kw = np.abs(days.stress_kw)
    scale = Scale(max(errors_kw.max(), 1.0), _SOLVER_SHARE_OF_GAP * adversary.gap * gap_base(forecast.money))

    def rule(limited: Parametric, *, quick: bool) -> tuple[float, Solution]:
        answers = far_answers(limited, days.stress_kw > 0, nominal)
        if is_pruned := quick and len(answers.cause) >= _FEWEST_ANSWERS_PRUNED:
            slopes = adversary.evaluate(days.corners[1], deadline)[1]
            answers = far_answers(limited, days.stress_kw > 0, nominal, brief=_far_from_bottlenecks(days, slopes))
            answers = answers.limited(_simply_curtailed(adversary, slopes), _are_sources(adversary))
        program = policy_program(limited.about(nominal), answers, idle=is_pruned & (limited.y_lasts > 0))
        result = least_cost(program, deadline, scale if quick else None)
        values = forecast.values.copy()
        values[columns] += result.values[: len(nominal)]
        return result.objective, adversary.solution(values)

    penalised = np.isin(columns, penalty.column[penalty.weight != 0])
    least, most = (np.where(penalised, nominal, bound) for bound in (matrices.y_lower, matrices.y_upper))
    try:
        return rule(replace(matrices, y_lower=least, y_upper=most), quick=True)
    except SolverError as error:
        # The program with penalties is the slower one, and would have less time.
        if isinstance(error, OutOfTime) or not deadline.left:
            raise OutOfTime("no rule was found within the time limit") from error
    return rule(matrices, quick=False)


def _far_from_bottlenecks(days: BudgetSet, slopes: Floats) -> Flags:
    """By choice: whether none of the dearest errors is near it, going by their `slopes` on the heaviest day."""
    step = days.choices.step
    return np.asarray((np.abs(step[:, None] - step[days.choices.best(slopes) > 0]) > _BOTTLENECK_STEPS).all(axis=1))


def _simply_curtailed(adversary: Adversary, slopes: Floats) -> Flags:
    """By choice: whether it only adds PV or wind, and curtailing that costs less than the errors of a bad day do.

    Only the dearest errors count in the bound, so such a one needs no cheaper answer.
    """
    days, choices = adversary.days, adversary.days.choices
    prices = {source.name: source.curtail_cost_per_kwh for source in days.problem.site.renewables}
    hours = days.problem.timeline.hours[choices.step]
    is_output = np.all([kw >= 0 if name in prices else kw == 0 for name, kw in days.errors_kw.items()], axis=0)
    cost = (adversary.aim == "cost") * hours * sum(prices.get(name, 0.0) * kw for name, kw in days.errors_kw.items())
    taken = choices.best(slopes)
    usual = np.bincount(choices.budget, taken * slopes, len(choices.budgets)) / np.maximum(choices.budgets, 1)
    return np.asarray(is_output & (cost <= usual[choices.budget]))


def _are_sources(adversary: Adversary) -> Flags:
    """By variable of the matrices: whether it is the output of PV or wind."""
    dispatch = adversary.dispatch
    outputs = Expr.stack(dispatch.power_kw[source.name] for source in adversary.problem.site.renewables)
    return np.isin(adversary.dispatch_columns, outputs.column)
