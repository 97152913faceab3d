"""The live link: the long-lived process that holds the sockets to a site's equipment, and runs the guard.

It imports neither Prefect nor a solver, so fuses hold and vehicles charge whatever happens to those.

- `link` ties it together, and `__main__` is the process that `serve` starts.
- `ocpp/` talks to chargers, and `chargers/` is what is known of them. `modbus/` reaches the rest of the `plant`.
- `steering/` runs the guard and grants limits. `records/` reads and writes the files.
- `status` and `faults` are what `page/` shows.
"""
