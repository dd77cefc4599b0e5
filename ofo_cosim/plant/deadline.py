"""The last resort that ends an experiment on spare instances."""

import time

WALL_CLOCK = 4  # times as long, for an FMU whose processor time is not counted, or that waits

_elsewhere = 0.0  # seconds of processor time that FMUs have used in processes of their own


def count_elsewhere(seconds: float) -> None:
    """Count processor time that an FMU's own process has used."""
    global _elsewhere
    _elsewhere += seconds


class Deadline:
    """So many seconds of processor time from now, or `WALL_CLOCK` times as many on the wall clock.

    The time is that of this process, and with `everywhere` also that of FMUs in processes of their own.
    """

    def __init__(self, seconds: float, *, everywhere: bool = False) -> None:
        self.seconds, self._everywhere = seconds, everywhere
        self._processor, self._wall = self._now(), time.monotonic()

    @property
    def used(self) -> float:
        """The processor time so far."""
        return self._now() - self._processor

    def passed(self) -> str:
        """The time that has run out, in words; empty while there is time left."""
        if self.used >= self.seconds:
            return f"{self.seconds:g} s of processor time"
        if time.monotonic() - self._wall > WALL_CLOCK * self.seconds:
            return f"{WALL_CLOCK * self.seconds:g} s on the wall clock"
        return ""

    def _now(self) -> float:
        return time.process_time() + _elsewhere * self._everywhere
