"""The [operation] table: when a served site is planned, controlled and settled."""

import datetime as dt

from .base import Clock, File, Positive, StepMinutes, Table


class Timetable(Table):
    """When a day is planned and settled, in local time. The sites of a portfolio share it."""

    plan_at: Clock = dt.time(20)
    """When the next day is planned."""
    price_deadline: Clock = dt.time(23)
    """Until then the plan waits for the next day's prices. After it, they are estimated."""
    settle_at: Clock = dt.time(6)
    """When the day before is settled."""


class Operation(Timetable):
    state_file: File | None = None
    """Where the site's own system keeps the measured state. With it, control runs on a schedule."""
    control_minutes: StepMinutes | None = None
    """How often control runs. Default: once a step."""
    stale_minutes: Positive = 15.0
    """An older state is reported as stale, and its power readings are not used."""
    replan_above_kw: Positive | None = None
    """A power reading that is further than this from the plan has the rest of the day planned again."""
