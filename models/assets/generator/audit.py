"""A generator's rules, checked without its equations."""

from collections.abc import Iterator

import numpy as np

from ...core.audit import Audit
from ...core.commitments import on_key
from ...core.timeline import HOUR
from ...core.tolerances import ROUNDING, SOLVER_NOISE
from .keys import Generator, GeneratorSeries, GeneratorState


def audit_generator(generator: Generator, audit: Audit) -> Iterator[str]:
    name, schedule = generator.name, audit.schedule
    timeline = schedule.timeline
    before = audit.problem.start.running[name]
    output_kw = -schedule.power_kw[name]
    on = schedule.commitments[on_key(name)] > 0.5
    yield from audit.within(name, "output", generator.min_kw * on, output_kw, generator.max_kw * on)

    by_file = audit.problem.known.of(name, GeneratorSeries).unavailable
    unavailable = timeline.edges[:-1] < audit.problem.start.state(name, GeneratorState).available_from
    unavailable |= by_file is not None and by_file > ROUNDING
    yield from audit.where(name, "it runs while it is unavailable", on & unavailable)

    was_on = np.append(before.on, on[:-1])
    now_hours = timeline.edges[:-1] / HOUR
    switched_hours = np.where(on != was_on, now_hours, -np.inf)
    last_switch_hours = np.maximum.accumulate(np.append(now_hours[0] - before.hours, switched_hours))[:-1]
    minimum_hours = np.where(was_on, generator.min_up_hours, generator.min_down_hours)
    too_soon = now_hours - last_switch_hours < minimum_hours - SOLVER_NOISE
    yield from audit.where(name, "it is switched within its minimum time", (on != was_on) & too_soon & ~unavailable)
    yield from audit.where(
        name, "it is off but must run", generator.must_run & ~on & (was_on | ~too_soon) & ~unavailable
    )

    first_kw = output_kw[0] if before.kw is None else np.clip(before.kw, generator.min_kw, generator.max_kw)
    rise_kw = np.diff(output_kw, prepend=first_kw) * (on & was_on)
    up_kw = audit.ramp_hours * (generator.ramp_up_kw_per_hour or np.inf)
    down_kw = audit.ramp_hours * (generator.ramp_down_kw_per_hour or np.inf)
    yield from audit.within(name, "its ramp", -down_kw, rise_kw, up_kw)
