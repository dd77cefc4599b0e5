"""Fitting the correction to each new sample, and following it along the way."""

import math
from collections import deque

import numpy as np

from ofo_cosim.control.auto.learning.correction import Correction, Errors, Local, Prices
from ofo_cosim.control.auto.learning.sampling import Sample, Sampler
from ofo_cosim.control.auto.models import OLDEST, GainModel, TwinModel, entries_at
from ofo_cosim.control.compiled import Array, largest
from ofo_cosim.control.linearization import Linearizer
from ofo_cosim.control.move import Reading

_DOUBTED = 3.0  # standard deviations of the learnt gain
_MOST_SAMPLES = 120


class Learner:
    """Learns the error of the model's steady state.

    Attributes
    ----------
    has_sampled
        Whether the last reading ended a sample. The inputs should then move on.
    local, prices
        At the last target. The tuning sets the prices.
    fading
        The share of a move's effect that each interval's readings leave unknown.
    travel
        Of the scaled inputs, in all.
    """

    def __init__(self, linearizer: Linearizer, inputs: Array, gain: Array) -> None:
        self._scale, (p, n) = linearizer.scale, gain.shape
        self._gain, self._position = gain * self._scale, inputs / self._scale  # the gain is the model's
        self._sampler = Sampler(linearizer, self._position, self._gain)
        self._samples: deque[Sample] = deque(maxlen=_MOST_SAMPLES)
        self.correction = Correction(n, p)
        self.local: Local = self.correction.at(self._position)
        self.prices = Prices(np.zeros(p), np.zeros((0, p)), np.zeros(0), math.inf)
        self._total: Array = np.zeros(p)  # of the correction's changes along the way
        self._delivered = deque([self._total], OLDEST)
        self.has_sampled, self.fading, self.travel = False, 0.0, 0.0

    def follow(self, inputs: Array, time_constant: float) -> Array:
        """Take the last interval's inputs, and return what the correction has added to the outputs in it."""
        before, self._total = self._delivered[0], self.steady(inputs)
        decay = math.exp(-1 / time_constant) if time_constant else 0.0
        self._delivered.appendleft(self._total + decay * (before - self._total))
        self.travel += largest(inputs / self._scale - self._position)
        self._position = inputs / self._scale
        return self._delivered[0] - before

    def doubt(self, inputs: Array) -> Array:
        """Return by how much each output's answer to a move to `inputs` is uncertain. That is no sign of a lag."""
        move = inputs / self._scale - self._position
        return _DOUBTED * np.sqrt(
            np.abs(self.correction.covariances(self._position + move / 2).dot(move).dot(move))
        )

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
        self, reading: Reading, model: GainModel | TwinModel, time_constant: float, distances: Array
    ) -> None:
        """Take the new readings, with NaN for the others, and each output's distance from being held."""
        self.fading = math.exp(-1 / max(time_constant + reading.ages.max(initial=0.0), 1e-3))
        sample = self._sampler.observe(reading, self._position, model, time_constant, distances)
        self.has_sampled = sample is not None
        # A sample that brings no news is dropped, so that nothing is forgotten for it.
        if sample and (not self.correction.worth or self._sampler.is_news(sample, self._samples[-1])):
            self._samples.append(sample)
            self._fit(model, distances)

    def _fit(self, model: GainModel | TwinModel, distances: Array) -> None:
        """Each error is split into the twin's offsets that would have matched the held outputs, and a bias.

        Both are smooth in the inputs, even where the gain is not. The former then count by the present gain.
        """
        columns = map(np.array, zip(*self._samples, strict=True))
        positions, motions, offsets, values, errors, variances, gains, times, upsets = columns
        reach = self._sampler.reach
        sharings = model.sharing(gains * reach[:, None], distances)
        errors = errors + np.vecdot(offsets - model.applied, gains)
        shifts = np.vecdot(sharings, np.nan_to_num(errors * reach)[:, None])
        errors = errors + np.vecdot(gains[-1] - gains, shifts[:, None])
        samples = Errors(positions, motions, times, values, errors, variances, upsets)
        self.correction.fit(samples, reach, self.prices, gains[-1] * reach[:, None], sharings[-1])
