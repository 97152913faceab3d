"""The answers that PV and wind share. Each adds only how the weather becomes power."""

from abc import abstractmethod
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Literal, TypeVar

from ...core.arrays import Floats
from ...core.audit import Audit
from ...core.days import Day
from ...core.problem import Problem
from ...core.schedule import Schedule
from ...core.schema.asset import Renewable
from ...core.schema.demands import Demands
from ..answers import ProofBounds, Role
from ..kind import AssetKind
from ..stage import Part, SecondStage
from .equations import add_renewable

Plant = TypeVar("Plant", bound=Renewable)


@dataclass(frozen=True)
class WeatherModel:
    driver: Literal["irradiance", "wind_speed"]
    """The key of [weather] that it needs."""
    uses_temperature: bool
    power_kw: Callable[[Floats, Floats, Floats | None], Floats]
    """From each interval's middle, the driver and the air temperature. Without a rating, it gives only a shape."""


class RenewableKind(AssetKind[Plant, None]):
    role = Role.RENEWABLE

    @abstractmethod
    def weather_model(self, asset: Plant, site: Demands) -> WeatherModel: ...

    def add(self, asset: Plant, stage: SecondStage) -> Part:
        return Part(add_renewable(stage, asset))

    def audit(self, asset: Plant, audit: Audit) -> Iterable[str]:
        name = asset.name
        return audit.within(name, "output", 0, -audit.schedule.power_kw[name], audit.day.power_kw[name])

    def costs(self, asset: Plant, problem: Problem, day: Day, schedule: Schedule) -> Mapping[str, float]:
        if not asset.curtail_cost_per_kwh:
            return {}
        curtailed_kw = day.power_kw[asset.name] + schedule.power_kw[asset.name]
        return {"curtailment": asset.curtail_cost_per_kwh * float(curtailed_kw @ schedule.timeline.hours)}

    def unsteered_kw(self, asset: Plant, rest: Problem) -> float:
        return -float(rest.forecast.power_kw[asset.name][0])

    def range_kw(self, asset: Plant, step: Problem, on: bool) -> tuple[float, float]:
        return self.unsteered_kw(asset, step), 0.0

    def least_while_following_kw(self, asset: Plant, rest: Problem, target_kw: Floats) -> Floats:
        return -rest.forecast.power_kw[asset.name]

    def usual_kw(self, asset: Plant, problem: Problem, day: Day) -> Floats:
        return -day.power_kw[asset.name]

    def bounds(self, asset: Plant, problem: Problem, commitments: Mapping[str, Floats], *, priced: bool) -> ProofBounds:
        available_kw = problem.forecast.power_kw[asset.name] + problem.band_kw(asset.name)[1]
        return ProofBounds(
            least_kw=-available_kw,
            free_kw=-available_kw if priced and asset.curtail_cost_per_kwh else 0.0,
            lowest_price=-asset.curtail_cost_per_kwh * (available_kw > 0),
        )
