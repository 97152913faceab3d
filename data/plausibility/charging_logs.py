"""A charging log against what vehicles and chargers can do: stays of weeks, and energy that no charger could give."""

import datetime as dt
from collections.abc import Iterator

import numpy as np

from ...models.assets.fleet.keys import Fleet
from ...models.core.inputs import Inputs
from ...models.core.schema.site import Site
from ...models.core.sessions import LONGEST_STAY_DAYS, Sessions
from ...models.core.timeline import DAY, HOUR, local, local_label
from ...models.core.words import counted
from .doubt import FAR_BEYOND, THOUSAND_TIMES_TOO_LARGE, Doubt

_MOST_SHARE_TOO_FAST = 0.1
"""Of the sessions. Every real log has a few with a wrong time."""
_ORDINARY_STAY_DAYS = 4
"""A long weekend."""
_MOST_STAYS_TRIED = 200
"""So many long stays are enough to tell whether day and month are swapped."""


def log_doubts(site: Site, inputs: Inputs) -> Iterator[Doubt]:
    for fleet in site.of(Fleet):
        key = f"{fleet.name}.history"
        if fleet.history and (log := inputs.sessions.get(key)):
            yield from _stays_of_weeks(fleet.history.file.name, key, log, site.timezone)
            yield from _faster_than_the_charger(fleet.history.file.name, key, log, fleet)


def _stays_of_weeks(file: str, key: str, log: Sessions, timezone: str) -> Iterator[Doubt]:
    days = (log.departure - log.arrival) / DAY
    if not len(long := log[days > LONGEST_STAY_DAYS]):
        return
    longest = int(np.argmax(days))
    finding = (
        f"has {counted(len(long), 'stay')} of over {LONGEST_STAY_DAYS} days, the longest {days[longest]:,.0f} days "
        f"from {local_label(log.arrival[longest], timezone)} (session {log.session[longest]!r})"
    )
    if _ordinary_if_swapped(long[:_MOST_STAYS_TRIED], timezone):
        advice = "With day and month swapped they are ordinary stays: set day_first, or reverse it."
    elif np.median(days) > _ORDINARY_STAY_DAYS:
        advice = (
            "Most stays last days, so the departure may come from the wrong column, or from a duration in another "
            "unit: check columns."
        )
    else:
        advice = "A charger may have missed the plug-out, or the export closed an open session: correct those rows."
    yield Doubt(file, key, finding, advice, is_about_size=False)


def _ordinary_if_swapped(stays: Sessions, timezone: str) -> bool:
    """Whether most of them are. A night from 3 to 4 May lasts a month if it is read as 5 March to 5 April."""

    def swapped(instant: float) -> dt.datetime:
        moment = local(instant, timezone)
        return moment.replace(month=moment.day, day=moment.month) if moment.day <= 12 else moment

    days = [
        (swapped(departure) - swapped(arrival)).total_seconds() / DAY
        for arrival, departure in zip(stays.arrival, stays.departure, strict=True)
    ]
    return sum(0 < stay <= _ORDINARY_STAY_DAYS for stay in days) > len(days) / 2


def _faster_than_the_charger(file: str, key: str, log: Sessions, fleet: Fleet) -> Iterator[Doubt]:
    mean_kw = log.energy_kwh / ((log.departure - log.arrival) / HOUR)
    too_fast = mean_kw > FAR_BEYOND * fleet.charger_kw
    if too_fast.mean() > _MOST_SHARE_TOO_FAST:
        usual_kw = float(np.median(mean_kw[too_fast]))
        finding = (
            f"has {too_fast.sum():,} of {counted(len(log), 'session')} that charge at about {usual_kw:,.1f} kW, "
            f"but charger_kw is {fleet.charger_kw:g}"
        )
        advice = "Raise charger_kw, or give faster chargers a fleet of their own, and pick its rows with where."
        if usual_kw > THOUSAND_TIMES_TOO_LARGE * fleet.charger_kw:
            advice = 'If its energies are in Wh, set energy_unit = "Wh".'
        yield Doubt(file, key, finding, advice)
