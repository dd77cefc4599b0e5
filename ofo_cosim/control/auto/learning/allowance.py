"""How far the target may move between two samples: what is learnt is checked only by the next one."""

import math
from collections.abc import Callable

from ofo_cosim.control.compiled import Array, largest
from ofo_cosim.control.linearization import Point

_FIRST = 2.0  # probes
_POOR, _GOOD = 0.1, 0.5  # shares of the promised improvement


class Allowance:
    """A trust region that all moves between two samples share. Only what was measured resizes it.

    Attributes
    ----------
    left
        Of it, in scaled inputs. Until the second sample, the model alone is trusted.
    """

    def __init__(self, probe: Array) -> None:
        self._least = largest(probe)
        self._radius = _FIRST * self._least
        self.left = math.inf
        self._start: Point | None = None
        self._promised = self._used = 0.0

    def spend(self, step: Array, promised: float) -> None:
        self.left, self._used = self.left - largest(step), self._used + largest(step)
        self._promised += promised

    def renew(self, target: Point, merit: Callable[[Array, Array], float]) -> None:
        """Take the target and its outputs at a sample."""
        start, self._start = self._start, target
        if start and self._used > self._least / 2 and self._promised > 0:
            share = (merit(start.u, start.y) - merit(target.u, target.y)) / self._promised
            if share > _GOOD:
                self._radius = max(self._radius, min(2 * self._used, 2 * self._radius))
            elif not share > _POOR:
                self._radius = max(min(self._used, self._radius) / 2, self._least)
        self.left = self._radius if start else math.inf
        self._promised = self._used = 0.0
