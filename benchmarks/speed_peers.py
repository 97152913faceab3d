"""PyPSA, EMHASS and RSOME on a site given as plain numbers. This runs in the peers' environment, and offline."""

import json
import logging
from importlib.metadata import version
from importlib.resources import files
from typing import Any

import numpy as np
import pandas as pd
from stopwatch import Facts, answer, timed


def pypsa_day(site: Facts, stop_after: float) -> Facts:
    import pypsa

    pypsa.options.general.allow_network_requests = False
    logging.disable(logging.WARNING)
    series, battery = pd.DataFrame(site["series"]), site["battery"]
    floor, ceiling = (battery[key] * battery["capacity_kwh"] for key in ("soc_min", "soc_max"))
    final = pd.Series({series.index[-1]: battery["final_kwh"] - floor}, series.index)

    def work() -> float:
        network = pypsa.Network()
        network.set_snapshots(series.index)
        network.snapshot_weightings *= site["hours"]
        network.add("Bus", "site")
        network.add("Load", "load", bus="site", p_set=series.load_kw)
        network.add(
            "Generator",
            ["pv", "import", "export"],
            bus="site",
            p_nom=1,
            p_min_pu=pd.DataFrame({"pv": 0.0, "import": 0.0, "export": -series.export_limit_kw}),
            p_max_pu=pd.DataFrame({"pv": series.pv_kw, "import": series.import_limit_kw, "export": 0.0}),
            marginal_cost=pd.DataFrame({"pv": 0.0, "import": series.import_price, "export": series.export_price}),
        )
        network.add(
            "StorageUnit",
            "battery",
            bus="site",
            p_nom=battery["discharge_kw"],
            p_min_pu=-battery["charge_kw"] / battery["discharge_kw"],
            max_hours=(ceiling - floor) / battery["discharge_kw"],
            efficiency_store=battery["charge_efficiency"],
            efficiency_dispatch=battery["discharge_efficiency"],
            state_of_charge_initial=battery["soc_initial"] * battery["capacity_kwh"] - floor,
            state_of_charge_set=final,
        )
        # The direct interface spares it writing and reading a file.
        network.optimize(solver_name="highs", io_api="direct", solver_options={"output_flag": False})
        return float(network.objective)

    cost, timing = timed(work, stop_after)
    return timing | {"lower": cost, "upper": cost, "version": version("pypsa")}


def emhass_day(site: Facts, gap: float, stop_after: float) -> Facts:
    """Its optimiser alone: nothing here forecasts, or talks to Home Assistant."""
    from emhass.optimization import Optimization

    battery, step = site["battery"], pd.Timedelta(hours=site["hours"])
    series = pd.DataFrame(site["series"])
    series.index = pd.date_range("2026-06-10", periods=len(series), freq=step, tz="UTC")
    defaults = json.loads(files("emhass").joinpath("data/config_defaults.json").read_text())
    no_deferrable_loads = {key: [] for key, value in defaults.items() if isinstance(value, list) and "def" in key}
    config = defaults | no_deferrable_loads
    config |= {
        "optimization_time_step": step,
        "time_zone": series.index.tz,
        "lp_solver_mip_rel_gap": gap,
        "number_of_deferrable_loads": 0,
        "set_use_pv": True,
        "set_use_battery": True,
        "set_nodischarge_to_grid": False,
        "maximum_power_from_grid": 1000 * series.import_limit_kw.max(),
        "maximum_power_to_grid": 1000 * series.export_limit_kw.max(),
        "battery_nominal_energy_capacity": 1000 * battery["capacity_kwh"],
        "battery_charge_power_max": 1000 * battery["charge_kw"],
        "battery_discharge_power_max": 1000 * battery["discharge_kw"],
        "battery_charge_efficiency": battery["charge_efficiency"],
        "battery_discharge_efficiency": battery["discharge_efficiency"],
        "battery_minimum_state_of_charge": battery["soc_min"],
        "battery_maximum_state_of_charge": battery["soc_max"],
    }
    socs = battery["soc_initial"], battery["final_kwh"] / battery["capacity_kwh"]

    def work() -> pd.DataFrame:
        configs = dict(config), dict(config), dict(config)
        optimiser = Optimization(*configs, "import_price", "export_price", "profit", {}, logging.getLogger("emhass"))
        return optimiser.perform_dayahead_forecast_optim(series, 1000 * series.pv_kw, 1000 * series.load_kw, *socs)

    result, timing = timed(work, stop_after)
    kwh = result["P_grid"].to_numpy() / 1000 * site["hours"]
    cost = float(kwh @ np.where(kwh > 0, series.import_price, series.export_price))
    return timing | {"lower": cost - gap * abs(cost), "upper": cost, "version": version("emhass")}


def rsome_affine(site: Facts, stop_after: float) -> Facts:
    """Each step's dispatch is affine in all of the day's errors, so the rule knows as much as the product's does."""
    from rsome import norm, ro

    series, battery, dt = {key: np.array(own) for key, own in site["series"].items()}, site["battery"], site["hours"]
    steps, capacity = len(series["load_kw"]), battery["capacity_kwh"]
    # Only where there is an error to make: PV has none at night.
    spreads = {
        role: np.diag(series[f"{role}_error_kw"])[:, series[f"{role}_error_kw"] > 1e-6]
        for role in ("load", "pv")
        if site[f"{role}_budget_hours"]
    }

    def work() -> float:
        model, power, days, first = ro.Model(), {role: series[f"{role}_kw"] for role in ("load", "pv")}, [], 0
        errors = model.rvar(sum(spread.shape[1] for spread in spreads.values())) if spreads else None
        for role, spread in spreads.items():
            z, first = errors[first : first + spread.shape[1]], first + spread.shape[1]
            days += [norm(z, np.inf) <= 1, norm(z, 1) <= site[f"{role}_budget_hours"] / dt]
            power[role] = power[role] + spread @ z

        def decision() -> Any:
            if not spreads:
                return model.dvar(steps)
            rule = model.ldr(steps)
            rule.adapt(errors)
            return rule

        position, (charge, discharge, pv, short) = model.dvar(steps), (decision() for _ in range(4))
        net = power["load"] + charge - discharge - pv
        long = short - net + position
        into, out = battery["charge_efficiency"] * charge, discharge * (1 / battery["discharge_efficiency"])
        stored = battery["soc_initial"] * capacity + dt * np.tri(steps) @ (into - out)
        # Import and export have one price here, so the net power is enough.
        imbalance = site["short_premium"] * short + site["long_discount"] * long
        cost = dt * (series["import_price"] @ (net + imbalance) + battery["wear_per_kwh"] * (into + out).sum())
        model.minmax(cost, days) if spreads else model.min(cost)
        model.st(charge >= 0, charge <= battery["charge_kw"], discharge >= 0, discharge <= battery["discharge_kw"])
        model.st(pv >= 0, pv - power["pv"] <= 0, short >= 0, long >= 0)
        model.st(net <= series["import_limit_kw"], net >= -series["export_limit_kw"])
        model.st(stored >= battery["soc_min"] * capacity, stored <= battery["soc_max"] * capacity)
        model.st(stored[-1] >= battery["final_kwh"])
        model.solve(display=False)
        return float(model.get())

    cost, timing = timed(work, stop_after)
    return timing | {"lower": cost, "upper": cost, "version": version("rsome")}


if __name__ == "__main__":
    answer(pypsa_day, emhass_day, rsome_affine)
