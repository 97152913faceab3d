"""What the link knows of each charger, whichever version of OCPP it speaks.

- `events` is what a charger tells, and `ledger` books it to a `charger`, its `connector` and a `session`.
- `timing` tells a late message from a wrong clock, and `draw` turns meter values into power and current.
- `limits` is what a charger has been sent, and for how long that holds.
"""
