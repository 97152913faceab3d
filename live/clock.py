"""The link's only source of time, so that a demo or a test can make hours pass in seconds."""

import asyncio
import time


class Clock:
    """Seconds since 1970. It reads `start` when it is made, and then runs `speed` times as fast as real time."""

    def __init__(self, speed: float = 1.0, start: float | None = None) -> None:
        self.speed = speed
        self._made_at = time.time()
        self._start = self._made_at if start is None else start

    def now(self) -> float:
        return self._start + (time.time() - self._made_at) * self.speed

    async def sleep(self, seconds: float) -> None:
        await asyncio.sleep(seconds / self.speed)


def utc_text(instant: float) -> str:
    """In whole seconds, as OCPP and the link's files have it."""
    return time.strftime("%Y-%m-%dT%H:%M:%SZ", time.gmtime(instant))
