"""What a small site really costs, by one mixed-integer program with a binary for every switch in every step.

It is written from the manual's rules for SciPy, and uses none of the product's equations, relaxations or searches.
It knows hourly steps, stays of whole hours within the day, and the keys that `sites.switching_site` sets.
"""

from collections import defaultdict
from dataclasses import replace
from itertools import combinations, product

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, milp
from scipy.sparse import coo_array
from sites import MIDNIGHT

HOURS = range(24)
MISSED_RESERVE, MISSED_CHARGE, SHED_LOAD, DUMPED_POWER = 1, 8, 8.2, 64
"""The penalties per kWh, in units of the problem's own."""


def errors_of_the_set(problem):
    """Every day of the budgeted set, as kW by asset."""

    def of_band(band):
        steps = np.flatnonzero(band.up_kw + band.down_kw > 0)
        for count in range(min(int(band.budget_hours), len(steps)) + 1):
            for chosen, ups in product(combinations(steps, count), product([True, False], repeat=count)):
                error = np.zeros(len(band.up_kw))
                for step, up in zip(chosen, ups, strict=True):
                    error[step] = band.up_kw[step] if up else -band.down_kw[step]
                yield error

    return [dict(zip(problem.bands, errors, strict=True)) for errors in product(*map(of_band, problem.bands.values()))]


def days_of_the_set(problem):
    day = problem.forecast
    return [
        replace(day, power_kw={name: kw + errors[name] for name, kw in day.power_kw.items()})
        for errors in errors_of_the_set(problem)
    ]


def day_costs(problem, days, commitments):
    """The money and the penalty of each day under these commitments, a row for each day."""
    costs = []
    for day in days:
        site = _Site(problem, commitments)
        money, penalty = site.add_day(day)
        values = site.minimise(money + penalty)
        costs.append([sum(weight * values[column] for weight, column in terms) for terms in (money, penalty)])
    return np.array(costs)


def least_worst(problem, days):
    """The least that any commitments can make of the dearest of these days, penalties included."""
    site = _Site(problem, {})
    if not site.commitments:
        return day_costs(problem, days, {}).sum(axis=1).max()
    worst = site.variable(-np.inf)
    for day in days:
        money, penalty = site.add_day(day)
        site.require(-np.inf, [*money, *penalty, (-1, worst)], 0)
    return site.minimise([(1, worst)])[worst]


def least_mean(problem, scenarios, served=()):
    """The least mean over the scenarios, plus the highest penalty on a day that only has to be `served`."""
    site = _Site(problem, {})
    broken = site.variable()
    total = [(1, broken)]
    for day, probability in zip(scenarios.days, scenarios.probabilities, strict=True):
        money, penalty = site.add_day(day)
        total += [(probability * weight, column) for weight, column in money]
        total += [(max(probability, 0.05) * weight, column) for weight, column in penalty]
    for day in served:
        site.require(-np.inf, [*site.add_day(day)[1], (-1, broken)], 0)
    values = site.minimise(total)
    return sum(weight * values[column] for weight, column in total)


class _Site:
    """Sums are lists of (weight, column)."""

    def __init__(self, problem, fixed):
        self.problem, self.columns, self.rows = problem, [], []
        site, known = problem.site, problem.known
        ranges = {f"{unit.name}.on": (np.zeros(24), np.ones(24), True) for unit in site.generators}
        if site.grid.imbalance:
            ranges["grid.position_kw"] = (-known.grid.export_limit_kw, known.grid.import_limit_kw, False)
        self.commitments = {
            name: [self.variable(*((fixed[name][t],) * 2 if fixed else (low[t], high[t], whole))) for t in HOURS]
            for name, (low, high, whole) in ranges.items()
        }

    def variable(self, low=0.0, high=np.inf, whole=False):
        self.columns.append((low, high, whole))
        return len(self.columns) - 1

    def require(self, low, terms, high):
        self.rows.append((low, terms, high))

    def off_or_between(self, least, most, on):
        power = self.variable()
        self.require(0, [(1, power), (-least, on)], np.inf)
        self.require(-np.inf, [(1, power), (-most, on)], 0)
        return power

    def one_way(self, most_in, most_out, least_in=0.0):
        inward, outward = self.variable(0, 1, True), self.variable(0, 1, True)
        self.require(0, [(1, inward), (1, outward)], 1)
        return self.off_or_between(least_in, most_in, inward), self.off_or_between(0, most_out, outward), outward

    def minimise(self, terms):
        cost = np.zeros(len(self.columns))
        for weight, column in terms:
            cost[column] += weight
        weights, rows, columns = zip(
            *((weight, row, column) for row, (_, terms, _) in enumerate(self.rows) for weight, column in terms),
            strict=True,
        )
        matrix = coo_array((weights, (rows, columns)), (len(self.rows), len(cost))).tocsr()
        low, high, whole = np.array(self.columns, dtype=float).T
        limits = LinearConstraint(matrix, [row[0] for row in self.rows], [row[2] for row in self.rows])
        result = milp(cost, constraints=limits, integrality=whole, bounds=Bounds(low, high), options={"mip_rel_gap": 0})
        assert result.success, result.message
        return result.x

    def add_day(self, day):
        """Returns the day's money and its penalty."""
        site, drawn, money, broken = self.problem.site, defaultdict(list), [], []
        by_asset = defaultdict(lambda: defaultdict(list))
        for battery in site.batteries:
            self._battery(battery, by_asset[battery.name], money, broken)
        for fleet in site.fleets:
            for car in range(len(day.sessions[fleet.name])):
                self._vehicle(fleet, day.sessions[fleet.name], car, drawn, money, broken)
        for unit, t in product(site.generators, HOURS):
            on = self.commitments[f"{unit.name}.on"][t]
            output = self.off_or_between(unit.min_kw, unit.max_kw, on)
            drawn[t].append((-1, output))
            money += [(unit.cost_per_kwh, output), (unit.cost_per_hour, on)]
        for source, t in product(site.renewables, HOURS):
            by_asset[source.name][t].append((-1, self.variable(0, day.power_kw[source.name][t])))
        for terms, t in product(by_asset.values(), HOURS):
            drawn[t] += terms[t]
        for inverter, t in product(site.inverters, HOURS):
            through = [term for name in inverter.assets for term in by_asset[name][t]]
            self.require(-inverter.limit_kw, through, inverter.charge_limit_kw)
        peak = self.variable()
        money.append((site.grid.peak_price_per_kw, peak))
        for t in HOURS:
            load_kw = sum(day.power_kw[load.name][t] for load in site.loads)
            shed, dumped = self.variable(0, load_kw), self.variable()
            broken += [(SHED_LOAD, shed), (DUMPED_POWER, dumped)]
            bought, sold = self._grid(t, peak, money)
            self.require(-load_kw, [*drawn[t], (1, dumped), (-1, shed), (-1, bought), (1, sold)], -load_kw)
        return money, [(self.problem.penalty_per_kwh * weight, column) for weight, column in broken]

    def _grid(self, t, peak, money):
        grid, known = self.problem.site.grid, self.problem.known
        bought, sold, _ = self.one_way(known.grid.import_limit_kw[t], known.grid.export_limit_kw[t])
        price = known.grid.import_price[t]
        money += [(price, bought), (-known.grid.export_price[t], sold)]
        self.require(-np.inf, [(1, bought), (-1, peak)], self.problem.start.peak_kw)
        if grid.imbalance:
            short, long, position = self.variable(), self.variable(), self.commitments["grid.position_kw"][t]
            self.require(0, [(1, bought), (-1, sold), (-1, position), (-1, short), (1, long)], 0)
            money += [(abs(price) * grid.imbalance.short_premium, short)]
            money += [(abs(price) * grid.imbalance.long_discount, long)]
        return bought, sold

    def _battery(self, battery, drawn, money, broken):
        start, gained = battery.soc_initial * battery.capacity_kwh, []
        for t in HOURS:
            charge, discharge, _ = self.one_way(battery.charge_kw, battery.discharge_kw)
            change = [(battery.charge_efficiency, charge), (-1 / battery.discharge_efficiency, discharge)]
            gained = gained + change
            self.require(-start, gained, battery.capacity_kwh - start)
            drawn[t] += [(1, charge), (-1, discharge)]
            money += [(battery.wear_per_kwh * abs(weight), column) for weight, column in change]
        missed = self.variable()
        self.require(battery.soc_final * battery.capacity_kwh - start, [*gained, (1, missed)], np.inf)
        broken.append((MISSED_RESERVE, missed))

    def _vehicle(self, fleet, sessions, car, drawn, money, broken):
        request, capacity = sessions.energy_kwh[car], sessions.capacity_kwh[car]
        start, threshold = sessions.soc_arrival[car] * capacity, fleet.discharge_above_soc * capacity
        feeds_in = sessions.mode[car] == "v2g" and start + request >= threshold
        gained = []
        for t in range(*(round((time[car] - MIDNIGHT) / 3600) for time in (sessions.arrival, sessions.departure))):
            charge, discharge, outward = self.one_way(
                fleet.charger_kw, fleet.discharge_kw * feeds_in, fleet.min_charge_kw
            )
            gained = [*gained, (fleet.charge_efficiency, charge), (-1 / fleet.discharge_efficiency, discharge)]
            self.require(-start, [*gained, (-threshold, outward)], np.inf)
            self.require(-start, gained, capacity - start)
            drawn[t] += [(1, charge), (-1, discharge)]
            money.append((self.problem.known.assets[fleet.name].discharge_fee_per_kwh[t], discharge))
        missed = self.variable(0, request)
        self.require(request, [*gained, (1, missed)], request)
        broken.append((MISSED_CHARGE, missed))
