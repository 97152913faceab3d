"""A month at JPL's garage with smaller transformers: ChargeAhead beside two schedulers of acnportal.

    python -m venv PEER && PEER/bin/pip install acnportal==0.3.3
    OMP_NUM_THREADS=1 python benchmarks/jpl_garage.py DATA_FOLDER OUT_FOLDER PEER/bin/python

The sessions and prices are those of the reference site `office`. The wiring is as acnportal's `jpl_acn` records it.
Every policy learns each vehicle's real departure and energy when it arrives.
"""

import argparse
import datetime as dt
import json
import subprocess
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np
import reference_sites

from chargeahead.data.ingest import SiteData
from chargeahead.data.site_file import load_portfolio
from chargeahead.models.core.inputs import Inputs
from chargeahead.models.core.problem import Problem
from chargeahead.models.core.schema.settings import ControlSettings
from chargeahead.models.planning.play import play
from chargeahead.models.simulation.backtest.months import true_month
from chargeahead.models.simulation.backtest.operate import Operator
from chargeahead.models.simulation.site.equipment import Equipment

TRANSFORMER_KVA = {"floor 1": 45, "floors 3 and 4": 150}
"""The real ratings. `--share` makes them smaller."""
PANELS = {
    "floor 1": (None, None, ((10,), (7, 9), (8,))),
    "floor 1, panel 1": ("floor 1", 100, ((12, 14), (), (11, 13))),
    "floor 1, panel 2": ("floor 1", 100, ((3, 6), (1, 4), (2, 5))),
    "floors 3 and 4": (None, None, ((), (), ())),
    "floor 3": (
        "floors 3 and 4",
        225,
        ((16, 17, 20, 23, 25, 26, 29, 33), (18, 21, 27, 30, 31), (15, 19, 22, 24, 28, 32)),
    ),
    "floor 4": (
        "floors 3 and 4",
        225,
        ((35, 36, 39, 42, 44, 45, 48, 52), (37, 40, 46, 49, 50), (34, 38, 41, 43, 47, 51)),
    ),
}
"""Each circuit's parent and fuse, and the numbers of its chargers on each of `PAIRS`."""
PAIRS = ("L1-L2", "L2-L3", "L3-L1")
KW_PER_AMP = 0.208


def site_lines(share: float) -> Iterator[str]:
    """acnportal limits only a transformer's secondary side in effect, so that is a limit in amperes here too."""
    yield f'name = "jpl"\nstep_minutes = 15\n{reference_sites.IN_BELGIUM}{reference_sites.PEAK_TARIFF}'
    yield f"volts = {1000 * KW_PER_AMP / 3**0.5}"
    yield f'[[fleets]]\nname = "cars"\ncharger_kw = {32 * KW_PER_AMP}\nhistory = {{ file = "sessions.csv" }}'
    for name, (parent, fuse_amps, by_pair) in PANELS.items():
        limit_amps = fuse_amps or share * TRANSFORMER_KVA[name] * 1000 / 3 / 120
        yield f'[[circuits]]\nname = "{name}"\nparent = "{parent or "grid"}"\nlimit_amps = {limit_amps}'
        for pair, numbers in zip(PAIRS, by_pair, strict=True):
            for number in numbers:
                yield f'[[chargers]]\nid = "AG-{name[6]}F{number:02}"\nfleet = "cars"\ncircuit = "{name}"'
                yield f'wiring = ["{pair}"]\nmax_amps = 32\nwhole_amps = true'


def ours(truth: Problem, inputs: Inputs, *, by_rule: bool) -> dict[str, Any]:
    """Under the guard. `amps` has what each charger offers in each minute, whether or not its vehicle draws it."""
    row_of = {charger.id: row for row, charger in enumerate(truth.site.chargers)}
    amps, run = np.zeros((len(row_of), round((truth.timeline.end - truth.timeline.start) / 60))), Equipment.run

    def recorded(equipment: Equipment, begin: float, end: float) -> float:
        kw = run(equipment, begin, end)
        for device in np.flatnonzero((equipment.sheet.arrival <= begin) & (equipment.sheet.departure > begin)):
            cell = row_of[equipment.plugs[device].charger], round((begin - truth.timeline.start) / 60)
            amps[cell] += equipment.lasting.drawn_under_kw[device] / KW_PER_AMP
        return kw

    settings = truth.site.plan.model_copy(update={"control": ControlSettings(guard=True)})
    with patch.object(Equipment, "run", recorded):
        schedule = play(truth, Operator(truth.site, inputs, settings, "exact", by_rule=by_rule))
    return {"kw": schedule.power_kw["grid"].tolist(), "chargers": list(row_of), "amps": amps.round(6).tolist()}


def of_peer(python: Path, job: str, share: float, question: dict[str, Any]) -> Any:
    command = [python, Path(__file__).with_name("jpl_peer.py"), job]
    asked = json.dumps(question | {"transformer_kva": [share * kva for kva in TRANSFORMER_KVA.values()]})
    return json.loads(subprocess.run(command, input=asked, stdout=subprocess.PIPE, text=True, check=True).stdout)


def row(name: str, truth: Problem, answer: dict[str, Any]) -> str:
    """Every policy is billed here, from its mean power in each step."""
    kw, hours = np.array(answer["kw"]), truth.timeline.hours
    energy, peak = (kw * hours) @ truth.known.grid.import_price, truth.site.grid.peak_price_per_kw * kw.max()
    share = kw @ hours / truth.forecast.sessions["cars"].energy_kwh.sum()
    figures = f"{kw @ hours:,.0f} | {share:.2%} | {energy:,.0f} | {kw.max():.1f} | {energy + peak:,.0f}"
    return f"| {name} | {figures} | {'yes' if answer['is_feasible'] else 'NO'} |"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    for name in ("data", "out", "peer"):
        parser.add_argument(name, type=Path)
    parser.add_argument("--first", type=dt.date.fromisoformat, default=dt.date(2019, 9, 1))
    parser.add_argument("--last", type=dt.date.fromisoformat, default=dt.date(2019, 9, 30))
    parser.add_argument("--share", type=float, default=0.5, help="of the transformers' real ratings")
    parser.add_argument("--policies", nargs="+", default=["economic", "rule", "least-laxity-first", "round-robin"])
    arguments = parser.parse_args()
    file = reference_sites.build("office", arguments.data, arguments.out).with_name("jpl.toml")
    file.write_text("\n".join(site_lines(arguments.share)), encoding="utf-8")
    site = load_portfolio(file).sites[0]
    inputs = SiteData.read(site, arguments.first, arguments.last).inputs
    (truth,) = true_month(site, inputs, arguments.first, arguments.last).stretches
    sessions, start = truth.forecast.sessions["cars"], truth.timeline.start
    stays = zip(
        sessions.charger, sessions.arrival - start, sessions.departure - start, sessions.energy_kwh, strict=True
    )
    question = {"sessions": list(stays), "steps": len(truth.timeline)}
    print(f"{len(sessions):,} sessions, {sessions.energy_kwh.sum():,.0f} kWh\n")
    print("| Policy | Delivered, kWh | Share | Energy, EUR | Peak, kW | Bill, EUR | acnportal accepts the currents |")
    print("| --- " * 7 + "|")
    for policy in arguments.policies:
        if policy in ("economic", "rule"):
            answer = ours(truth, inputs, by_rule=policy == "rule")
            answer |= of_peer(arguments.peer, "check", arguments.share, answer)
        else:
            answer = of_peer(arguments.peer, policy, arguments.share, question)
        print(row(policy, truth, answer), flush=True)


if __name__ == "__main__":
    main()
