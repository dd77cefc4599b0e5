"""Sampling the model's error whenever the plant has about settled, and following the correction along the way."""

import math
from collections import deque
from typing import NamedTuple

import numpy as np

from ofo_cosim.control.auto.learning.correction import Correction, Errors, Local, Prices
from ofo_cosim.control.auto.models import HELD, OLDEST, GainModel, TwinModel, entries_at
from ofo_cosim.control.auto.noise import BAND
from ofo_cosim.control.compiled import Array, largest, length
from ofo_cosim.control.linearization import Linearizer
from ofo_cosim.control.move import Reading

_MOST_SAMPLES = 120
_SETTLING = 4.0  # time constants between two samples
_CALM, _PATIENCE = 0.005, 3
_RESTLESS = 4.0
_UNSETTLED = 0.1  # of what a move has yet to bring: the error of a reading that is taken early
_WEAK = 0.2  # of the strongest direction of the gain: an error is not answered along a weaker one


class _Sample(NamedTuple):
    """The weighted means of the readings since the last sample. Each array has a row for each output."""

    time: Array
    states: Array  # the position, the motion, and the twin's offsets
    values: Array  # in units of the output's reach; NaN if there was no reading
    errors: Array  # the same
    variances: Array
    gain: Array  # the model's, in reaches
    upset: float = 0.0  # the distance by which disturbances are known to have moved the errors, in all


class Learner:
    """Learns the error of the model's steady state.

    Attributes
    ----------
    has_sampled
        Whether the last reading ended a sample. The inputs should then move on.
    local
        The correction around the last target.
    prices
        ∂L/∂y there. The tuning sets them.
    """

    def __init__(self, linearizer: Linearizer, inputs: Array, gain: Array) -> None:
        self._scale, (p, n) = linearizer.scale, gain.shape
        self._named = np.flatnonzero(linearizer.named_outputs)
        self._noise = np.array([output.noise for output in linearizer.problem.outputs.values()], dtype=float)
        self._gain = gain * self._scale  # the model's
        self._reach = np.sqrt(np.square(self._gain).sum(axis=1))
        self._position = self._sampled_at = inputs / self._scale
        self.correction = Correction(n, p)
        self.local: Local = self.correction.at(self._position)
        self._lagged = np.tile(self._position, (3, 1))
        self._past: deque[Array] = deque(maxlen=OLDEST)  # states
        self._total: Array = np.zeros(p)  # of the correction's changes along the way
        self.prices = Prices(np.zeros(p), np.zeros((0, p)))
        self._delivered = deque([self._total], OLDEST)
        self._sums = np.zeros((p, 4 * n + 4))  # weight, and the weighted state, value, error and doubt
        self._weights = np.zeros(p)  # of the last readings
        self._samples: deque[_Sample] = deque(maxlen=_MOST_SAMPLES)
        self._waited, self.has_sampled, self.fading, self.travel = 0, False, 0.0, 0.0

    def follow(self, inputs: Array, time_constant: float) -> Array:
        """Take the last interval's inputs, and return what the correction has added to the outputs in it."""
        before, self._total = self._delivered[0], self.steady(inputs)
        decay = math.exp(-1 / time_constant) if time_constant else 0.0
        self._delivered.appendleft(self._total + decay * (before - self._total))
        self.travel += largest(inputs / self._scale - self._position)
        self._position = inputs / self._scale
        return self._delivered[0] - before

    def delivered(self, ages: Array) -> Array:
        """Return what the correction had added to each output by the time of its reading."""
        return entries_at(self._delivered, ages)

    def steady(self, inputs: Array) -> Array:
        """Return what the correction adds at steady state."""
        end = inputs / self._scale
        move = end - self._position
        answer = self._gain.dot(move + self.local.lean.dot(move))
        return self._total + self.correction.change(self._position, end, answer)

    def aim(self, target: Array) -> Local:
        self.local = self.correction.at(target / self._scale)
        return self.local

    def correct(self, gain: Array) -> Array:
        """Return the plant's gain at the target, for the model's."""
        self._gain = gain * self._scale
        return self.local.gain(self._gain) / self._scale

    def observe(
        self,
        reading: Reading,
        model: GainModel | TwinModel,
        time_constant: float,
        distances: Array,
    ) -> None:
        """Take the new readings, with NaN for the others, and each output's distance from being held."""
        (values, ages), n = reading, len(self._scale)
        errors = values - model.outputs(ages)[0]
        lags = np.array([[time_constant], [max(time_constant, 0.3)], [max(3 * time_constant, 1.0)]])
        self._lagged = self._position + np.exp(-1 / np.maximum(lags, 1e-3)) * (self._lagged - self._position)
        motions = (self._position - self._lagged[1:]) * [[1.0], [0.2]]
        self._past.appendleft(np.concatenate((self._lagged[0], *motions, model.applied)))
        for index in self._named[~np.isnan(errors[self._named])]:
            state = self._past[min(int(ages[index] + 1e-9), len(self._past) - 1)]
            # An output that the model gives no gain has the scale of what it does.
            reach = self._reach[index] = self._reach[index] or abs(errors[index]) or 1.0
            doubt = _UNSETTLED * length(state[n : 2 * n])
            weight = 1 / (doubt**2 + (self._noise[index] / reach) ** 2 + 1e-14)
            row = [1.0, *state, values[index] / reach, errors[index] / reach, doubt]
            if weight * _RESTLESS < self._weights[index]:  # the plant may have changed since those readings
                self._sums[index] = 0.0
            self._weights[index] = weight
            self._sums[index] += weight * np.array(row)
        self._waited += 1
        self.fading = math.exp(-1 / max(time_constant + ages.max(initial=0.0), 1e-3))
        period = _SETTLING * time_constant + ages.max(initial=0.0)
        self.has_sampled = not self._samples or self._waited >= period * (1 if self._is_calm(motions[0]) else _PATIENCE)
        if self.has_sampled:
            gain = model.steady_gain()
            if self._add_sample(gain, distances < HELD):
                errors_so_far = self._errors(model, distances)
                sharing = model.sharing(gain[None], distances)[0]
                self.correction.fit(errors_so_far, self._reach, self.prices, gain, sharing)
            self._sums[:], self._waited, self._sampled_at = 0.0, 0, self._position

    def _is_calm(self, motion: Array) -> bool:
        """Tell whether little is left of the way from the last sample, or less than the noise would hide."""
        way = self._position - self._sampled_at
        noise = (self._noise[self._named] / self._reach[self._named].clip(1e-300)).max(initial=0.0)
        return length(motion) <= max(_CALM * length(way), noise / _UNSETTLED, 1e-6)

    def _add_sample(self, gain: Array, is_held: Array) -> bool:
        """Return False for a sample that brings no news, so that nothing is forgotten for it."""
        with np.errstate(invalid="ignore", divide="ignore"):
            means, variances = self._sums[:, 1:] / self._sums[:, :1], 1 / self._sums[:, 0]
        states, (values, errors, doubts) = means[:, :-3], means[:, -3:].T
        # What is linear in the motion is the process's matter, so only a part of the doubt is left.
        variances = np.maximum(variances - 0.99 * doubts**2, 0.01 * doubts**2)
        last, reach = self._samples[-1] if self._samples else None, np.where(self._reach, self._reach, 1.0)
        time = last.time + 1 if last else np.array(0)
        sample = _Sample(time, states, values, errors, variances, gain / reach[:, None])
        if last and self.correction.worth and not self._noise.any() and _is_same(sample, last, self._named):
            return False
        self._samples.append(sample._replace(upset=last.upset + _upset(sample, last, is_held)) if last else sample)
        return True

    def _errors(self, model: GainModel | TwinModel, distances: Array) -> Errors:
        """Return the samples' errors for the twin's present `offsets`.

        Each is split into the offsets that would have matched the held outputs, and a bias. Both are smooth in the
        inputs, even where the gain is not. The former then count by the present gain.
        """
        columns = map(np.array, zip(*self._samples, strict=True))
        times, states, values, errors, variances, gains, upsets = columns
        n = len(self._scale)
        errors = errors + np.vecdot(states[..., -n:] - model.applied, gains)
        shifts = np.vecdot(model.sharing(gains * self._reach[:, None], distances), np.nan_to_num(errors * self._reach)[:, None])
        errors = errors + np.vecdot(gains[-1] - gains, shifts[:, None])
        return Errors(states[..., :n], states[..., n:-n], times, errors, variances, values - errors, upsets)


def _upset(sample: _Sample, last: _Sample, is_held: Array) -> float:
    """Return the distance by which the held outputs' errors have changed beyond what the planned move explains.

    The loop answers a disturbance with a move. To the samples alone, that looks as if the move had made the error.
    """
    n, change = sample.gain.shape[1], sample.states - last.states
    errors = sample.errors - last.errors + np.vecdot(change[:, -n:], sample.gain)
    rows = is_held & ~np.isnan(errors)
    if not rows.any():
        return 0.0
    planned = change[rows, :n].mean(axis=0) + np.linalg.lstsq(sample.gain[rows], errors[rows], _WEAK)[0]
    noise = BAND * math.sqrt((sample.variances + last.variances)[rows].sum())
    return max(length(errors[rows]) - length(planned) - noise, 0.0)


def _is_same(sample: _Sample, other: _Sample, rows: Array) -> bool:
    changes = np.column_stack((sample.states - other.states, sample.errors - other.errors))
    return bool((np.abs(changes[rows]) < 1e-6).all())
