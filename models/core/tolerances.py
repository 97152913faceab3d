"""How small a difference has to be to count as none. Each has its own cause, so they are not interchangeable."""

ROUNDING = 1e-9
"""In any unit: what floating-point arithmetic leaves of a difference that should be zero."""
SOLVER_NOISE = 1e-6
"""In kW, kWh or money: what the solver's own tolerances leave."""
TINY_DIVISOR = 1e-9
"""In any unit: the floor under a divisor that may be zero, so that 0 / 0 comes out as 0."""
SAME_INSTANT_SECONDS = 1e-3
"""Instants are stored to the microsecond, so two that are closer than this are one."""
NOTICEABLE_KWH = 1e-3
"""Less energy than this is not reported as missing."""
AUDIT_TOLERANCE = 0.01
"""In kW and in kWh: by how much a published schedule may miss a rule. No meter resolves less."""
CHARGER_RESOLUTION_KWH = 0.1
"""A charger's register may count in steps of this size, so it cannot show that a vehicle lacks less."""
