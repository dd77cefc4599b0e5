"""What the samples of the model's error add up to: y = (I + B) (model(u + δ(u)) + b(u)). docs/learning.md says why."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ofo_cosim.control.auto.learning.process import ErrorProcess, Samples
from ofo_cosim.control.compiled import Array

_PRICE_ERROR = 0.3  # the likely error of a limit's price
_LEAST_FREE = 0.1  # of the Lagrangian's reach: what the outputs that are not held need, to carry its error


class Errors(NamedTuple):
    """Samples × outputs, with each output in units of its reach. Positions and motions have one more axis."""

    positions: Array
    motions: Array
    times: Array
    errors: Array  # NaN if there was no reading
    variances: Array
    outputs: Array  # the model's
    upsets: Array  # one for each sample, as in `Samples`


class Local(NamedTuple):
    """The correction around one point, for scaled inputs."""

    lean: Array  # ∂δ/∂u
    slopes: Array  # ∂b/∂u
    hessians: Array  # of each output's error
    coupling: Array  # B

    def gain(self, model_gain: Array) -> Array:
        gain = model_gain + model_gain.dot(self.lean) + self.slopes
        return gain + self.coupling.dot(gain)

    def curvature(self, prices: Array, of_model: Callable[[Array], Array]) -> Array:
        """Return Σ (∂L/∂yᵢ) ∇²yᵢ. `of_model` gives that sum for the model."""
        prices, factors = prices + prices.dot(self.coupling), np.eye(len(self.lean)) + self.lean
        return factors.T.dot(of_model(prices)).dot(factors) + np.tensordot(prices, self.hessians, 1)


class Correction:
    """Each output's error has its process. So has the Lagrangian's, since the outputs' errors often cancel in it,
    and what is left decides the optimum. The outputs' errors are adjusted to add up to that one.

    Positions are scaled inputs, and outputs are in the user's units.
    """

    def __init__(self, inputs: int, outputs: int) -> None:
        self._processes = [ErrorProcess(inputs) for _ in range(outputs + 1)]  # the last is the Lagrangian's
        self._reach, self.worth = np.zeros(outputs), 0.0  # the latter is the Lagrangian's reach
        self._mixing = np.eye(outputs, outputs + 1)  # from the processes to the outputs, in reaches
        self._coupling = np.zeros((outputs, outputs))
        self._sharing, self._unshared = np.zeros((inputs, outputs)), np.eye(outputs)
        self._held_gain = np.zeros((outputs, inputs))  # of the Lagrangian's regressors

    def fit(
        self, samples: Errors, reach: Array, prices: Array, is_held: Array, gain: Array, sharing: Array
    ) -> None:
        """Take all samples, ∂L/∂y, the model's scaled gain, and the share of an error that the twin's inputs take."""
        self._reach, self._sharing = reach.copy(), sharing
        self._unshared = np.eye(len(reach)) - gain.dot(sharing)
        for index, weights in enumerate(np.eye(len(reach))):
            self._update(index, samples, weights, samples.outputs[:, :0])

        worth = np.abs(prices).dot(reach)
        if not worth:
            return
        free = np.abs(prices).dot(reach * ~is_held) / worth
        carries = ~is_held if free >= _LEAST_FREE else np.ones(len(reach), dtype=bool)
        doubts = _PRICE_ERROR * np.abs(prices) * reach / worth * ~carries
        # The outputs' errors cancel at the model's own prices. The plant's differ by a multiple of the held outputs.
        weights = (prices + prices.dot(self._coupling) * (doubts > 0)) * reach / worth
        outputs, position = np.zeros_like(samples.outputs), samples.positions[-1, np.abs(weights).argmax()]
        for index in np.flatnonzero(doubts):
            learnt = self._processes[index].values(samples.positions[:, index])
            learnt += samples.outputs[:, index]  # the plant's output, without its noise
            outputs[:, index] = np.nan_to_num(learnt - np.median(learnt[~np.isnan(learnt)]))
        if not self._update(-1, samples, weights, outputs * doubts):
            return
        spreads = np.array([np.trace(each.covariance(position)) for each in self._processes[:-1]])
        shares = weights * np.abs(spreads) * carries
        shares /= weights.dot(shares) or 1.0
        self.worth = worth
        self._mixing = np.column_stack((np.eye(len(reach)) - np.outer(shares, weights), shares))
        per_reach = np.divide(doubts, reach, where=doubts > 0, out=0 * doubts)
        self._coupling = np.outer(shares * reach, self._processes[-1].coefficients * per_reach)
        self._held_gain = self.at(position).gain(gain) * per_reach[:, None]

    def change(self, start: Array, end: Array, answer: Array) -> Array:
        """Return what it adds to the model's `answer` to a move."""
        changes = [np.diff(process.values(np.array((start, end))))[0] for process in self._processes]
        bias = self._unshared.dot(self._mixing.dot(changes) * self._reach)
        return bias + self._coupling.dot(answer + bias)

    def at(self, position: Array) -> Local:
        slopes, hessians = zip(*(process.slope(position) for process in self._processes), strict=True)
        mixing = self._mixing * self._reach[:, None]
        gain = mixing.dot(slopes)
        return Local(
            self._sharing.dot(gain), self._unshared.dot(gain), np.tensordot(mixing, hessians, 1), self._coupling
        )

    def covariances(self, position: Array) -> Array:
        """Return that of each row of the gain."""
        covariances = np.array([process.covariance(position) for process in self._processes[:-1]])
        return covariances * self._reach[:, None, None] ** 2

    def doubt(self, position: Array) -> Array:
        """Return the covariance of the Lagrangian's gradient."""
        return self._processes[-1].covariance(position, self._held_gain) * self.worth**2

    def lesson(self, position: Array, offset: Array, count: float) -> Array:
        """Return by how much that gradient is likely to be revised, by `count` samples at `offset` from here."""
        return self._processes[-1].lesson(position, offset, count, self._held_gain) * self.worth

    def _update(self, index: int, samples: Errors, weights: Array, regressors: Array) -> bool:
        """Give a process the samples of this sum of the outputs' errors. False if the last one lacks a reading."""
        used, row = np.flatnonzero(weights), np.abs(weights).argmax()
        sums = samples.errors[:, used].dot(weights[used])
        if math.isnan(sums[-1]):
            return False
        kept = ~np.isnan(sums)
        self._processes[index].update(
            Samples(
                samples.positions[kept, row],
                samples.motions[kept, row],
                regressors[kept],
                samples.times[kept],
                sums[kept],
                samples.variances[kept][:, used].dot(weights[used] ** 2),
                samples.upsets[kept],
            )
        )
        return True
