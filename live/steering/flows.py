"""What flows through each metered point, as far as meters and forecasts tell."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ...models.assets.fleet.connectors import Connectors
from ...models.core.arrays import Floats
from ...models.core.metered_point import MeteredPoint
from ...models.core.schema.site import Site
from ...models.core.schema.wiring import CONNECTION
from ...models.network.wiring import Plug, Rows
from ..chargers.ledger import Ledger
from ..plant import PlantSample
from .known import KnownAhead
from .other_load import OtherLoad
from .standing import Standing

_METER_NOISE_AMPS = 0.2
"""What a vehicle draws beyond its limit is made room for, unless it is less than this."""


@dataclass(frozen=True, eq=False)
class Flows:
    """Arrays have a row for each metered point, in that point's own unit: kW, or amperes on one phase."""

    points: Sequence[MeteredPoint]
    lowest: Floats
    highest: Floats
    weights: Floats
    """By row and connector: what one kW adds."""
    connectors: Connectors
    asset_weights: Mapping[str, Floats]
    """The same for each asset that has no listed chargers."""
    beside: Floats
    """All that is to be allowed for beside the connectors' limits."""
    drawn: Floats
    """What flows now: metered at the connection, and estimated elsewhere."""
    balance_kw: float
    """The import that goes with what the connectors last reported."""
    import_kw: float | None
    """None while the meter is silent. With no meter, it is an estimate."""
    unsteered_kw: float | None
    """The metered import, less the chargers and the batteries."""
    measured_kw: Mapping[str, float]
    """For the state and the history: the grid, PV, and a load if it is all that is left."""
    meter_is_silent: bool

    def weights_of(self, assets: Sequence[str]) -> Floats:
        return np.array([self.asset_weights[name] for name in assets]).reshape(-1, len(self.points)).T


class FlowEstimator:
    """Works out the `Flows` of each tick, and remembers the other load from one to the next."""

    def __init__(self, site: Site, ledger: Ledger, *, has_grid_meter: bool) -> None:
        self._site, self._ledger, self._has_grid_meter = site, ledger, has_grid_meter
        with_chargers = {charger.fleet for charger in site.chargers}
        self._assets = [asset.name for asset in site.assets if asset.name not in with_chargers]
        self._other_load = OtherLoad()
        self._wired_for: tuple[Rows, bytes] | None = None
        self._sample: PlantSample | None = None
        self._weights: Floats = np.zeros((0, 0))

    def read(
        self, now: float, known: KnownAhead, standing: Standing, sample: PlantSample, expected_kw: Mapping[str, float]
    ) -> Flows:
        rows = known.rows
        self._wire(rows, standing)
        own_kw = {name: battery.kw for name, battery in sample.batteries.items()}
        own_kw |= {name: -kw for name, kw in sample.pv_kw.items()}
        unmeasured = [name for name in self._assets if name not in own_kw]
        measured, drawn = self._of_assets(own_kw), self._through(standing.drawn_amps, standing.drawn_kw, standing)
        if sample.grid and sample is not self._sample:
            least, most = self._range_drawn(standing)
            self._other_load.measure(now, rows, sample.grid, least + measured, most + measured)
        self._sample = sample

        is_metered = self._has_grid_meter and not self._other_load.is_silent(now)
        meter_is_silent = self._has_grid_meter and not is_metered
        # Generation that nothing measures is not counted on.
        latest = highest = self._of_assets({name: max(expected_kw.get(name, 0.0), 0.0) for name in unmeasured})
        if is_metered:
            # Which of them draws what the meter shows is not known, so the circuit of each allows for all of it.
            weights = np.max([0 * drawn, *(self._asset_weights[name] for name in unmeasured)], axis=0)
            on_circuits = weights * max(self._other_load.highest[0], 0.0)
            highest = np.where(self._is_connection, self._other_load.highest, np.maximum(on_circuits, latest))
            latest = np.where(self._is_connection, self._other_load.latest, latest)
        elif meter_is_silent:
            # The safe currents are chosen to fit beside any load, so they need no room that only the meter can show.
            latest = highest = np.where(self._is_connection, 0.0, latest)
        estimate = latest + measured + drawn
        balance_kw = float(estimate[0])
        return Flows(
            rows.points,
            *known.limits(now),
            self._weights,
            self._connectors,
            self._asset_weights,
            beside=highest + measured + self._excess(standing),
            drawn=self._other_load.as_metered(estimate) if is_metered else estimate,
            balance_kw=balance_kw,
            import_kw=sample.grid.kw if sample.grid else None if meter_is_silent else balance_kw,
            unsteered_kw=float(latest[0]) - sum(sample.pv_kw.values()) if is_metered else None,
            measured_kw=self._measured_kw(sample, standing, unmeasured, balance_kw, float(latest[0])),
            meter_is_silent=meter_is_silent,
        )

    def _measured_kw(
        self, sample: PlantSample, standing: Standing, unmeasured: list[str], balance_kw: float, other_kw: float
    ) -> dict[str, float]:
        measured_kw = {name: max(kw, 0.0) for name, kw in sample.pv_kw.items()}
        knows_all_vehicles = bool(standing.is_measured.all())
        if sample.grid:
            measured_kw["grid"] = sample.grid.kw
            if knows_all_vehicles and any(unmeasured == [load.name] for load in self._site.fixed_loads):
                measured_kw[unmeasured[0]] = max(other_kw, 0.0)
        elif knows_all_vehicles and not unmeasured and not self._has_grid_meter:
            measured_kw["grid"] = balance_kw
        return measured_kw

    def _of_assets(self, kw: Mapping[str, float]) -> Floats:
        return sum((self._asset_weights[name] * one for name, one in kw.items()), np.zeros(len(self._weights)))

    def _range_drawn(self, standing: Standing) -> tuple[Floats, Floats]:
        """The least and the most that the vehicles may be drawing now, given their last meter values and limits."""
        amps, is_moving = standing.drawn_amps, standing.is_moving & standing.is_steered
        least = np.where(is_moving, np.minimum(amps, standing.limit_amps), amps)
        most = np.where(is_moving, np.maximum(amps, standing.most_amps), amps)
        least_kw, most_kw = (standing.drawn_kw + (bound - amps) * standing.kw_per_amp for bound in (least, most))
        return self._through(least, np.maximum(least_kw, 0.0), standing), self._through(most, most_kw, standing)

    def _through(self, amps: Floats, kw: Floats, standing: Standing) -> Floats:
        """Currents count in the rows of a phase, and powers in the others, since the voltage may not be the nominal."""
        return np.where(self._is_current, self._weights @ (amps * standing.kw_per_amp), self._weights @ kw)

    def _excess(self, standing: Standing) -> Floats:
        """What the steered vehicles draw beyond their limits, while they still count as obeying."""
        is_counted = standing.is_steered & (standing.most_amps > 0) & (standing.limit_amps == standing.most_amps)
        amps = standing.drawn_amps - standing.limit_amps
        kw = standing.drawn_kw - standing.limit_amps * standing.kw_per_amp
        amps = np.where(is_counted & (amps > _METER_NOISE_AMPS), amps, 0.0)
        kw = np.where(is_counted & (kw > _METER_NOISE_AMPS * standing.kw_per_amp), kw, 0.0)
        return self._through(amps, kw, standing) * (not self._ledger.live.watch_only)

    def _wire(self, rows: Rows, standing: Standing) -> None:
        if self._wired_for == (rows, standing.phases.tobytes()):
            return
        if self._wired_for and len(rows.points) != len(self._weights):  # a limit was imposed on a circuit, or lifted
            self._other_load, self._sample = OtherLoad(), None
        self._wired_for = rows, standing.phases.tobytes()
        wired = rows.wired(Plug(charger.keys.fleet, charger.id, one.phases) for charger, one in self._ledger.connectors)
        self._weights = wired.weights.toarray()
        self._connectors = wired.connectors
        by_asset = rows.wired(map(Plug, self._assets)).weights.toarray().T
        self._asset_weights = dict(zip(self._assets, by_asset, strict=True))
        self._is_current = np.array([bool(point.phase) for point in rows.points])
        self._is_connection = np.array([point.name == CONNECTION for point in rows.points])
