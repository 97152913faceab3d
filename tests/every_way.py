"""Runs a small problem under every method, controller and rule, for tests of one kind of asset or limit."""

from dataclasses import replace

import numpy as np
from sites import plan

from chargeahead.models.control.observation import Outset
from chargeahead.models.core.schema.settings import ControlSettings
from chargeahead.models.network.audit import audit
from chargeahead.models.planning.group_plan import METHODS
from chargeahead.models.planning.play import play
from chargeahead.models.planning.rules import safe_rule, uncontrolled
from chargeahead.models.planning.site_plan import SitePlan
from chargeahead.models.simulation.replay import Controlled

CONTROLLERS = ("economic", "track", "adjust")
RULES = {"safe": safe_rule, "uncontrolled": uncontrolled}
WAYS = (*METHODS, *CONTROLLERS, *RULES)
OPTIMISING = (*METHODS, *CONTROLLERS)
"""On a day that is certain, these all reach the optimum."""


def audited(problem, way):
    """The day that comes of it, which has passed the audit, with no fallback on the way."""
    if way in METHODS:
        result = plan(problem, way)
        assert result.status == "optimal"
        schedule = result.sites[0].schedule
    elif way in RULES:
        schedule = play(problem, RULES[way])
    else:
        controlled = Controlled(
            Outset(problem, plan(problem).sites[0].guide, ControlSettings(controller=way, scenarios=1)), is_ideal=True
        )
        schedule = play(problem, controlled)
        assert set(controlled.answered) == {way}
    assert audit(problem, problem.forecast, schedule, whole=way in METHODS) == []
    return SitePlan(problem, schedule)


def cost(day):
    return sum(day.bill.values())


def faults_if_changed(day, asset, hour, kw, stored_kwh=None):
    """What the audit says once an asset's power in one hour is changed, with the grid taking up the difference."""
    change = np.where(np.arange(len(day.schedule.timeline)) == hour, kw - day.schedule.power_kw[asset], 0)
    power_kw = {name: values + change * (name in ("grid", asset)) for name, values in day.schedule.power_kw.items()}
    stored = {**day.schedule.stored_kwh, **({} if stored_kwh is None else {asset: stored_kwh})}
    return " ".join(
        audit(day.problem, day.problem.forecast, replace(day.schedule, power_kw=power_kw, stored_kwh=stored))
    )
