"""The schedule as CSV, for other systems and for spreadsheets."""

import csv
import io
import math
import re
from collections.abc import Sequence

from ..models.core.arrays import Floats
from ..models.core.timeline import local
from ..models.planning.site_plan import SitePlan

_COLUMNS = ("time", "end", "site", "asset", "power_kw", "stored_kwh", "target_kw")
# In many locales a spreadsheet splits at semicolons, so a cell can also start inside a name.
_FORMULA = re.compile(r'(^|[;\t\r\n])(?=[\s"]*[=+\-@])')


def schedule_csv(sites: Sequence[SitePlan]) -> str:
    """A row for each site, step and asset. Times are local with their offset; what does not apply is empty."""
    buffer = io.StringIO()
    writer = csv.writer(buffer)
    writer.writerow(_COLUMNS)
    for plan in sites:
        site = as_text(plan.problem.site.name)
        schedule = plan.schedule
        timeline = schedule.timeline
        tables = schedule.power_kw, schedule.stored_kwh, plan.target_kw
        edges = [local(edge, timeline.timezone).isoformat(timespec="seconds") for edge in timeline.edges]
        assets = [
            (as_text(name), [_cells(table.get(name), len(timeline)) for table in tables]) for name in schedule.power_kw
        ]
        writer.writerows(
            (edges[step], edges[step + 1], site, name, *(column[step] for column in columns))
            for step in range(len(timeline))
            for name, columns in assets
        )
    return buffer.getvalue()


def as_text(name: str) -> str:
    """With an apostrophe before whatever a spreadsheet would run as a formula."""
    return _FORMULA.sub(r"\1'", name)


def _cells(values: Floats | None, steps: int) -> list[str]:
    if values is None:
        return [""] * steps
    return [f"{value:z.3f}" if math.isfinite(value) else "" for value in values.tolist()]
