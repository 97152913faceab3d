"""Anchors a control run that comes within a step, in live operation and in the replay alike.

The peak, the ramps and the minimum running times are those of whole steps, however often control runs.
"""

from dataclasses import replace

from ..assets.registry import with_kinds
from ..core.schema.site import Site
from ..core.start import Start


def anchored(site: Site, now: Start, at_step_start: Start | None, imported_kwh: float | None) -> Start:
    """The state `now`, with what counts from the step's start taken from there.

    `at_step_start` is the state that an earlier run in this step began from, and None if this is the step's first.
    `imported_kwh` is the import since the step began, if that is known.
    """
    if at_step_start is None:
        return replace(now, step_kwh=imported_kwh)
    states = {
        asset.name: kind.anchored_state(asset, now.assets[asset.name], at_step_start.assets[asset.name])
        for asset, kind in with_kinds(site)
        if asset.name in now.assets and asset.name in at_step_start.assets
    }
    import_kw = now.import_kw if at_step_start.import_kw is None else at_step_start.import_kw
    return replace(now.with_states(states), import_kw=import_kw, step_kwh=imported_kwh)
