"""`adjust`: storage, vehicles and shiftable load stay on the plan; generators and grid take the error.

The former leave the plan only to keep a limit or a departure (Song 2026, §4.3).
"""

from ..core.schedule import Schedule
from ..planning.site_plan import Guide
from ..program.highs import Deadline
from .short_view import ShortView
from .situation import Situation


def adjust(situation: Situation, guide: Guide, deadline: Deadline) -> Schedule:
    view = ShortView(situation, guide)
    return view.follow({name: float(kw[0]) for name, kw in view.target_kw.items()}, deadline)
