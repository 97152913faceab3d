"""The two ways a run fails: the input is wrong, or the solver is."""


class BadInput(Exception):
    """Input that cannot be used. Each fault names its place, cause and remedy. Never retried."""

    def __init__(self, *faults: str) -> None:
        super().__init__(*dict.fromkeys(faults))

    @property
    def faults(self) -> tuple[str, ...]:
        return self.args

    def __str__(self) -> str:
        return "\n".join(self.faults)


class SolverError(Exception):
    """The solver gave no usable answer to a valid input."""
