"""Random trees of circuits with mixed cars, and their currents worked out from sampled waveforms."""

from dataclasses import replace

import numpy as np
from sites import cars, hourly, problem_of, with_scenarios

TURNS = np.arange(12) / 12
WAVES = {f"L{line + 1}": np.sqrt(2) * np.sin(2 * np.pi * (TURNS - line / 3)) for line in range(3)}
"""Each line's voltage to neutral over one cycle, per volt."""
ROTATIONS = [["L1", "L2", "L3"], ["L2", "L3", "L1"], ["L3", "L1", "L2"], ["L1"], ["L3"], ["L2", "L1"]]
PAIRS = [["L1-L2"], ["L2-L3"], ["L3-L1"]]


def line_waves(legs, volts):
    """By line and sample: the current of resistors on these legs that take 1 kW together."""
    amps = np.zeros((3, len(TURNS)))
    for leg in legs:
        ends = leg.split("-")
        across = volts * (WAVES[ends[0]] - (WAVES[ends[1]] if ends[1:] else 0))
        ohms = np.mean(across**2) / (1000 / len(legs))
        for end, sign in zip(ends, (1, -1), strict=False):
            amps[int(end[1]) - 1] += sign * across / ohms
    return amps


def rms(waves):
    return np.sqrt(np.mean(waves**2, axis=-1))


def place_of(site, asset, charger="", phases=np.nan):
    if listed := next((one for one in site.chargers if one.id == charger), None):
        return listed.circuit or "grid", listed.wiring[: 3 if np.isnan(phases) else int(phases)]
    return next(one.circuit for one in site.assets if one.name == asset) or "grid", list(WAVES)


def excess(site, devices):
    """The most by which any circuit is above a limit, in A or kW. `devices` are (circuit, legs, array of kW)."""
    parents = {circuit.name: circuit.parent for circuit in site.circuits}

    def feeds(name, other):
        return name == other or (other in parents and feeds(name, parents[other]))

    worst = np.array(-np.inf)
    for circuit in (site.grid, *site.circuits):
        behind = [(legs, kw) for place, legs, kw in devices if feeds(getattr(circuit, "name", "grid"), place)]
        if not behind:
            continue
        waves = sum(np.multiply.outer(kw, line_waves(legs, site.grid.volts)) for legs, kw in behind)
        if circuit.limit_amps is not None:
            worst = np.maximum(worst, rms(waves).max(axis=-1) - circuit.limit_amps)
        if getattr(circuit, "limit_kw", None) is not None:
            worst = np.maximum(worst, np.abs(sum(kw for _, kw in behind)) - circuit.limit_kw)
        if kva := getattr(circuit, "transformer_kva", None):
            # Each line of the delta feeds two windings, and its rated current is √3 times a winding's.
            primary = rms(waves - np.roll(waves, 1, axis=-2)) / np.sqrt(3)
            worst = np.maximum(worst, np.maximum(rms(waves), primary).max(axis=-1) - kva * 1000 / 3 / site.grid.volts)
    return worst


def schedule_excess(site, schedule, true_chargers=None):
    """`true_chargers` says by session where a vehicle really stands that named no charger."""
    others = [asset.name for asset in site.assets if asset.name not in schedule.vehicles]
    devices = [(*place_of(site, name), schedule.power_kw[name]) for name in others]
    for name, charging in schedule.vehicles.items():
        sessions = charging.sessions
        for row, session in enumerate(sessions.session):
            kw = np.bincount(charging.step, charging.power_kw * (charging.vehicle == row), len(schedule.timeline))
            charger = sessions.charger[row] or true_chargers[session]
            devices.append((*place_of(site, name, charger, sessions.phases[row]), kw))
    return excess(site, devices).max()


def random_tree(seed, *, count=7, with_assets=True):
    """A problem, and by session the true charger of each car, of which one may not have named it."""
    rng = np.random.default_rng(seed)
    between_phases = seed % 3 == 2
    circuits, grid = [], {"import_limit_kw": 70, "export_limit_kw": 30, "volts": 120 if between_phases else 230}
    grid |= {"import_price": hourly(rng.uniform(0.1, 0.4, 24).round(2)), "export_price": 0.05}
    for number in range(rng.integers(2, 5)):
        limits = [{"limit_amps": int(rng.integers(14, 36))}, {"limit_kw": int(rng.integers(7, 20))}]
        parent = str(rng.choice(["grid", *(circuit["name"] for circuit in circuits)]))
        circuits.append(
            {"name": f"panel {number}", "parent": parent} | [*limits, limits[0] | limits[1]][rng.integers(3)]
        )
    if between_phases:
        circuits[0]["transformer_kva"] = int(rng.integers(7, 14))
    elif rng.random() < 0.4:
        grid["limit_amps"] = int(rng.integers(30, 50))

    def somewhere():
        return {"circuit": circuits[rng.integers(len(circuits))]["name"]}

    wirings = PAIRS + ROTATIONS[:1] if between_phases else ROTATIONS
    chargers = [
        {"id": f"CP-{number}", "fleet": "cars", "wiring": wirings[rng.integers(len(wirings))], **somewhere()}
        | {"max_amps": int(rng.choice([16, 32])), "whole_amps": bool(rng.integers(2))}
        for number in range(count)
    ]
    arrival = rng.uniform(8, 11, count).round(1)
    stays = np.column_stack([arrival, arrival + rng.uniform(2, 5, count).round(1), rng.uniform(3, 14, count).round(1)])
    true_chargers = {f"car-{number}": charger["id"] for number, charger in enumerate(chargers)}
    named = [""] * (seed % 2) + list(true_chargers.values())[seed % 2 :]
    sessions = cars(
        *stays, charger=named, phases=rng.choice([1, 2, 3, np.nan], count), capacity_kwh=60, soc_arrival=0.5
    )
    sessions = replace(sessions, mode=rng.choice(["rated", "adjustable", "adjustable", "v2g"], count).astype(object))
    fleet = {
        "name": "cars",
        "charger_kw": 22,
        "charge_efficiency": 0.9,
        "discharge_kw": 7 * (seed % 4 == 1),
        "ocpp": {},
    }
    tables = {"grid": grid, "circuits": circuits, "chargers": chargers, "fleets": [fleet]}
    if with_assets:
        band = {"deviation": hourly(0, h10=0.5, h12=0.5), "budget_hours": 1}
        tables["loads"] = [{"name": "lights", "forecast_kw": float(rng.integers(1, 4)), **band, **somewhere()}]
        if rng.random() < 0.6:
            tables["pv"] = [{"name": "roof", "forecast_kw": hourly(0, h10=9, h11=28, h12=20), **band, **somewhere()}]
        if rng.random() < 0.5:
            battery = {"name": "battery", "capacity_kwh": 30, "charge_kw": 20, "discharge_kw": 20, "soc_initial": 0.6}
            tables["batteries"] = [battery | somewhere()]
    return with_scenarios(problem_of(sessions, **tables), rng, count=2), true_chargers
