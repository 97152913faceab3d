"""The names of policies, and the settings that each stands for."""

from collections.abc import Sequence
from typing import get_args

from ...core.choices import Controller, Knowledge, Method
from ...core.errors import BadInput
from ...core.schema.settings import PlanSettings

UNCONTROLLED, PERFECT, RULE, MPC, DEFAULT = BASELINES = ("uncontrolled", "perfect", "rule", "mpc", "default")


def policy_names(asked: Sequence[str]) -> list[str]:
    """The baselines, then each `method:controller` that was asked for."""
    names = list(dict.fromkeys([*BASELINES, *(name.strip() for name in asked)]))
    faults = []
    for name in names[len(BASELINES) :]:
        method, _, controller = name.partition(":")
        if method not in get_args(Method) or controller not in get_args(Controller):
            faults.append(
                f"--policies: {name!r} is not a policy. Write method:controller, with a method of "
                f"{', '.join(get_args(Method))} and a controller of {', '.join(get_args(Controller))}."
            )
    if faults:
        raise BadInput(*faults)
    return names


def settings_of(policy: str, site_settings: PlanSettings) -> PlanSettings | None:
    """The site's settings, with a policy's in their place. None for no control."""
    if policy == UNCONTROLLED:
        return None
    if policy in (DEFAULT, RULE):
        return site_settings
    method, controller = ("deterministic", "economic") if policy == MPC else policy.split(":")
    scenarios = 1 if policy == MPC else site_settings.control.scenarios
    control = site_settings.control.model_copy(update={"controller": controller, "scenarios": scenarios})
    return site_settings.model_copy(update={"method": method, "control": control})


def knowledge_asked(knowledge: Knowledge | None, stated: bool) -> Knowledge | None:
    """`stated` is the older way to ask for that knowledge."""
    if stated and knowledge not in (None, "stated"):
        raise BadInput(f"--stated means --knowledge stated, and --knowledge is {knowledge}. Give one of them.")
    return "stated" if stated else knowledge


def plan_block(settings: PlanSettings) -> str:
    """What to put into a site file to run this policy."""
    lines = ["[plan]", f'method = "{settings.method}"', "", "[plan.control]"]
    lines.append(f'controller = "{settings.control.controller}"')
    if settings.control.controller == "economic":
        lines.append(f"scenarios = {settings.control.scenarios}")
    return "\n".join(lines)
