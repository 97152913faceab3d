"""A site's forecast for one day."""

import datetime as dt
from collections.abc import Iterator
from contextlib import contextmanager

from ..assets.fleet.bookings import bookings_after_midnight
from ..assets.fleet.keys import Fleet
from ..core.days import Day, Outlook
from ..core.errors import BadInput
from ..core.inputs import Inputs
from ..core.schema.demands import Demands
from ..core.schema.settings import ForecastSettings
from ..core.timeline import Timeline
from .fleets import candidates, forecast_fleet
from .kinds import Calendar
from .meters import forecast_meter
from .request import ForecastRequest
from .result import Forecast, Past, Remarks


def forecast_site(
    site: Demands, inputs: Inputs, day: dt.date, settings: ForecastSettings, draws: int, seed: int
) -> Forecast:
    """Forecast a local day from what was known at the issue time on the day before.

    The timeline runs until the last departure that the forecast day or any scenario can hold. `draws` and `seed`
    are for demand models, and should be those that scenarios are generated with.
    """
    request = ForecastRequest(site, inputs, day, settings, Calendar(site.holidays), Remarks())
    timeline = Timeline.of_day(day, site.timezone, site.step_minutes)
    faults: list[str] = []
    options, meters, sessions, bands = {}, {}, {}, {}
    for fleet in site.of(Fleet):
        with _collecting(faults):
            options[fleet.name] = candidates(request, fleet, timeline, draws, seed)
    until = max((option.last_departure for option in options.values()), default=0.0)
    tomorrow = bookings_after_midnight(site, inputs, timeline.day_end, until, small_hours=True)
    until = max(until, Day({}, tomorrow).last_departure)
    timeline = Timeline.of_day(day, site.timezone, site.step_minutes, until)
    for asset in site.forecast_assets:
        with _collecting(faults):
            meters[asset.name] = forecast_meter(request, asset, timeline)
            bands[asset.name] = meters[asset.name].band
    for fleet in site.of(Fleet):
        if fleet.name in options:
            with _collecting(faults):
                sessions[fleet.name], bands[fleet.name] = forecast_fleet(request, fleet, options[fleet.name], timeline)
    if faults:
        raise BadInput(*faults)
    return Forecast(
        Outlook(timeline, Day({name: meter.kw for name, meter in meters.items()}, sessions), bands),
        Past(
            {name: meter.errors_kw for name, meter in meters.items() if meter.errors_kw},
            {
                name: dict(zip(option.dates, option.days, strict=True))
                for name, option in options.items()
                if option.dates
            },
            {name: option.booked for name, option in options.items()},
        ),
        tuple(dict.fromkeys(request.remarks.warnings)),
        tuple(dict.fromkeys(request.remarks.notes)),
    )


@contextmanager
def _collecting(faults: list[str]) -> Iterator[None]:
    """Go on to the next asset, so that the operator learns of all faults at once."""
    try:
        yield
    except BadInput as error:
        faults += error.faults
