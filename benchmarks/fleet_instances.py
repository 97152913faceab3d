"""The large car parks that the speed benchmark plans with and without a charger's minimum, and on circuits."""

from dataclasses import replace
from typing import Any

import instances
import numpy as np

from chargeahead.models.core.days import Day
from chargeahead.models.core.problem import Problem
from chargeahead.models.core.sessions import Sessions
from chargeahead.models.core.timeline import HOUR

MINIMUM_KW = 4.14
"""6 A on three phases of 230 V."""
_PHASES = ["L1", "L2", "L3"]
_CHARGERS_PER_PANEL, _PANELS_PER_FEEDER = 20, 5
_PANEL_AMPS = {"ordinary": 100, "v2g": 140}
"""So little that the panels and feeders are full in the cheap hours."""
_PHASE_KW = 3.68
"""16 A at 230 V."""


def car_park(kind: str, count: int, seed: int, *, minimum: bool, circuits: bool) -> Problem:
    """`kind` is "v2g" or "ordinary". The seed draws both the cars and the prices."""
    tables, day = instances.v2g_site(count, seed) if kind == "v2g" else _ordinary(count, seed, circuits=circuits)
    tables["fleets"][0]["min_charge_kw"] = MINIMUM_KW * minimum
    if circuits:
        tables |= _wiring(count, _PANEL_AMPS[kind])
        chargers = np.array([charger["id"] for charger in tables["chargers"]], dtype=object)
        day = replace(day, sessions={"cars": replace(day.sessions["cars"], charger=chargers)})
    return instances.priced_problem(tables, 15, day, {}, price_seed=seed)


def _ordinary(count: int, seed: int, *, circuits: bool) -> tuple[dict[str, Any], Day]:
    """Cars that only charge, beside a building, under a peak charge. On circuits, half have one or two phases."""
    rng, timeline = np.random.default_rng(seed), instances.timeline_of(15)
    arrival, hours = rng.normal(8.5, 1.5, count).clip(4, 13), rng.uniform(4, 10, count)
    phases = rng.choice([1, 2, 3, 3] if circuits else [3], count)
    sessions = Sessions.of(
        session=[str(number) for number in range(count)],
        arrival=timeline.start + HOUR * arrival,
        departure=timeline.start + HOUR * (arrival + hours),
        energy_kwh=np.minimum(rng.uniform(5, 30, count), 0.6 * _PHASE_KW * phases * hours),
        phases=phases,
    )
    tables = {
        "name": "car park",
        "grid": {"import_limit_kw": 3.5 * count, "import_price": 0, "peak_price_per_kw": 0.3},
        "loads": [{"name": "building", "forecast_kw": 0}],
        "fleets": [{"name": "cars", "charger_kw": 3 * _PHASE_KW, "charge_efficiency": 0.92}],
    }
    building_kw = count * (0.2 + 0.4 * np.exp(-(((timeline.clock_hours - 13) / 4) ** 2)))
    return tables, Day({"building": building_kw}, {"cars": sessions})


def _wiring(count: int, panel_amps: float) -> dict[str, Any]:
    """Chargers with rotated phases on sub-panels, and those on feeders that carry 90% of their panels' sum."""
    panels = range(-(-count // _CHARGERS_PER_PANEL))
    feeders = range(-(-len(panels) // _PANELS_PER_FEEDER))
    circuits = [{"name": f"feeder {n}", "limit_amps": 0.9 * _PANELS_PER_FEEDER * panel_amps} for n in feeders]
    circuits += [
        {"name": f"panel {n}", "parent": f"feeder {n // _PANELS_PER_FEEDER}", "limit_amps": panel_amps} for n in panels
    ]
    chargers = [
        {
            "id": f"CP-{n}",
            "fleet": "cars",
            "circuit": f"panel {n // _CHARGERS_PER_PANEL}",
            "wiring": _PHASES[n % 3 :] + _PHASES[: n % 3],
        }
        for n in range(count)
    ]
    return {"circuits": circuits, "chargers": chargers}
