"""From the readings to samples of the model's error, one whenever the plant has about settled."""

import math
from collections import deque
from typing import NamedTuple

import numpy as np

from ofo_cosim.control.auto.models import HELD, OLDEST, GainModel, TwinModel
from ofo_cosim.control.auto.noise import BAND
from ofo_cosim.control.compiled import Array, length
from ofo_cosim.control.linearization import Linearizer
from ofo_cosim.control.move import Reading

_PERIOD = 4.0  # time constants: the least wait for a sample
_PATIENCE = 3  # periods: the longest
_CALM = 0.005  # of the way from the last sample: what may be yet to come
_UNSETTLED = 0.1  # of what a move has yet to bring: the error of a reading that is taken early
_WEAK = 0.2  # of the strongest direction of the gain: an error is not answered along a weaker one


class Sample(NamedTuple):
    """The weighted means of some readings. Each array has a row for each output, in units of its reach."""

    positions: Array  # the scaled inputs, as far as the plant has followed them
    motions: Array  # what they have yet to bring, through a lag like the model's and through a slower one
    offsets: Array  # the twin's
    values: Array  # NaN if there was no reading
    errors: Array
    variances: Array
    gain: Array  # the model's
    time: float  # in periods
    upset: float  # the distance by which disturbances are known to have moved the errors so far


class Sampler:
    """Averages the readings, each by how little its noise and the recent moves leave in doubt.

    Attributes
    ----------
    reach
        Of each output: the length of its row of the first scaled gain.
    """

    def __init__(self, linearizer: Linearizer, position: Array, gain: Array) -> None:
        p, n = gain.shape
        self._named = np.flatnonzero(linearizer.named_outputs)
        self._noise = np.array([output.noise for output in linearizer.problem.outputs.values()], dtype=float)
        self.reach = np.sqrt(np.vecdot(gain, gain))
        self._lagged, self._sampled_at = np.tile(position, (3, 1)), position
        self._past: deque[Array] = deque(maxlen=OLDEST)  # the position, the motions and the offsets
        self._sums = np.zeros(
            (p, 4 * n + 4)
        )  # the weight, and those weighted, with the value, error and doubt
        self._last: Sample | None = None
        self._time, self._waited, self._periods = 0.0, 0, 0

    def observe(
        self,
        reading: Reading,
        position: Array,
        model: GainModel | TwinModel,
        time_constant: float,
        distances: Array,
    ) -> Sample | None:
        """Take the new readings, with NaN for the others. Return a sample if one is complete."""
        lags = np.array([[time_constant], [max(time_constant, 0.3)], [max(3 * time_constant, 1.0)]])
        self._lagged = position + np.exp(-1 / np.maximum(lags, 1e-3)) * (self._lagged - position)
        motions = (position - self._lagged[1:]) * [[1.0], [0.2]]
        self._past.appendleft(np.concatenate((self._lagged[0], *motions, model.applied)))
        self._add(reading, reading.values - model.outputs(reading.ages)[0])

        self._waited += 1
        period = max(_PERIOD * time_constant + reading.ages.max(initial=0.0), 1.0)
        self._time += 1 / period
        is_due = self._last is None or self._waited >= period
        self._periods += is_due
        noise = (self._noise[self._named] / self.reach[self._named].clip(1e-300)).max(initial=0.0)
        calm = max(_CALM * length(position - self._sampled_at), noise / _UNSETTLED, 1e-6)
        is_complete = self._periods >= (1 if length(motions[0]) <= calm else _PATIENCE)
        if is_due or is_complete:
            self._close(model.steady_gain(), distances < HELD)
        if not is_complete:
            return None
        self._periods, self._sampled_at = 0, position
        return self._last

    def is_news(self, sample: Sample, last: Sample) -> bool:
        """Tell whether a sample differs from the last, or has noise of its own."""
        changes = np.column_stack(
            (sample.positions - last.positions, sample.offsets - last.offsets, sample.errors - last.errors)
        )
        return bool(self._noise.any() or not (np.abs(changes[self._named]) < 1e-6).all())

    def _add(self, reading: Reading, errors: Array) -> None:
        n = len(self._sampled_at)
        for index in self._named[~np.isnan(errors[self._named])]:
            state = self._past[min(int(reading.ages[index] + 1e-9), len(self._past) - 1)]
            # An output that the model gives no gain has the scale of what it does.
            reach = self.reach[index] = self.reach[index] or abs(errors[index]) or 1.0
            doubt = _UNSETTLED * length(state[n : 2 * n])
            weight = 1 / (doubt**2 + (self._noise[index] / reach) ** 2 + 1e-14)
            row = [1.0, *state, reading.values[index] / reach, errors[index] / reach, doubt]
            self._sums[index] += weight * np.array(row)

    def _close(self, gain: Array, is_held: Array) -> None:
        """End a period. One after which the inputs are still moving serves only to notice a disturbance."""
        with np.errstate(invalid="ignore", divide="ignore"):
            means, variances = self._sums[:, 1:] / self._sums[:, :1], 1 / self._sums[:, 0]
        n, (values, errors, doubts) = gain.shape[1], means[:, -3:].T
        # What is linear in the motion is the process's matter, so only a part of the doubt is left.
        variances = np.maximum(variances - 0.99 * doubts**2, 0.01 * doubts**2)
        gain = gain / np.where(self.reach, self.reach, 1.0)[:, None]
        positions, motions, offsets = np.split(means[:, :-3], (n, 3 * n), axis=1)
        sample = Sample(positions, motions, offsets, values, errors, variances, gain, self._time, 0.0)
        if last := self._last:
            sample = sample._replace(upset=last.upset + _upset(sample, last, is_held))
        self._last, self._sums[:], self._waited = sample, 0.0, 0


def _upset(sample: Sample, last: Sample, is_held: Array) -> float:
    """Return the distance by which the held outputs' errors have changed beyond what planned moves explain.

    The loop answers a disturbance with a move. To the samples alone, that looks as if the move had made the error.
    """
    errors = sample.errors - last.errors + np.vecdot(sample.offsets - last.offsets, sample.gain)
    rows = is_held & ~np.isnan(errors)
    if not rows.any():
        return 0.0
    answer = -np.linalg.lstsq(sample.gain[rows], errors[rows], _WEAK)[0]
    planned = (sample.positions - last.positions)[rows].mean(axis=0) - answer
    explained = length(planned) + length(last.motions[rows].mean(axis=0))
    noise = BAND * math.sqrt((sample.variances + last.variances)[rows].sum())
    return max(length(errors[rows]) - explained - noise, 0.0)
