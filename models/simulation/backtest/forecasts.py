"""The forecasts of a backtest's days. Policies that are played one after another can share them."""

import datetime as dt

from ...core.days import Outlook, Scenarios
from ...core.inputs import Inputs
from ...core.schema.settings import ForecastSettings, PlanSettings, ReductionSettings
from ...core.schema.site import Site
from ...forecast import forecast_site
from ...scenarios.generate import generate_scenarios
from ...scenarios.reduce import reduce_scenarios
from .timetable import planning_time

_Key = tuple[dt.date, ForecastSettings, int, int]


class PastForecasts:
    """Each is made as on its eve. A forecast uses no prices, and hides by itself what was measured later."""

    def __init__(self, site: Site, inputs: Inputs) -> None:
        self._site, self._inputs = site, inputs
        self._drawn: dict[_Key, tuple[Outlook, Scenarios]] = {}
        self._reduced: dict[tuple[_Key, ReductionSettings], Scenarios] = {}

    def outlook(self, day: dt.date, settings: PlanSettings) -> Outlook:
        return self._drawn[self._made(day, settings)][0]

    def scenarios(self, day: dt.date, settings: PlanSettings, reduction: ReductionSettings) -> Scenarios:
        key = self._made(day, settings)
        if (key, reduction) not in self._reduced:
            outlook, drawn = self._drawn[key]
            self._reduced[key, reduction] = reduce_scenarios(
                drawn, outlook, self._site.demands, reduction, settings.seed
            )
        return self._reduced[key, reduction]

    def _made(self, day: dt.date, settings: PlanSettings) -> _Key:
        issue_time = min(settings.forecast.issue_time, planning_time(self._site, day).time())
        issued, draws = settings.forecast.model_copy(update={"issue_time": issue_time}), settings.reduction.draws
        if (key := (day, issued, draws, settings.seed)) not in self._drawn:
            forecast = forecast_site(self._site.demands, self._inputs, day, issued, draws, settings.seed)
            self._drawn[key] = forecast.outlook, generate_scenarios(self._site.demands, forecast, draws, settings.seed)
        return key
