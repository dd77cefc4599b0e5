"""What the samples of the model's error add up to: y = (I + B) (model(u + δ(u)) + b(u)). docs/learning.md says why."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ofo_cosim.control.auto.learning.process import ErrorProcess, Samples
from ofo_cosim.control.compiled import Array

_ERROR = 0.3  # the likely one of a pin's price, and of its gain
_OF_BEND = 0.1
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


class Prices(NamedTuple):
    """Those of the outputs at the target."""

    outputs: Array  # ∂L/∂y
    pins: Array  # a row for each active limit and each setpoint: its part of ∂L/∂y
    bend: float = math.inf  # a twin's curvature along the pins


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
        self._blind = np.zeros((outputs, inputs, inputs))
        self._pin_gain = np.zeros((0, inputs))  # of the Lagrangian's regressors

    def fit(self, samples: Errors, reach: Array, prices: Prices, gain: Array, sharing: Array) -> None:
        """Take all samples, the model's scaled gain, and the share of an error that the twin's inputs take."""
        self._reach, self._sharing = reach.copy(), sharing
        self._unshared = np.eye(len(reach)) - gain.dot(sharing)
        # The loop keeps pinned outputs constant. So the samples would fit a plant with no gain across their limits.
        normals = prices.pins.dot(gain)
        lengths = np.sqrt(np.vecdot(normals, normals))
        pins = (prices.pins * reach)[lengths > 0]
        normals = normals[lengths > 0] / lengths[lengths > 0, None]
        is_pinned, whole = pins.any(axis=0), np.eye(gain.shape[1])
        along = whole - np.linalg.pinv(normals).dot(normals)
        self._blind = np.multiply.outer(is_pinned, whole - along)
        values = samples.outputs + samples.errors
        away = _unusual(values[:, is_pinned], pins[:, is_pinned] / lengths[lengths > 0, None])
        doubted = samples.variances + np.outer(_ERROR**2 * np.vecdot(away, away), is_pinned)
        for index, weights in enumerate(np.eye(len(reach))):
            view = along if is_pinned[index] else whole
            self._update(index, samples._replace(variances=doubted), weights, away[:, :0], view)
        if worth := np.abs(prices.outputs).dot(reach):
            self._fit_lagrangian(samples, prices.outputs * reach / worth, pins / worth, along, worth, gain, _OF_BEND * prices.bend / worth)

    def _fit_lagrangian(
        self, samples: Errors, weights: Array, pins: Array, along: Array, worth: float, gain: Array, size: float
    ) -> None:
        """The outputs' errors cancel at the model's own prices. The plant's differ by a multiple of the pins."""
        reach, is_pinned = self._reach, pins.any(axis=0)
        per_reach = np.divide(1.0, reach, where=reach > 0, out=0 * reach)
        carries = ~is_pinned
        if np.abs(weights).dot(carries) < _LEAST_FREE:
            carries, pins = np.ones(len(reach), dtype=bool), pins[:0]
        weights = weights + (weights * per_reach).dot(self._coupling) * reach * pins.any(axis=0)
        values = samples.outputs[:, is_pinned]  # the plant's, without their noise
        for column, index in enumerate(np.flatnonzero(is_pinned)):
            values[:, column] += self._processes[index].values(samples.positions[:, index])
        if not self._update(-1, samples, weights, _unusual(values, _ERROR * pins[:, is_pinned]), along, size):
            return
        position = samples.positions[-1, np.abs(weights).argmax()]
        spreads = np.array([np.trace(each.covariance(position)) for each in self._processes[:-1]])
        shares = weights * np.abs(spreads) * carries
        shares /= weights.dot(shares) or 1.0
        self.worth, regressors = worth, _ERROR * pins * per_reach
        self._mixing = np.column_stack((np.eye(len(reach)) - np.outer(shares, weights), shares))
        self._coupling = np.outer(shares * reach, self._processes[-1].coefficients.dot(regressors))
        self._pin_gain = regressors.dot(self.at(position).gain(gain))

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
        return self._processes[-1].covariance(position, self._pin_gain) * self.worth**2

    def lesson(self, position: Array, offset: Array, count: float) -> Array:
        """Return by how much that gradient is likely to be revised, by `count` samples at `offset` from here."""
        return self._processes[-1].lesson(position, offset, count, self._pin_gain) * self.worth

    def _update(self, index: int, samples: Errors, weights: Array, regressors: Array, view: Array, size: float = math.inf) -> bool:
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
            ),
            view,
            size,
        )
        return True


def _unusual(values: Array, rows: Array) -> Array:
    """Return how far these sums of each sample's values are from their median, or 0 where a reading is missing."""
    sums = values.dot(rows.T)
    usual = [np.median(column[~np.isnan(column)]) if np.isfinite(column).any() else 0.0 for column in sums.T]
    return np.nan_to_num(sums - usual)
