"""What ties the assets together: the connection, the other metered points, and the balance of power.

- `points` is the one list of limits. `imposed` adds those of a grid operator, and `wiring` gives the list as a matrix.
- `circuits` makes points of the site's fuses, with `phasors` for the currents between phases.
- `equations` writes the limits into a program, and `connection` the grid's own variables.
- Without a solver: `balance` keeps one step within the limits, with `less_charging` for the vehicles, and `filling`
  hands out whole steps of current.
- `audit` and `circuit_audit` check a finished schedule, and `loading` says how full it makes each circuit.
- `safe_currents` checks the site file, and `shifts` moves load between the sites of a portfolio.
"""
