"""A simulated site, which a replay controls. It alone holds the truth, and gives out only what meters would show.

- `ticks` has loads and sources minute by minute.
- `equipment` has the batteries and vehicles, which obey late, stop when they are full, and leave when they really left.
- `running_step` moves all of them through one step, and `readings` is what a controller or the guard is shown of that.
- `outcome` turns the step's means into a schedule.
"""
