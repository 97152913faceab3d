"""Intraday control: from a measured state to the set-points of the next step.

A set-point comes about in five stages. `tasks/` calls them in live operation, and `simulation/replay.py` in a replay.

1. What is true now?
   - `measured_state` checks the state file, and turns it into a `Start`.
   - `screening` sets aside the readings that the site cannot have given, and `wiring_warnings` names unknown
     chargers and circuits.
   - `roll_forward` fills in what was not measured, from what the site was last told to do.
   - `meters` holds the readings against the `last_run`. For that, `intake` notices the vehicles that draw less than
     they are offered, `caps` says which sources were curtailed, and `unexplained` finds import that no asset took.

2. What does the controller know?
   - `observation` gathers all of that. Nothing else of the present reaches a controller.
   - `within_step` anchors a run that comes within a step, and `correction` moves the forecast towards the readings.
   - `recent` looks back on the last three weeks, with `level_trials` for the level that would have cost least, and
     `margin` for how far to stay under it.
   - `drivers` learns from the fleet's history how the stays may turn out for which nothing is promised.
   - `situation` holds all of this with the forecast and the plan, and poses the problem that is left.
   - `replanning` poses the rest of the day for a new plan, if the day has left the old one.

3. What should each asset do? `decide` asks the controller that the site file names.
   - `economic`, the default, minimises the bill over a few days that `possible_days` picks from the `ensemble`. With
     a peak charge, `held_level` says how high import may go, from the `peak_need` that `busiest_span` finds. Beside
     the bill it counts `headroom`, `early_energy`, `terminal_value` and `waiting_cost`. `energy_demand` has the sums
     that these estimates share, and `switching` decides which generators run.
   - `track` and `adjust` follow the plan. Both make their step in `short_view`, where `latest` says how much
     charging can wait.
   All three write the site's equations with `planning/dispatch.py`, as a plan does. Only the first step is executed.
   `load_management` is the baseline of a backtest, and needs no solver.

4. Is it safe? `decide` audits that step. If the solve or the audit fails, the fallback rule of `planning/rules.py`
   answers instead. Without a guard, `offers` then gives what is spare to the vehicles that have stopped drawing.
   `currents` rounds the set-points to what listed chargers accept.

5. What happens until the next run? `ordering` turns the set-points into orders, which the `guard` carries out.
"""
