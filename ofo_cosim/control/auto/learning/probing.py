"""Small moves that are made only to learn, for as long as what they teach is worth their cost."""

import math
from collections.abc import Callable

import numpy as np

from ofo_cosim.control.compiled import Array, length
from ofo_cosim.control.qp import Region, project

_OPTIMISM = 3.0  # standard deviations: a probe is the move that so lucky a gradient would call for
_HORIZON = 150.0  # samples over which knowledge pays back
_BATCH = 10.0  # probes that are weighed together, since one alone may teach too little to change a decision
_MARGIN = 3.0  # standard deviations of a limit's gain by which a probe keeps clear of it
_MOST_DIRECTIONS = 6
_NEGLIGIBLE = 1e-4  # of an input's range


class Landscape:
    """The problem around the target, in scaled offsets w from it: ½ wᵀHw + gᵀw within `room`, and its doubts."""

    def __init__(self, hessian: Array, gradient: Array, room: Region, row_covariances: Array) -> None:
        """`row_covariances` are those of the gradients of the rows of `room`."""
        self._hessian, self._gradient, self._room, self._rows = hessian, gradient, room, row_covariances

    def cost(self, offset: Array, luck: Array | float = 0.0) -> float:
        return float((self._gradient + luck + self._hessian.dot(offset) / 2).dot(offset))

    def best(self, luck: Array) -> float:
        """Return what could be gained if the gradient were higher by `luck`."""
        return -self.cost(project(self._hessian, self._gradient + luck, self._room).z, luck)

    def multipliers(self, reach: Array) -> Array:
        """Return those of the best offset within `reach`."""
        return project(self._hessian, self._gradient, self._within(-reach, reach)).multipliers

    def _within(self, low: Array, high: Array) -> Region:
        rows, lower, upper, rank = self._room
        n = len(low)
        low, high = np.clip(low, lower[:n], upper[:n]), np.clip(high, lower[:n], upper[:n])
        return Region(rows, np.append(low, lower[n:]), np.append(high, upper[n:]), rank)

    def probe(self, luck: Array, low: Array, high: Array) -> Array:
        """Return the best offset for that gradient within this box, clear of the limits by their doubt."""
        rows, lower, upper, _ = region = self._within(low, high)
        n = len(low)
        low, high = lower[:n], upper[:n]
        offset = project(self._hessian, self._gradient + luck, region).z
        margin = np.zeros(len(rows))
        for _ in range(3):
            needed = (
                _MARGIN * np.sqrt(np.maximum(self._rows.dot(offset).dot(offset), 0.0)) * np.isinf(lower[n:])
            )
            if (rows.dot(offset) + 0.8 * needed <= upper[n:] + 1e-9).all():
                return offset
            margin = np.maximum(margin, needed)
            tight = region._replace(upper=np.append(high, upper[n:] - margin))
            offset = project(self._hessian, self._gradient + luck, tight).z
        return np.clip(0.0, low, high)


class Prober:
    """Chooses a probe after each sample, by the knowledge gradient, and holds it until the next.

    Attributes
    ----------
    offset
        Of the scaled inputs from their target.
    """

    def __init__(self, largest: Array) -> None:
        self._largest = largest
        self.offset: Array = np.zeros(len(largest))
        self._luck: Array | None = None

    def choose(self, landscape: Landscape, covariance: Array, teach: Callable[[Array, float], Array]) -> None:
        """`covariance` is that of the Lagrangian's gradient, and `teach` gives the lesson of some samples."""
        values, vectors = np.linalg.eigh(covariance)
        best, self._luck = 0.0, None
        for value, vector in list(zip(values, vectors.T, strict=True))[-_MOST_DIRECTIONS:]:
            if value <= 0:
                continue
            for side in (1, -1):
                luck = side * _OPTIMISM * math.sqrt(value) * vector
                offset = landscape.probe(luck, *self._box())
                if length(offset) < _NEGLIGIBLE:
                    continue
                lesson = teach(offset, _BATCH)
                worth = _HORIZON * (landscape.best(lesson) + landscape.best(-lesson)) / 2
                score = worth - _BATCH * landscape.cost(offset)
                if score > best:
                    best, self._luck = score, luck

    def place(self, landscape: Landscape) -> Array:
        """Return the probe for the target as it is now."""
        if self._luck is None:
            self.offset = np.clip(0.0, *self._box())
        else:
            self.offset = landscape.probe(self._luck, *self._box())
        return self.offset

    def _box(self) -> tuple[Array, Array]:
        """Neither the probe nor its change may exceed the largest."""
        return -self._largest + np.maximum(self.offset, 0.0), self._largest + np.minimum(self.offset, 0.0)
