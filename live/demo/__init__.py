"""`demo live`: the real link, with a simulated site at the other end of its sockets.

- `site.toml` is the site file, and `yard` is what happens there: vehicles come and go, and the building's load varies.
- `charger` is a charger, which speaks one of the `dialects` of OCPP and obeys its charging `profiles`.
- `sunspec_devices` has the meter and the battery.
- `running` starts them all, with the link and the status page.

The simulated equipment shares no code with the link.
"""
