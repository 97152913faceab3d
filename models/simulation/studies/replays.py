"""Playing a study's plan through a day that it has not seen."""

from dataclasses import replace

from ...control.observation import Outset
from ...core.days import Day
from ...core.problem import Problem
from ...core.schema.settings import ControlSettings
from ...core.shortfall import total_kwh
from ...network.audit import audit
from ...planning.play import play
from ...planning.site_plan import SitePlan
from ..replay import Controlled, under_plan


def come_true(problem: Problem, day: Day) -> Problem:
    return replace(problem, forecast=day, scenarios=None, bands={})


def controlled(problem: Problem, day: Day, plan: SitePlan, settings: ControlSettings) -> tuple[SitePlan, int]:
    """What happens, and in how many steps the fallback rule had to answer."""
    settings = settings.model_copy(update={"on_plug_in": False})  # the papers control once a step
    truth = come_true(problem, day)
    policy = Controlled(Outset(replace(problem, scenarios=None), plan.guide, settings), is_ideal=True)
    return SitePlan(truth, under_plan(play(truth, policy), plan.guide)), policy.answered["fallback"]


def outcome(played: SitePlan) -> dict[str, float]:
    return {
        "cost": sum(played.bill.values()),
        "shortfall_kwh": total_kwh(played.shortfalls),
        "violations": len(audit(played.problem, played.problem.forecast, played.schedule)),
    }
