"""The way to the target: inputs as near to it as they can be, if the path that they start keeps the limits."""

import numpy as np

from ofo_cosim.control.auto.lagrangian import Lagrangian
from ofo_cosim.control.auto.outlook import (
    MOST_CORRECTIONS,
    MOST_TRIALS,
    PLANNED,
    SHORTEST,
    Outlook,
    Shortened,
)
from ofo_cosim.control.auto.trial import Plan
from ofo_cosim.control.compiled import Array, length
from ofo_cosim.control.qp import Region, project

_GIVING_WAY = 1.0  # times the distance by which a limit is broken
_BACKING_OFF = 30.0  # how much more a distance from a limit that has a price counts than one along it


def is_safe(outlook: Outlook, inputs: Array) -> bool:
    """Tell whether these inputs can be held from now on. Where the twin cannot say, nothing speaks against them."""
    if not outlook.has_path.any() or (path := outlook.path(inputs)) is None:
        return True
    found = outlook.excess(inputs, path)
    return bool(outlook.is_within(found, found[-1:], found[-1:])[outlook.has_path].all())


def safe_lead_path(outlook: Outlook, inputs: Array, first: Array) -> Array | None:
    """Return the path with the inputs at `first` for one interval, unless that is worse for a limit."""
    plain, path = outlook.path(inputs), outlook.path(inputs, first)
    if plain is None or path is None:
        return None
    before = outlook.excess(inputs, plain)
    is_within = outlook.is_within(outlook.excess(inputs, path), before, before)
    is_same = np.abs(path[-1] - plain[-1]) <= 0.1 * np.ptp(path, axis=0) + 1e-3 * np.abs(
        plain[-1]
    )  # no cliff
    return path if is_within[outlook.has_path].all() and is_same.all() else None


class Governor:
    """A reference governor for one step, around inputs whose own path is known.

    Excesses are arrays of times × constraints, with the steady state in the last row.
    """

    def __init__(
        self, outlook: Outlook, lagrangian: Lagrangian, inputs: Array, box: tuple[Array, Array]
    ) -> None:
        """`box` bounds the scaled move from `inputs`."""
        self._outlook, self._lagrangian, self._inputs, self._box = outlook, lagrangian, inputs, box

    def approach(self, aim: Array, at_aim: Array, is_exact: bool) -> Plan:
        """Return the move that comes nearest to `aim`, where the steady state has the excesses `at_aim`.

        To fix a limit that is broken at steady state, its path may first get worse, as after an inverse response.
        Unless the twin `is_exact`, so may those of all other limits but of a higher priority.
        """
        outlook, limits = self._outlook, self._outlook.linearizer
        scale = limits.scale
        wish = (aim - self._inputs) / scale
        direct = Plan(np.clip(wish, *self._box), Shortened.NOT)
        if (path := outlook.path(self._inputs)) is None:
            return direct
        before = outlook.excess(self._inputs, path)
        broken = np.where(limits.is_equality, np.abs(before[-1]), before[-1]) - outlook.band
        gives_way = broken > 0 if is_exact else limits.rank >= limits.rank[broken > 0].min(initial=np.inf)
        distance = np.nanmax(broken * outlook.per_length, initial=0.0)
        self._slack = gives_way * _GIVING_WAY * distance / outlook.per_length
        by_u, by_y = self._lagrangian.constraint_slopes(outlook.target._replace(u=self._inputs, y=path[-1]))
        self._slopes = by_y @ outlook.responses() + by_u
        if not (np.isfinite(self._slopes).all() and np.isfinite(before).all()):
            return direct
        longest, missed, corrections = float(np.abs(wish).max()), 0.0 * before, 0
        step = self._nearest(wish, longest, before, missed, at_aim)
        for _ in range(MOST_TRIALS):
            inputs = self._inputs + step * scale
            if (path := outlook.path(inputs)) is not None:
                linear, found = before + self._slopes.dot(step), outlook.excess(inputs, path)
                if outlook.is_within(found - self._slack, before, linear + missed - self._slack)[
                    outlook.has_path
                ].all():
                    return Plan(step, Shortened.PATH, path[-1])
                if corrections < MOST_CORRECTIONS and np.isfinite(found).all():
                    missed, corrections = found - linear, corrections + 1
                    corrected = self._nearest(wish, longest, before, missed, at_aim)
                    if length(corrected - step) < length(step) / 2:
                        step = corrected
                        continue
            longest, missed, corrections = float(np.abs(step).max()) / 2, 0.0 * before, 0
            if longest < SHORTEST / 16:
                break
            step = self._nearest(wish, longest, before, missed, at_aim)
        return Plan(np.clip(0.0, *self._box), Shortened.PATH)

    def _nearest(self, wish: Array, longest: float, before: Array, missed: Array, at_aim: Array) -> Array:
        """Solve the QP. It may back off from a limit for a while, which the objective alone would never pay for."""
        outlook, slopes, limits = self._outlook, self._slopes, self._outlook.linearizer
        lengths = np.maximum(np.sqrt(np.vecdot(slopes, slopes)), 1e-9 / outlook.per_length)
        rows = slopes / lengths[..., None]

        # No steady state on the way may be worse than both its ends.
        level = before[-1] + missed[-1]
        upper = (np.maximum(np.maximum(at_aim, 0.0), before[-1]) - level) / lengths[-1]
        lower = np.where(limits.is_equality, (np.minimum(at_aim, before[-1]) - level) / lengths[-1], -np.inf)
        low, high = self._box
        region = Region(
            rows[-1],
            np.concatenate((np.clip(-longest, low, high), lower)),
            np.concatenate((np.clip(longest, low, high), upper)),
            limits.rank,
        )
        # On the way a limit may rise into its band, and no further beyond it than it is anyway.
        ceiling = np.maximum(np.maximum(PLANNED * outlook.band, at_aim), before[:-1])
        room = (ceiling + self._slack - before[:-1] - missed[:-1]) / lengths[:-1]
        binds = (np.abs(rows[:-1]).sum(axis=2) * longest > room) & outlook.has_path
        ranks = np.broadcast_to(limits.rank, binds.shape)
        region = region.with_rows(rows[:-1][binds], room[binds], ranks[binds])
        priced = rows[-1][self._lagrangian.multipliers != 0]
        metric = np.eye(len(wish)) + _BACKING_OFF * priced.T.dot(priced)
        return project(metric, -metric.dot(wish), region).z
