"""How many frames a charger may send."""

FRAMES_PER_SECOND = 20.0
"""In the long run. A charger sends about one frame in ten seconds, and more only after it was offline."""
BURST_FRAMES = 200.0
FRAMES_PER_CONNECTION = 20.0
"""What opening a socket counts as, so that a charger cannot escape its allowance by dialling again."""


class Allowance:
    """A token bucket. It belongs to the charger, and outlasts its sockets."""

    def __init__(self) -> None:
        self._frames, self._counted_at = BURST_FRAMES, 0.0

    def take(self, now: float, frames: float = 1.0) -> bool:
        self._frames = min(self._frames + max(now - self._counted_at, 0.0) * FRAMES_PER_SECOND, BURST_FRAMES)
        self._counted_at = now
        if is_allowed := self._frames >= frames:
            self._frames -= frames
        return is_allowed
