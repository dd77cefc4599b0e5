"""What the samples of the model's error add up to: y = (I + B) (model(u + δ(u)) + b(u)). docs/learning.md says why."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ofo_cosim.control.auto.learning.process import ErrorProcess, Samples
from ofo_cosim.control.compiled import Array

PINNED = 0.01  # of the ranges: an output this near to a limit or a setpoint is pinned to it
_ERROR = 0.3  # the likely one of a pin's price, and of its gain
_OF_BEND = 0.1  # the likely error of a twin's Lagrangian, over its curvature along the pins
_LEAST_FREE = 0.1  # of the Lagrangian's reach: what the outputs that are not pinned need, to carry its error


class Errors(NamedTuple):
    """The columns of the samples, as `Sample` describes them."""

    positions: Array
    motions: Array
    times: Array
    values: Array
    errors: Array
    variances: Array
    upsets: Array


class Prices(NamedTuple):
    """The problem at the target. A pin is a sum of outputs that a limit or a setpoint keeps constant."""

    outputs: Array  # ∂L/∂y
    pins: Array  # pins × outputs
    multipliers: Array  # of the pins
    bend: float  # the mean curvature of L along them, if a twin tells it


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

    Attributes
    ----------
    worth
        The Lagrangian's reach: the sum of the outputs', each at its price. 0 until it has a sample.
    """

    def __init__(self, inputs: int, outputs: int) -> None:
        self._processes = [ErrorProcess(inputs) for _ in range(outputs + 1)]  # the last is the Lagrangian's
        self._reach, self.worth = np.zeros(outputs), 0.0
        self._mixing = np.eye(outputs, outputs + 1)  # from the processes to the outputs, in reaches
        self._coupling = np.zeros((outputs, outputs))
        self._sharing, self._unshared = np.zeros((inputs, outputs)), np.eye(outputs)
        self._gain = np.zeros((outputs, inputs))  # the model's
        self._pin_gain = np.zeros((0, inputs))  # of the Lagrangian's regressors

    def fit(self, samples: Errors, reach: Array, prices: Prices, gain: Array, sharing: Array) -> None:
        """Take all samples, the model's scaled gain, and the share of an error that the twin's inputs take.

        Samples that the loop has kept on a pin would fit a plant with no gain across it. So that gain is left as it
        was, and the samples that lie off the pin count less.
        """
        self._reach, self._gain, self._sharing = reach.copy(), gain, sharing
        self._unshared = np.eye(len(reach)) - gain.dot(sharing)
        lengths = np.linalg.norm(prices.pins.dot(gain), axis=1)
        pins = prices.pins[lengths > 0] / lengths[lengths > 0, None]  # each now gives a distance
        away = _unusual(samples.values, pins * reach)
        noise = np.sqrt(np.square(pins * reach).dot(np.nan_to_num(samples.variances[-1], posinf=0.0)))
        is_kept = np.median(np.abs(away), axis=0) < PINNED + noise
        is_pinned, along = pins[is_kept].any(axis=0), _along(pins[is_kept].dot(gain))
        doubts = np.square(away[:, is_kept]).sum(axis=1)
        for index, weights in enumerate(np.eye(len(reach))):
            if own := _sum(samples, weights, away[:, :0], doubts * is_pinned[index]):
                self._processes[index].update(own, along if is_pinned[index] else np.eye(len(along)))
        if worth := np.abs(prices.outputs).dot(reach):
            self._fit_lagrangian(samples, doubts, prices, along, worth)

    def _fit_lagrangian(
        self, samples: Errors, doubts: Array, prices: Prices, along: Array, worth: float
    ) -> None:
        """The outputs' errors cancel at the model's own prices. The plant's differ by a multiple of the pins."""
        reach, size = self._reach, _OF_BEND * prices.bend / worth
        lengths = np.linalg.norm(prices.pins.dot(self._gain), axis=1)
        least = np.divide(
            min(size, 1.0) * (prices.multipliers != 0), lengths, where=lengths > 0, out=0 * lengths
        )
        pins = np.hypot(_ERROR * prices.multipliers / worth, least)[:, None] * prices.pins
        carries = ~pins.any(axis=0)
        if np.abs(prices.outputs).dot(reach * carries) < _LEAST_FREE * worth:
            carries, pins = np.ones(len(reach), dtype=bool), pins[:0]
        else:
            along = _along(pins.dot(self._gain))
        weights = (prices.outputs + prices.outputs.dot(self._coupling) * ~carries) * reach / worth
        values = samples.values - samples.errors
        for index in np.flatnonzero(~carries):  # the plant's, without their noise
            values[:, index] += self._processes[index].values(samples.positions[:, index])
        doubts = doubts * (min(3 * size, 1.0) ** 2 if len(pins) else 1.0)
        if not (own := _sum(samples, weights, _unusual(values, pins * reach), doubts)):
            return
        process, position = self._processes[-1], own.positions[-1]
        process.update(own, along, size)
        spreads = np.array([np.trace(each.covariance(position)) for each in self._processes[:-1]])
        shares = weights * np.abs(spreads) * carries
        shares /= weights.dot(shares) or 1.0
        self.worth = worth
        self._mixing = np.column_stack((np.eye(len(reach)) - np.outer(shares, weights), shares))
        self._coupling = np.outer(shares * reach, process.coefficients.dot(pins))
        self._pin_gain = pins.dot(self.at(position).gain(self._gain))

    def change(self, start: Array, end: Array, answer: Array) -> Array:
        """Return what it adds to the model's `answer` to a move."""
        changes = [np.diff(process.values(np.array((start, end))))[0] for process in self._processes]
        bias = self._unshared.dot(self._mixing.dot(changes) * self._reach)
        return bias + self._coupling.dot(answer + bias)

    def at(self, position: Array) -> Local:
        slopes, hessians = zip(*(process.slope(position) for process in self._processes), strict=True)
        mixing = self._mixing * self._reach[:, None]
        gain, hessian = mixing.dot(slopes), np.tensordot(mixing, hessians, 1)
        return Local(self._sharing.dot(gain), self._unshared.dot(gain), hessian, self._coupling)

    def covariances(self, position: Array) -> Array:
        """Return that of each row of the gain, in the directions in which it is being learnt."""
        covariances = np.array([process.covariance(position) for process in self._processes[:-1]])
        return covariances * self._reach[:, None, None] ** 2

    def deviations(self, position: Array) -> Array:
        """Return the standard deviation of each entry of the gain."""
        across = np.array([1 - process.view.diagonal() for process in self._processes[:-1]])
        variances = self.covariances(position).diagonal(axis1=1, axis2=2)
        return np.sqrt(np.maximum(variances + across * (_ERROR * self._reach[:, None]) ** 2, 0.0))

    def doubt(self, position: Array) -> Array:
        """Return the covariance of the Lagrangian's gradient."""
        return self._processes[-1].covariance(position, self._pin_gain) * self.worth**2

    def lesson(self, position: Array, offset: Array, count: float) -> Array:
        """Return by how much that gradient is likely to be revised, by `count` samples at `offset` from here."""
        return self._processes[-1].lesson(position, offset, count, self._pin_gain) * self.worth


def _sum(samples: Errors, weights: Array, regressors: Array, doubts: Array) -> Samples | None:
    """Return the samples of this sum of the outputs' errors, or None if the last one lacks a reading.

    `doubts` add to their variances.
    """
    used, row = np.flatnonzero(weights), np.abs(weights).argmax()
    sums = samples.errors[:, used].dot(weights[used])
    if math.isnan(sums[-1]):
        return None
    variances = samples.variances[:, used].dot(weights[used] ** 2) + doubts
    columns = samples.positions[:, row], samples.motions[:, row], regressors, samples.times, sums, variances
    return Samples(*(column[~np.isnan(sums)] for column in (*columns, samples.upsets)))


def _along(normals: Array) -> Array:
    """Return the projection onto the moves that keep these rows constant."""
    normals = normals / np.linalg.norm(normals, axis=1, keepdims=True).clip(1e-300)
    return np.eye(normals.shape[1]) - np.linalg.pinv(normals, 1e-9).dot(normals)


def _unusual(values: Array, rows: Array) -> Array:
    """Return how far these sums of each sample's values are from their median, or 0 where a reading is missing."""
    away = np.zeros((len(values), len(rows)))
    for index, row in enumerate(rows):
        sums = values[:, row != 0].dot(row[row != 0])
        if (is_read := ~np.isnan(sums)).any():
            away[is_read, index] = sums[is_read] - np.median(sums[is_read])
    return away
