"""Small moves that are made only to learn, for as long as what they teach is worth their cost."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.linalg import null_space

from ofo_cosim.control.auto.learning.correction import Correction
from ofo_cosim.control.auto.outlook import BAND
from ofo_cosim.control.compiled import Array, largest, length
from ofo_cosim.control.qp import Region, Solution, project

_OPTIMISM = 3.0  # standard deviations: a probe is the move that so lucky a gradient would call for
_HORIZON = 200.0  # samples over which knowledge pays back
_BATCH = 10.0  # probes that are weighed together, since one alone may teach too little to change a decision
_MARGIN = 3.0  # standard deviations of a limit's gain by which a new probe keeps clear of it
_UNREST = 3e-3  # of what a move could do to the Lagrangian's terms: the cost of its transient
_MOST_DIRECTIONS, _MOST_CORRECTIONS = 6, 8
_NEGLIGIBLE = 1e-4  # of an input's range

Box = tuple[Array, Array]


class Wish(NamedTuple):
    """A probe as the linearised limits would allow it."""

    offset: Array
    follows: Array  # marks the rows along which it runs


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

    def solve(self, luck: Array | float, box: Box) -> Solution:
        """Return the best offset within a box for that gradient."""
        return project(self._hessian, self._gradient + luck, self._within(box))

    def bend(self, is_active: Array) -> float:
        """Return the mean curvature along these rows."""
        along = null_space(self._room.rows[is_active]) if is_active.any() else np.eye(len(self._gradient))
        return float(np.trace(along.T @ self._hessian @ along)) / along.shape[1] if along.size else math.inf

    def margins(self, offset: Array) -> Array:
        """Return by how much each limit might be crossed at this offset, since its gain is in doubt."""
        is_limit = np.isinf(self._room.lower[len(offset) :])
        return _MARGIN * np.sqrt(np.maximum(self._rows.dot(offset).dot(offset), 0.0)) * is_limit

    def nearest(self, wish: Wish, rise: Array, box: Box) -> Array | None:
        """Return the offset nearest to the wish, if the rows are higher by `rise`. None if there is no room."""
        rows, lower, upper, rank = self._within(box)
        n = len(wish.offset)
        lower[n:] = np.where(wish.follows & np.isfinite(upper[n:]), upper[n:], lower[n:]) - rise
        upper[n:] -= rise
        offset = project(np.eye(n), -wish.offset, Region(rows, lower, upper, rank)).z
        return offset if (rows.dot(offset) <= upper[n:] + 1e-9).all() else None

    def missed(self, offset: Array, rows: Callable[[Array], Array | None]) -> Array | None:
        """Return what the linearisation misses of the `rows` at an offset, or None if they are not known."""
        there, here = rows(offset), rows(0.0 * offset)
        if there is None or here is None or not np.isfinite(there - here).all():
            return None
        return there - here - self._room.rows.dot(offset)

    def _within(self, box: Box) -> Region:
        rows, lower, upper, rank = self._room
        n = len(self._gradient)
        low, high = (np.clip(side, lower[:n], upper[:n]) for side in box)
        return Region(rows, np.append(low, lower[n:]), np.append(high, upper[n:]), rank)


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
        self._wish: Wish | None = None
        self._margins = self._missed = np.zeros(0)

    def choose(self, landscape: Landscape, correction: Correction, position: Array) -> None:
        self._wish, box = None, (-self._largest, self._largest)
        if not correction.worth:
            return
        values, vectors = np.linalg.eigh(correction.doubt(position))

        def worth(offset: Array) -> float:
            lesson = correction.lesson(position, offset, _BATCH)
            return _HORIZON * (landscape.best(lesson) + landscape.best(-lesson)) / 2

        best = worth(0.0 * position)  # samples at the target teach something too
        for value, vector in list(zip(values, vectors.T, strict=True))[-_MOST_DIRECTIONS:]:
            for side in (1, -1) if value > 0 else ():
                solution = landscape.solve(side * _OPTIMISM * math.sqrt(value) * vector, box)
                wish = Wish(solution.z, solution.multipliers[len(values) :] != 0)
                margins = landscape.margins(wish.offset)
                offset = landscape.nearest(wish, margins, box)
                if offset is None or length(wish.offset) < _NEGLIGIBLE:
                    continue
                score = worth(wish.offset) - _BATCH * (
                    landscape.cost(offset) + _UNREST * correction.worth * length(offset)
                )
                if score > best:
                    best, self._wish, self._margins, self._missed = score, wish, margins, 0.0 * margins

    def cancel(self) -> None:
        self._wish = None

    def guard(self, landscape: Landscape, made: Array) -> None:
        """Keep the target's own move clear of the limits too, since it rests on the same doubtful gains."""
        margins = landscape.margins(made + (self._wish.offset if self._wish else 0.0))
        margins = np.maximum(margins - BAND, 0.0)  # as much as any path may cross a limit
        if self._wish:
            self._margins = np.maximum(self._margins, margins)
        elif margins.any():
            self._wish, self._margins, self._missed = Wish(0.0 * made, margins < 0), margins, 0.0 * margins

    def place(self, landscape: Landscape, rows: Callable[[Array], Array | None], fading: float) -> Array:
        """Return the probe for the target as it is now.

        `rows` gives the true rows at an offset, or None if the model fails there. The
        margins fall to the share `fading` in each interval, as the readings show what the probe does.
        """
        box = self._box()
        offset = self._fit(landscape, rows, box)
        self.offset, self._margins = np.clip(0.0, *box) if offset is None else offset, fading * self._margins
        return self.offset

    def _fit(self, landscape: Landscape, rows: Callable[[Array], Array | None], box: Box) -> Array | None:
        """Bend the wish along the limits. One that cannot keep them is halved."""
        for _ in range(_MOST_CORRECTIONS):
            if (wish := self._wish) is None:
                break
            offset = landscape.nearest(wish, self._missed + self._margins, box)
            if offset is None or (missed := landscape.missed(offset, rows)) is None:
                self._wish = wish._replace(offset=wish.offset / 2)
                self._margins, self._missed = self._margins / 2, self._missed / 4
                continue
            before, self._missed = self._missed, missed
            if not len(missed) or largest(missed - before) < _NEGLIGIBLE:
                return offset
        self._wish = None
        return None

    def _box(self) -> Box:
        """Neither the probe nor its change may exceed the largest."""
        return -self._largest + np.maximum(self.offset, 0.0), self._largest + np.minimum(self.offset, 0.0)
