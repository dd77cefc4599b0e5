"""What learning adds to each step of the target: a bound on it, the prices for the next sample, and a probe."""

import math
from collections.abc import Callable

import numpy as np

from ofo_cosim.control.auto.descent import Step
from ofo_cosim.control.auto.lagrangian import Lagrangian
from ofo_cosim.control.auto.learning.correction import PINNED, Prices
from ofo_cosim.control.auto.learning.learner import Learner
from ofo_cosim.control.auto.learning.probing import Landscape, Prober
from ofo_cosim.control.compiled import Array, largest
from ofo_cosim.control.linearization import Linearizer, Point
from ofo_cosim.control.qp import Region

_FIRST = 2.0  # probes: the first radius
_POOR, _GOOD = 0.1, 0.5  # shares of the promised improvement


class Explorer:
    """What is learnt is checked only by the next sample. Until then all moves share one trust region, which only
    measured results resize.

    Attributes
    ----------
    allowance
        What is left of that region, in scaled inputs. Until the second sample, the model alone is trusted.
    """

    def __init__(self, linearizer: Linearizer, lagrangian: Lagrangian) -> None:
        self._limits, self._lagrangian = linearizer, lagrangian
        self._probe = linearizer.probe / linearizer.scale
        self._prober = Prober(self._probe)
        self._radius, self.allowance = _FIRST * largest(self._probe), math.inf
        self._start: Point | None = None
        self._promised = self._used = 0.0

    def renew(self, target: Point) -> None:
        """Take the target and its outputs at a sample."""
        start, self._start, least = self._start, target, largest(self._probe)
        if start and self._used > least / 2 and self._promised > 0:
            before, after = (self._lagrangian.merit(u, y, target.signals) for u, y, *_ in (start, target))
            share = (before.lagrangian - after.lagrangian) / self._promised
            if share > _GOOD:
                self._radius = max(self._radius, 2 * min(self._used, self._radius))
            elif not share > _POOR:
                self._radius = max(min(self._used, self._radius) / 2, least)
        self.allowance, self._promised, self._used = self._radius if start else math.inf, 0.0, 0.0

    def spend(self, move: Array, promised: float) -> None:
        self.allowance, self._used = self.allowance - largest(move), self._used + largest(move)
        self._promised += promised

    def survey(
        self,
        learner: Learner,
        target: Point,
        step: Step,
        made: Array,
        room: Region,
        distances: Array,
        has_twin: bool,
    ) -> Landscape:
        """Return the landscape around a target that has moved by `made`, and give the learner its prices."""
        limits, here = self._limits, step.here
        slopes = self._lagrangian.constraint_slopes(target)[1]
        first = len(here.units) - len(slopes)
        covariances = learner.correction.covariances(target.u / limits.scale + made)
        doubts = np.tensordot(np.square(slopes * here.units[first:, None]), covariances, 1)
        landscape = Landscape(step.hessian, here.gradient + step.hessian.dot(made), room, doubts)
        if step.expected.is_defined:
            # The step's own box may be too small to reach a limit, and then its multipliers say nothing.
            scaled = landscape.solve(0.0, (-self._probe, self._probe)).multipliers
            multipliers = limits.multipliers(here, scaled)[first:]
            prices = step.expected.output_prices + (multipliers - self._lagrangian.multipliers).dot(slopes)
            is_near = (multipliers != 0) | (room.upper[len(made) :] < PINNED)
            is_set = (distances < PINNED) & ~slopes.any(axis=0)
            learner.prices = Prices(
                prices,
                np.vstack((slopes[is_near], np.eye(len(prices))[is_set])),
                np.append(multipliers[is_near], prices[is_set]),
                landscape.bend(multipliers != 0) if has_twin else math.inf,
            )
        return landscape

    def probe(
        self,
        learner: Learner,
        landscape: Landscape,
        target: Point,
        made: Array,
        is_exact: bool,
        excess: Callable[[Array], Array | None],
    ) -> Array:
        """Return the scaled probe. `excess` gives the landscape's rows at some inputs, or None if the model fails."""
        scale, longest = self._limits.scale, largest(self._probe)
        if learner.has_sampled:
            # A long move is its own probe. A twin that has matched every reading of one needs none.
            if largest(made) >= longest or (is_exact and learner.travel > longest):
                self._prober.cancel()
            else:
                self._prober.choose(landscape, learner.correction, target.u / scale + made)
            if not is_exact and math.isfinite(self.allowance):
                self._prober.guard(landscape, made)
        return self._prober.place(
            landscape, lambda offset: excess(target.u + (made + offset) * scale), learner.fading
        )
