"""A fleet, as a kind of asset.

Unlike other kinds, it has a set-point for each vehicle. So the controllers and the simple rule know of vehicles too,
and the state file lists them under `vehicles`.
"""

from collections.abc import Iterable, Mapping
from dataclasses import replace

import numpy as np

from ...core.arrays import Flags, Floats, sum_by
from ...core.audit import Audit
from ...core.days import Day
from ...core.known import KnownSeries
from ...core.metered_point import MeteredPoint
from ...core.problem import Problem
from ...core.schedule import Schedule
from ...core.sessions import Sessions
from ...core.shortfall import Shortfall
from ...core.timeline import Timeline
from ...core.tolerances import NOTICEABLE_KWH
from ..answers import DailyScore, Drawing, ProofBounds, Role, noticeable
from ..kind import AssetKind
from ..questions import Followed, SpareRoom, Told
from ..stage import Part, SecondStage
from .audit import audit_fleet
from .bill import fleet_costs
from .bounds import fleet_bounds, vehicle_switches_that_may_bind
from .equations import add_fleet
from .keys import Fleet, FleetSeries
from .state import plugged_in_at, rolled_vehicles
from .stays import arrival_profile_kw, even_profile_kw
from .terms import VehicleTerms


class FleetKind(AssetKind[Fleet, Sessions]):
    key = "fleets"
    table = Fleet
    role = Role.VEHICLES
    drawing = Drawing("vehicles", ("#4a8fd6", "#9cc5f0", "#24589a", "#6f7fe0", "#c3ccf7"))
    series_table = FleetSeries
    state_type = Sessions
    follows_target = True

    def derived_series(self, asset: Fleet, timeline: Timeline) -> Mapping[str, Floats]:
        windows = {"charge_window": asset.charge_window, "discharge_window": asset.discharge_window}
        return {key: 1.0 * timeline.within_clock(*window) for key, window in windows.items() if window}

    # State

    def state_at(self, asset: Fleet, followed: Followed) -> Sessions:
        return plugged_in_at(asset, followed.schedule, followed.instant)

    def rolled_state(self, asset: Fleet, state: Sessions | None, told: Told[Sessions]) -> Sessions | None:
        if state is None and told.states is None:
            return None
        return rolled_vehicles(asset, state or Sessions.of(), told)

    # Equations, audit, bill and promises

    def add(self, asset: Fleet, stage: SecondStage) -> Part:
        return add_fleet(stage, asset)

    def metered_points(self, asset: Fleet, known: KnownSeries) -> Iterable[MeteredPoint]:
        if (limit_kw := known.of(asset.name, FleetSeries).limit_kw) is not None:
            yield MeteredPoint(asset.name, {asset.name: 1.0}, -limit_kw, limit_kw)

    def commits_to_its_power(self, asset: Fleet) -> bool:
        return asset.shift_fee_per_kwh is not None

    def movable_kw(self, asset: Fleet, problem: Problem, day: Day) -> tuple[Floats, Floats]:
        """Its rated sessions, and what its idle chargers could serve."""
        sessions, timeline = day.sessions[asset.name], problem.timeline
        rated_kw = arrival_profile_kw(asset, sessions[sessions.mode == "rated"], timeline)
        if not asset.chargers:
            return rated_kw, np.full(len(timeline), np.inf)
        idle_kw = asset.chargers * asset.charger_kw - arrival_profile_kw(asset, sessions, timeline)
        return rated_kw, np.maximum(idle_kw, 0)

    def audit(self, asset: Fleet, audit: Audit) -> Iterable[str]:
        return audit_fleet(asset, audit)

    def costs(self, asset: Fleet, problem: Problem, day: Day, schedule: Schedule) -> Mapping[str, float]:
        return fleet_costs(problem, schedule, asset)

    def shortfalls(self, asset: Fleet, problem: Problem, day: Day, schedule: Schedule) -> Iterable[Shortfall]:
        """Of the vehicles that leave within the schedule, and to which something was promised."""
        charging, timeline = schedule.vehicles[asset.name], schedule.timeline
        sessions = charging.sessions
        missing_kwh = sessions.energy_kwh - charging.per_vehicle(charging.gained_kwh(timeline, asset))
        is_due = (sessions.departure <= timeline.end) & ~sessions.is_open
        for row in np.flatnonzero((missing_kwh > NOTICEABLE_KWH) & is_due):
            stay = sessions.arrival[row], sessions.departure[row]
            yield Shortfall(asset.name, sessions.session[row], *stay, missing_kwh[row], declined=asset.may_decline)

    # Controllers

    def least_while_following_kw(self, asset: Fleet, rest: Problem, target_kw: Floats) -> float:
        return 0.0

    def usual_kw(self, asset: Fleet, problem: Problem, day: Day) -> Floats:
        return even_profile_kw(asset, day.sessions[asset.name], problem.timeline)

    # Proofs

    def bounds(self, asset: Fleet, problem: Problem, commitments: Mapping[str, Floats], *, priced: bool) -> ProofBounds:
        return fleet_bounds(_forecast_terms(asset, problem), commitments, priced=priced)

    def switches_that_may_bind(self, asset: Fleet, problem: Problem, room: SpareRoom) -> Mapping[str, Flags]:
        return vehicle_switches_that_may_bind(_forecast_terms(asset, problem), room)

    # Backtests

    def for_hindsight(self, asset: Fleet, truth: Problem) -> Problem:
        """In a replay a vehicle may draw in only a part of a step, so that its mean is below `min_charge_kw`."""
        return replace(truth, site=truth.site.with_asset(asset.without_minimum()))

    def score(self, asset: Fleet, truth: Problem, schedule: Schedule, score: DailyScore) -> None:
        """A vehicle counts on the day on which it leaves. What no charger could have given it is not owed."""
        terms = _forecast_terms(asset.without_minimum(), truth)
        charging, timeline = schedule.vehicles[asset.name], truth.timeline
        stays = terms.stays
        departure_day = timeline.day_index[np.searchsorted(timeline.edges, stays.sessions.departure) - 1]

        def daily(per_vehicle_kwh: Floats) -> Floats:
            return sum_by(departure_day, per_vehicle_kwh, len(score.late_kwh))

        gained_kwh = charging.per_vehicle(charging.gained_kwh(timeline, asset))
        owed_kwh = np.maximum(terms.need_kwh, 0)
        if asset.may_decline:
            # Nothing is owed to it, but it must not leave with less than it came with.
            score.undelivered_kwh += daily(noticeable(np.minimum(terms.need_kwh, 0) - gained_kwh))
            return
        missing_kwh = daily(noticeable(owed_kwh - gained_kwh))
        score.deliverable_charging_kwh += daily(owed_kwh)
        score.deliverable_kwh += daily(owed_kwh)
        score.undelivered_charging_kwh += missing_kwh
        score.undelivered_kwh += missing_kwh
        drawn_kw = charging.power_kw[np.lexsort((charging.step, charging.vehicle))]
        late_kwh = stays.per_vehicle(terms.lateness * stays.hours * (drawn_kw - stays.at_once_kw))
        score.late_kwh += daily(noticeable(late_kwh))


def _forecast_terms(fleet: Fleet, problem: Problem) -> VehicleTerms:
    return VehicleTerms.of(problem, fleet, problem.forecast.sessions[fleet.name])


KIND = FleetKind()
