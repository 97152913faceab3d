"""What the link reads and writes on disk.

- `memory` is what it needs after a restart, and `history` is what forecasts, settlement and backtests read.
- `state` is what it tells the controller, and `set_points` is what it gets back.
- `promises` are the bookings, and what `trigger` says of vehicles. `recorder` does all of this every few seconds.
"""
