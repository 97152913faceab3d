"""What every check of plausibility yields, and the bounds that they share."""

from dataclasses import dataclass

PEAK_QUANTILE = 0.99
"""It stands for the peak of a file, and leaves out single spikes."""
FAR_BEYOND = 1.5
"""Times a rating or a limit. Cold modules under bright clouds, an overload and a high voltage all stay below it."""
THOUSAND_TIMES_TOO_LARGE = 50
"""Times a rating or a limit. It leaves room for odd sites, and still catches W that were read as kW."""


@dataclass(frozen=True)
class Doubt:
    source: str
    """The file or service, or "site file"."""
    key: str
    """The input's key in the site file, such as `roof.measured_kw`."""
    finding: str
    """What is odd, as the rest of a sentence that begins with the key."""
    advice: str
    """The likely cause, and what settles it."""
    is_about_size: bool = True
    """Whether the values are too large or too small, as opposed to their times being wrong."""

    def __str__(self) -> str:
        return f"{self.source}: {self.key} {self.finding}. {self.advice}"
