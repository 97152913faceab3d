"""The state in which a schedule leaves a site: for the next step, the next run or the next day."""

import numpy as np

from ..core.problem import Problem, Running, Start
from ..core.schedule import Schedule
from ..core.timeline import HOUR, local


def state_at(problem: Problem, schedule: Schedule, instant: float) -> Start:
    """The state at an instant of the schedule, if it is followed from the problem's start."""
    site, start, timeline = problem.site, problem.start, schedule.timeline
    done = np.clip((instant - timeline.edges[:-1]) / HOUR / timeline.hours, 0, 1)
    if not (steps := int(np.count_nonzero(done))):
        return start
    power, last = schedule.power_kw, steps - 1

    generators = {}
    for unit in site.generators:
        on, before = schedule.commitments[f"{unit.name}.on"][:steps] > 0.5, start.generators[unit.name]
        switches = np.flatnonzero(on != np.append(before.on, on[:-1]))
        since = timeline.edges[switches[-1]] if len(switches) else timeline.start - before.hours * HOUR
        generators[unit.name] = Running(
            bool(on[-1]), (instant - since) / HOUR, -power[unit.name][last] if on[-1] else None
        )

    vehicles = {}
    for fleet in site.fleets:
        charging = schedule.vehicles[fleet.name]
        sessions, step = charging.sessions, charging.step
        begin = np.maximum(timeline.edges[step], sessions.arrival[charging.vehicle])
        end = np.minimum(timeline.edges[step + 1], sessions.departure[charging.vehicle])
        gains = charging.gained_kwh(timeline, fleet)
        gained = charging.per_vehicle(gains * np.clip((instant - begin) / np.maximum(end - begin, 1e-9), 0, 1))
        vehicles[fleet.name] = sessions.after(gained)[(sessions.arrival < instant) & (sessions.departure > instant)]

    now, first = local(instant, timeline.timezone), local(timeline.start, timeline.timezone)
    days, months = (now.date() - first.date()).days, (now.year - first.year) * 12 + now.month - first.month
    today_hours = done * timeline.hours * (timeline.day_index == days)
    return Start(
        {
            name: float(np.interp(instant, timeline.edges, np.append(start.stored_kwh[name], kwh)))
            for name, kwh in schedule.stored_kwh.items()
        },
        generators,
        float(
            np.max(
                power["grid"][:steps][timeline.month_index[:steps] == months], initial=0 if months else start.peak_kw
            )
        ),
        float(power["grid"][last]),
        {
            load.name: float(
                (problem.known[f"{load.name}.preferred_kw"][: len(timeline)] - power[load.name]) @ today_hours
            )
            + (0.0 if days else start.owed_kwh.get(load.name, 0.0))
            for load in site.shiftable_loads
        },
        vehicles,
    )
