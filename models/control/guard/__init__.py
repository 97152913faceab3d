"""The guard: between two control runs, it holds the demand level and every limit against what the meters show.

It is a pure function with no solver, which the live link calls every few seconds and a replay once a minute.

- `orders` is what a controller tells it: each device's set-point, who gives way first, and the level to hold.
- `view` is what the meters show, and `commands` is what it answers and remembers.
- `promises` says what a vehicle has to draw whatever the level.
- `metering` makes the view's limits from the site's wiring.
- `tick` has the function itself. It holds the `level` first, and then the `limits`, which outrank everything.
- `sharing` takes a given power off the devices, in their order.
- At listed chargers, `turns` says who pauses when not all can have their minimum, and `currents` rounds the offers.
"""
