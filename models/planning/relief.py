"""The last resorts that give every day a solution: shedding load, and dumping power. Each circuit has its own."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ..assets.answers import Role
from ..assets.fleet.keys import Fleet
from ..assets.registry import with_kinds
from ..assets.stage import DUMPED, UNSERVED, SecondStage
from ..core.arrays import Floats
from ..core.commitments import moved
from ..core.schema.asset import Renewable
from ..core.schema.wiring import CONNECTION
from ..program.expression import Expr


@dataclass(frozen=True, eq=False)
class Relief:
    beside: str
    """An asset on the same circuit. Empty at the connection."""
    loads: list[str]
    """The rows of the schedule that share what is shed."""
    unserved_kw: Expr
    dumped_kw: Expr


def add_reliefs(stage: SecondStage, loads_kw: Mapping[str, Expr]) -> list[Relief]:
    """First the connection's, and then one for each circuit with an asset that cannot simply be turned to zero."""
    site = stage.problem.site
    circuit_of = {
        row: asset.circuit or CONNECTION
        for asset, _ in with_kinds(site, Role.LOAD, Role.RENEWABLE, Role.GENERATION)
        for row in (asset.name, moved(asset.name))
    }
    # A source takes its own error into its equations, since it can be curtailed.
    erring = [asset.name for asset in site.assets if asset.name in stage.errors and not isinstance(asset, Renewable)]
    reliefs = []
    for circuit in dict.fromkeys([CONNECTION, *circuit_of.values()]):
        beside = "" if circuit == CONNECTION else next(name for name in circuit_of if circuit_of[name] == circuit)
        loads = [name for name in loads_kw if circuit_of.get(name, CONNECTION) == circuit]
        errors_kw = [stage.errors[name] for name in erring if circuit_of.get(name, CONNECTION) == circuit]
        unserved_kw = stage.power(upper=_sheddable_kw(stage, [loads_kw[name] for name in loads], errors_kw))
        dumped_kw = stage.power(upper=np.inf if stage.detail.dump else 0.0)
        stage.penalise(UNSERVED, stage.hours * unserved_kw)
        stage.penalise(DUMPED, stage.hours * dumped_kw, excess=True)
        reliefs.append(Relief(beside, loads, unserved_kw, dumped_kw))
    return reliefs


def _sheddable_kw(stage: SecondStage, loads_kw: list[Expr], demand_errors_kw: list[Expr]) -> Floats | float:
    """The most load that may be shed in each step.

    A day of the adversary's has no such limit, so that his choices enter only the balance of power; the penalty
    alone keeps shedding within the load. Only a charger's minimum could make it pay to shed more than there is, so
    with such chargers a day whose errors are known has the limit too.
    """
    most_kw = [kw.at(stage.program.upper) for kw in loads_kw]
    zero_kw = np.zeros(stage.steps)
    if not (stage.errors or stage.detail.given):
        return sum((np.maximum(kw, 0) for kw in most_kw), zero_kw)
    is_known = not any(len(kw.column) for kw in stage.errors.values())
    if is_known and not stage.detail.given and any(fleet.min_charge_kw for fleet in stage.problem.site.of(Fleet)):
        return np.maximum(sum([*most_kw, *(kw.constant for kw in demand_errors_kw)], zero_kw), 0)
    return np.inf
