"""The model's error in one output, as a Gaussian process over the scaled inputs, on top of a drifting offset."""

import math
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from ofo_cosim.control.compiled import Array

# The likely error of the model in what a move has yet to bring: the least, and the share of the error's size.
_TRANSIENT, _SLOW = 0.03, 0.5
_UNSTEADY = 0.3  # by how much the coefficient of a regressor varies from sample to sample
_OFFSET = 1.0  # its standard deviation: as good as unknown
_DRIFT_TIME = 30.0  # periods in which a smooth drift may turn
_KEPT = 0.5  # the correlation of the error before and after a change of the plant
_JUMP = 0.3  # the likely move of the offset in such a change
_UPSET = 3.0  # that in a disturbance, over what is known of it
_REVIEWED = 4  # samples: a change before an older one is no longer in question
_CHANGE_ODDS = 5.0  # the logarithm of the odds against such a change at any one sample
_SEARCH_ROUNDS = 3


class Samples(NamedTuple):
    """One row for each sample."""

    positions: Array
    motions: Array  # what the inputs had lately moved by: the error has a part that is linear in this
    regressors: Array  # and one that is linear in these, with coefficients of a likely size of 1; 0 as a rule
    times: Array
    errors: Array
    variances: Array
    upsets: Array  # by how much disturbances are known to have moved the offset, in all


class Shape(NamedTuple):
    """The logarithms of the process's parameters. Errors count in units of the output's reach."""

    size: float = math.log(0.3)  # of the error
    length: float = math.log(0.7)  # of the inputs' ranges: over which its slope changes
    drift: float = math.log(1e-5)  # of the offset, in one period
    noise: float = math.log(1e-5)  # beyond what is stated


_DRIFTING = math.log(3e-3)  # the drift of the search's second start
_STRIDES = Shape(1.0, 0.4, 1.5, 1.5)  # of the search
_DOUBTS = Shape(1.5, 0.5, 4.0, 4.0)  # how far each may well be from its default
_LEAST = Shape(math.log(1e-4), math.log(0.25), math.log(1e-7), math.log(1e-7))
_MOST = Shape(0.0, math.inf, 0.0, 0.0)


class ErrorProcess:
    """Its parameters are those that make the samples most likely. So a drift is told from a slope by the data."""

    def __init__(self, inputs: int) -> None:
        self._samples = Samples(np.zeros((0, inputs)), *np.zeros((2, 0, 0)), *np.zeros((4, 0)))
        self._changes = np.zeros(0)  # 1 for each sample before which the plant seems to have changed
        self._eras = self._jumps = np.zeros(0)  # at each sample: the changes so far, and their variance
        self._shape = self._usual = Shape()
        self.view, self._across = np.eye(inputs), np.zeros(inputs)
        self._weights, self._factor = np.zeros(0), np.zeros((0, 0))

    def update(self, samples: Samples, view: Array, size: float = math.inf) -> None:
        """Take the samples so far, of which the last is new. `size` is the error's likely one, if it is small.

        The error is learnt only along what `view` projects onto. Its slope across stays as it was, unless regressors
        carry that.
        """
        self._usual = Shape(size=min(max(math.log(size or 1e-300), _LEAST.size), Shape().size))
        if not len(self._weights):
            self._shape = self._usual
        changes = np.isin(samples.times, self._samples.times[self._changes > 0]).astype(float)
        slope = self.slope(samples.positions[-1])[0] * (not samples.regressors.size)
        self._across = slope - slope.dot(view)
        samples = samples._replace(errors=samples.errors - samples.positions.dot(self._across))
        self._samples, self.view = samples, view
        positions, times = samples.positions.dot(view), samples.times - samples.times[0]
        self._squares = np.square(positions[:, None] - positions).sum(axis=2)
        self._transients = samples.motions.dot(samples.motions.T)
        self._regressed = samples.regressors.dot(samples.regressors.T)
        self._regressed += np.diag(_UNSTEADY**2 * np.vecdot(samples.regressors, samples.regressors))
        self._drifts = _drifts(times[:, None], times)

        self._assume(changes)
        # A drift far above the present one leaves no trace in the search's strides, so it has a start of its own.
        drifting = self._usual._replace(size=self._shape.size, drift=_DRIFTING)
        best = min(map(self._search, (self._shape, drifting)), key=lambda fit: fit[0])
        for index in range(len(times) - 1, max(len(times) - 1 - _REVIEWED, 0), -1):
            other = changes.copy()
            other[index] = 1 - other[index]
            self._assume(other)
            if (fit := self._fit(best[1]))[0] < best[0]:
                best, changes = self._search(fit[1]), other
        self._assume(changes)
        _, self._shape, self._weights, self._factor = best

    def _assume(self, changes: Array) -> None:
        upsets = np.diff(self._samples.upsets, prepend=self._samples.upsets[0])
        self._changes, self._jumps = changes, np.cumsum(changes * _JUMP**2 + (_UPSET * upsets) ** 2)
        self._eras = np.cumsum(np.minimum(changes + _UPSET * upsets / _JUMP, 1.0))

    @property
    def coefficients(self) -> Array:
        """Of the regressors."""
        return self._weights.dot(self._samples.regressors)

    def values(self, positions: Array) -> Array:
        """Return the error at each of them, but for its offset and the regressors' part."""
        return self._near(positions[:, None])[0].dot(self._weights) + positions.dot(self._across)

    def slope(self, position: Array) -> tuple[Array, Array]:
        """Return the error's gradient and Hessian."""
        near, away = self._near(position)
        weights, square = near * self._weights, math.exp(2 * self._shape.length)
        hessian = (away.T * weights).dot(away) / square - weights.sum() * self.view
        return weights.dot(away) / square + self._across, hessian / square

    def covariance(self, position: Array, slopes: Array | None = None) -> Array:
        """Return that of the gradient. `slopes` are those of the regressors."""
        size, square = math.exp(2 * self._shape.size), math.exp(2 * self._shape.length)
        prior = size / square * self.view
        if not len(self._weights):
            return prior
        seen = lapack.dtrtrs(self._factor, self._with_gradient(position, slopes), lower=1)[0]
        return prior - seen.T.dot(seen) + (0.0 if slopes is None else slopes.T.dot(slopes))

    def lesson(self, position: Array, offset: Array, count: float, slopes: Array) -> Array:
        """Return by how much the gradient is likely to be revised, by `count` samples at `offset` from here."""
        size, square, drift, noise = np.exp(2 * np.array(self._shape))
        times = self._samples.times - self._samples.times[0]
        then = times[-1] + 1
        shared = self._near(position + offset)[0] + drift * _drifts(then, times)
        shared += _OFFSET**2 + self._jumps
        regressors = slopes.dot(offset)
        shared += self._samples.regressors.dot(regressors)
        both = np.column_stack((self._with_gradient(position, slopes), shared))
        seen = lapack.dtrtrs(self._factor, both, lower=1)[0]
        offset = offset.dot(self.view)
        covariance = size * math.exp(-0.5 * offset.dot(offset) / square) * offset / square
        covariance += regressors.dot(slopes)
        variance = (
            size + _OFFSET**2 + self._jumps[-1] + drift * _drifts(then, then) + regressors.dot(regressors)
        )
        variance -= seen[:, -1].dot(seen[:, -1])
        variance = max(variance, 0.0) + (self._samples.variances[-1] + noise) / count
        variance += _UNSTEADY**2 * regressors.dot(regressors)
        return (covariance - seen[:, -1].dot(seen[:, :-1])) / math.sqrt(variance)

    def _with_gradient(self, position: Array, slopes: Array | None) -> Array:
        """Return the covariance of each sample with the gradient here."""
        near, away = self._near(position)
        shared = away * (near / math.exp(2 * self._shape.length))[:, None]
        return shared if slopes is None else shared + self._samples.regressors.dot(slopes)

    def _near(self, position: Array) -> tuple[Array, Array]:
        """Return the covariance of the error here and now with each sample, and the way to each."""
        away = (self._samples.positions - position).dot(self.view)
        size, square = math.exp(2 * self._shape.size), math.exp(2 * self._shape.length)
        kept = _KEPT ** (self._eras[-1:] - self._eras)
        return size * kept * np.exp(-0.5 * np.vecdot(away, away) / square), away

    def _search(self, shape: Shape) -> tuple[float, Shape, Array, Array]:
        best = self._fit(shape)
        for _ in range(_SEARCH_ROUNDS):
            start = best
            for index, stride in enumerate(_STRIDES):
                for side in (stride, -stride):
                    values = list(best[1])
                    values[index] += side
                    is_allowed = _LEAST[index] - 1e-9 < values[index] < _MOST[index]
                    if is_allowed and (fit := self._fit(Shape(*values)))[0] < best[0]:
                        best = fit
                        break
            if best is start:
                break
        return best

    def _fit(self, shape: Shape) -> tuple[float, Shape, Array, Array]:
        """Return minus the logarithm of the posterior, the shape, K⁻¹e and the Cholesky factor of K."""
        errors, variances, eras = self._samples.errors, self._samples.variances, self._eras
        size, square, drift, noise = np.exp(2 * np.array(shape))
        covariance = size * np.exp(self._squares * (-0.5 / square))
        if eras[-1]:
            covariance *= _KEPT ** np.abs(eras[:, None] - eras)
            covariance += np.minimum(self._jumps[:, None], self._jumps)
        covariance += (
            _OFFSET**2
            + drift * self._drifts
            + (_TRANSIENT**2 + _SLOW**2 * size) * self._transients
            + self._regressed
        )
        covariance.flat[:: len(errors) + 1] += variances + noise
        factor, failure = lapack.dpotrf(covariance, lower=1)
        if failure:
            return math.inf, shape, 0.0 * errors, np.eye(len(errors))
        weights = lapack.dpotrs(factor, errors - errors[-1], lower=1)[0]
        # A model whose outputs are right is likelier to have the right gains. So the offset is 0 at even odds.
        ones = lapack.dtrtrs(factor, np.ones(len(errors)), lower=1)[0]
        offset, spread = (
            errors[-1] + _OFFSET**2 * weights.sum(),
            max(_OFFSET**2 - _OFFSET**4 * ones.dot(ones), 1e-12),
        )
        odds = _OFFSET * math.exp(-0.5 * offset**2 / spread) / math.sqrt(spread)
        prior = (
            -2 * math.log1p(odds)
            + 2 * _CHANGE_ODDS * self._changes.sum()
            + sum(
                ((x - usual) / doubt) ** 2
                for x, usual, doubt in zip(shape, self._usual, _DOUBTS, strict=True)
            )
        )
        return (
            ((errors - errors[-1]).dot(weights) + prior) / 2 + np.log(factor.diagonal()).sum(),
            shape,
            weights,
            factor,
        )


def _drifts(times: Array, others: Array) -> Array:
    """Return the covariance of a random walk and a smooth drift, each of which goes 1 in one period."""
    return np.minimum(times, others) + _DRIFT_TIME**2 * np.exp(-0.5 * ((times - others) / _DRIFT_TIME) ** 2)
