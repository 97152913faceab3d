"""A battery's rules, checked without its equations."""

from collections.abc import Iterator

import numpy as np

from ...core.arrays import Flags
from ...core.audit import Audit
from ...core.tolerances import AUDIT_TOLERANCE
from .keys import Battery, Charge


def audit_battery(battery: Battery, audit: Audit) -> Iterator[str]:
    name, schedule = battery.name, audit.schedule
    kw, stored_kwh = schedule.power_kw[name], schedule.stored_kwh[name]
    start_kwh = audit.problem.start.stored_kwh[name]
    into_cells_kw = np.where(kw > 0, kw * battery.charge_efficiency, kw / battery.discharge_efficiency)
    before_kwh = np.append(start_kwh, stored_kwh[:-1])
    lost_share = 1 - (1 - battery.standby_loss_per_hour) ** schedule.timeline.hours
    lost_kwh = start_kwh + np.cumsum(into_cells_kw * schedule.timeline.hours) - stored_kwh
    # If it began below its floor, the energy between its start and that floor may or may not have leaked.
    least_lost_kwh = np.cumsum(lost_share * np.maximum(before_kwh - battery.floor_kwh, 0))
    most_lost_kwh = np.cumsum(lost_share * (before_kwh - min(battery.floor_kwh, start_kwh)))
    follows = (least_lost_kwh - AUDIT_TOLERANCE <= lost_kwh) & (lost_kwh <= most_lost_kwh + AUDIT_TOLERANCE)
    yield from audit.where(name, "stored energy does not follow its power", ~follows)
    yield from audit.within(name, "power", -battery.discharge_kw, kw, battery.charge_kw)
    lowest_kwh, highest_kwh = min(start_kwh, battery.floor_kwh), max(start_kwh, battery.ceiling_kwh)
    yield from audit.within(name, "state of charge", lowest_kwh, stored_kwh, highest_kwh)
    yield from audit.direction(name)
    if not battery.may_export_grid_energy:
        yield from audit.where(
            name, "it exports energy that it took from the grid", _exports_grid_energy(battery, audit)
        )


def _exports_grid_energy(battery: Battery, audit: Audit) -> Flags:
    """By the most generous account: generation goes into it first, and its discharge stays on the site if it can."""
    site, schedule = audit.problem.site, audit.schedule
    start = audit.problem.start.state(battery.name, Charge)
    batteries = [storage.name for storage in site.storages]
    sources = [*(source.name for source in site.renewables), *audit.problem.start.running]
    exportable_kwh = start.exportable_kwh
    broken = []
    for step, hours in enumerate(schedule.timeline.hours):
        power_kw = {name: kw[step] for name, kw in schedule.power_kw.items()}
        generated_kw = -sum(power_kw[name] for name in sources)
        consumed_kw = sum(max(kw, 0) for name, kw in power_kw.items() if name not in ("grid", *batteries))
        exported_kw = max(min(-power_kw[battery.name] - consumed_kw, -power_kw["grid"]), 0)
        exportable_kwh *= (1 - battery.standby_loss_per_hour) ** hours
        exportable_kwh += hours * battery.charge_efficiency * max(min(power_kw[battery.name], generated_kw), 0)
        exportable_kwh -= hours * exported_kw / battery.discharge_efficiency
        broken.append(exportable_kwh < -AUDIT_TOLERANCE)
        exportable_kwh = min(
            exportable_kwh, schedule.stored_kwh[battery.name][step] - min(battery.floor_kwh, start.kwh)
        )
    return np.array(broken)
