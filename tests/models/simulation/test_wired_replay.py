"""A simulated site with circuits: what its chargers are offered in every minute, under a controller and `rule`."""

import numpy as np
import pytest
from wired_sites import excess, place_of, random_tree

from chargeahead.models.control.decide import decide
from chargeahead.models.control.load_management import LoadManagement
from chargeahead.models.control.observation import Outset
from chargeahead.models.core.schema.settings import ControlSettings
from chargeahead.models.planning.play import play
from chargeahead.models.simulation.replay import Controlled
from chargeahead.models.simulation.site.equipment import Equipment


@pytest.mark.parametrize("guard", [True, False], ids=["guarded", "unguarded"])
@pytest.mark.parametrize(("seed", "controller"), [(0, decide), (2, LoadManagement({}, 0.0))], ids=["economic", "rule"])
def test_no_minute_has_offers_above_a_limit(seed, controller, guard, monkeypatch):
    problem, _ = random_tree(seed, with_assets=False)
    site, run, worst = problem.site, Equipment.run, []

    def watched(equipment, begin, end):
        kw = run(equipment, begin, end)
        is_there = (equipment.sheet.arrival < end) & (equipment.sheet.departure > begin)
        offers = zip(equipment.plugs, equipment.lasting.drawn_under_kw * is_there, strict=True)
        devices = [(*place_of(site, "cars", plug.charger, plug.phases or 3), own_kw) for plug, own_kw in offers]
        worst.append(excess(site, devices))
        return kw

    monkeypatch.setattr(Equipment, "run", watched)
    policy = Controlled(Outset(problem, None, ControlSettings(guard=guard, scenarios=1)), controller=controller)
    play(problem, policy, steps=16)
    assert "fallback" not in policy.answered
    assert -1 < np.max(worst) < 1e-3
