"""The two kinds of model that the estimator compares the plant with: a twin, and a gain alone.

Inputs and gains are in the user's units, unless they are called scaled.
"""

from collections import deque
from typing import NamedTuple

import numpy as np
from scipy.optimize import least_squares

from ofo_cosim.control.auto.dynamics import Dynamics
from ofo_cosim.control.compiled import Array, largest, length
from ofo_cosim.control.move import Forecast
from ofo_cosim.control.twin import Steady, Twin

OLDEST = 256  # intervals for which a late reading can be placed
BIAS = 0.03  # an output's likely bias, over what the likely offset of the inputs does to it
_INPUT_ERROR = 0.2  # of each input's own effect
_UNKNOWN = 0.8  # of an answer: if the gains before and after a move differ so much, they do not tell it
_MOST_ALIGNING = 25  # runs of the twin
HELD = 0.1  # of the ranges: an output this near to a limit or a setpoint is held
_GAIN_CHANGE = 4.0  # of the smaller gain
_DAMPING = 0.05  # of the strongest direction
_FAR = 0.5  # of the ranges: an output so far from every limit and setpoint has only a bias
# Of an input's range: by how much its offset may change in one interval.
_SMALL_SHIFT, _LARGEST_SHIFT = 1e-3, 0.05
_FELT = 1e-5  # the distance by which a smaller change must move a held output, or it is not made


class Change(NamedTuple):
    """What a model did in one interval."""

    answer: Array  # to the plant's moves
    bend: Array | float  # by how much that is uncertain; infinite if the gains do not tell it
    shift: Array | float  # the change of its steady state that came from its own offsets


class GainModel:
    """A plant that is known by its gain alone, and by a forecast if there is one. Its outputs start at 0."""

    resolution = 1e-9

    def __init__(self, scale: Array, inputs: Array, gain: Array, forecast: Forecast | None) -> None:
        self._scale, self._inputs, self.gain = scale, inputs, gain
        self.applied: Array = 0.0 * scale
        self.lean: Array | None = None
        self._level: Array = np.zeros(len(gain))
        self.reach = np.abs(gain).dot(scale)
        self.confidence = TwinModel.confidence if forecast else 1.0
        self._past = deque([-forecast.settling if forecast else self._level], OLDEST)

    @property
    def scaled_gain(self) -> Array:
        return self.gain * self._scale

    def advance(self, inputs: Array, gain: Array, forecast: Forecast | None) -> Change:
        step = inputs - self._inputs
        bend = (gain - self.gain).dot(step) / 2
        answer = gain.dot(step) - bend
        bend = np.where(np.abs(bend) > _UNKNOWN * np.abs(answer), np.inf, np.hypot(bend, _doubt(gain, step)))
        self._inputs, self.gain, self._level = inputs, gain, self._level + answer
        self._past.appendleft(self._level - forecast.settling if forecast else self._level)
        return Change(answer, bend, 0.0)

    @property
    def time_constant(self) -> float:
        """Of the model's own response, in intervals."""
        return 0.0

    def outputs(self, ages: Array) -> tuple[Array, Array]:
        now = entries_at(self._past, ages)
        return now, now

    def steady(self, inputs: Array) -> Array:
        return self._level + self.gain.dot(inputs - self._inputs)

    def steady_gain(self) -> Array:
        return self.scaled_gain

    def sharing(self, gains: Array, distances: Array) -> Array:
        """It has no offsets to take a share of an error."""
        return 0.0 * gains.mT


class TwinModel:
    """A twin whose inputs are the plant's plus offsets, which keep it in the plant's regime.

    Attributes
    ----------
    offsets
        Those that it is to have from now on, in scaled inputs.
    applied
        Those of the last interval. The inputs' limits may have cut them.
    factors
        What a move of each input does to the plant, over what it does to the twin. None if all are 1.
    lean
        The offsets that come with a scaled move, as far as they have been learnt.
    """

    confidence = 5.0

    def __init__(self, twin: Twin, scale: Array, inputs: Array, limits: tuple[Array, Array]) -> None:
        self.twin, self._scale, self._inputs, self._limits = twin, scale, inputs, limits
        twin.feed = self.fed
        self.resolution = twin.resolution
        self.offsets: Array = np.zeros(len(scale))
        self.factors: Array | None = None
        self.lean: Array | None = None
        self.applied = self.offsets
        self._responses = twin.responses()
        self._dynamics = Dynamics(twin.times, self._responses * scale)
        self._moves, self._shifts, self._leans = np.zeros(
            (3, self._dynamics.memory, len(scale))
        )  # the newest first
        self._travels = deque([0.0], int(self.time_constant) + 2)
        none = np.zeros(len(self._responses[0]))
        self._pending, self._delivered = deque([none], OLDEST), deque([none], OLDEST)  # of the shifts
        self._largest, self.fading = none, self._dynamics.fading
        self.reach = 0.01 * np.abs(self._dynamics.gain).sum(axis=1)

    @property
    def dynamics(self) -> Dynamics:
        """The step responses from the present state."""
        if (responses := self.twin.responses()) is not self._responses:
            self._responses = responses
            self._dynamics.adopt(responses * self._scale)
        return self._dynamics

    @property
    def gain(self) -> Array:
        return self.dynamics.gain / self._scale

    @property
    def time_constant(self) -> float:
        return self._dynamics.time_constant

    def advance(self, inputs: Array) -> None:
        """Note the plant's inputs in the interval through which the twin has followed it."""
        applied = (self.fed(inputs) - inputs) / self._scale
        self.offsets = self.offsets + self._carried(inputs)
        if self.lean is not None:
            self._leans[1:], self._leans[0] = self._leans[:-1], self._carried(inputs)
        for steps, step in (
            (self._moves, (inputs - self._inputs) / self._scale),
            (self._shifts, applied - self.applied),
        ):
            steps[1:], steps[0] = steps[:-1], step
        self._inputs, self.applied = inputs, applied
        self._travels.append(self._travels[-1] + largest(self._moves[0]))

    def change(self) -> Change:
        """Account for the last interval. That is not needed for as long as the twin has matched the plant."""
        dynamics = self.dynamics
        pending, delivered = dynamics.pending(self._shifts)
        self._pending.appendleft(pending)
        answer = dynamics.pending(self._moves)[1]
        more = 0.0 if self.factors is None else dynamics.pending(self._moves * (self.factors - 1))[1]
        if self.lean is not None:
            leaning, more = dynamics.pending(self._leans)
            self._pending[0] = pending - leaning
        self._delivered.appendleft(self._delivered[0] + delivered - more)
        return Change(
            answer + more,
            _doubt(dynamics.gain, self._moves[0]),
            dynamics.gain.dot(self._shifts[0] - self._leans[0]),
        )

    def outputs(self, ages: Array) -> tuple[Array, Array]:
        """Return the outputs as they would be had the offsets always been in force, and had they never been."""
        outputs = self.twin.outputs(ages)
        return outputs + entries_at(self._pending, ages), outputs - entries_at(self._delivered, ages)

    def fed(self, inputs: Array) -> Array:
        """Return the twin's inputs for these of the plant. They keep the same limits."""
        if self.factors is None and self.lean is None and not length(self.offsets):
            return inputs
        low, high = self._limits
        return np.minimum(
            np.maximum(inputs + (self.offsets + self._carried(inputs)) * self._scale, low), high
        )

    def unfed(self, inputs: Array) -> Array | float:
        """Return what to add to the twin's steady state, since the filter's offsets are from the last interval."""
        if self.factors is None and self.lean is None and not (length(self.offsets) or length(self.applied)):
            return 0.0
        expected = self.applied + self._carried(inputs)
        return self._dynamics.gain.dot(expected - (self.fed(inputs) - inputs) / self._scale)

    def _carried(self, inputs: Array) -> Array | float:
        """Return the offsets that come with a move to `inputs`."""
        if self.lean is not None:
            return self.lean.dot((inputs - self._inputs) / self._scale)
        return 0.0 if self.factors is None else (self.factors - 1) * (inputs - self._inputs) / self._scale

    @property
    def travel(self) -> float:
        """How far the inputs had moved, in all, a time constant before the last reading."""
        return self._travels[0]

    @property
    def last_move(self) -> Array:
        return self._moves[0]

    def align(self, values: Array, distances: Array) -> None:
        """If the twin starts at steady state, start it again at the offsets with which it matches these readings."""
        inputs, scale, twin = self._inputs, self._scale, self.twin
        steady, values = twin.steady(inputs), np.where(np.isnan(values), twin.outputs(0.0 * values), values)
        weights = self._weights(steady.gain * scale, distances)
        mismatch = length((values - steady.outputs) * weights)
        if (
            mismatch * BIAS < _SMALL_SHIFT
            or length((steady.outputs - twin.outputs(0 * weights)) * weights) > mismatch / 10
        ):
            return

        def misfit(offsets: Array) -> Array:
            self.offsets = offsets
            return np.append((values - self.settle(inputs).outputs) * weights, offsets)

        def slopes(offsets: Array) -> Array:
            self.offsets = offsets
            return np.vstack((-self.settle(inputs).gain * scale * weights[:, None], np.eye(len(scale))))

        none, size = 0.0 * scale, _LARGEST_SHIFT / 5
        self.offsets = least_squares(misfit, none, slopes, x_scale=size, max_nfev=_MOST_ALIGNING, xtol=1e-4).x
        fed = self.fed(inputs)
        self.applied = self.offsets = (fed - inputs) / scale if twin.restart(fed) else none

    def settle(self, inputs: Array) -> Steady:
        return self.twin.steady(self.fed(inputs))

    def steady(self, inputs: Array) -> Array:
        return self.settle(inputs).outputs + self.unfed(inputs)

    def absorb(self, biases: Array, distances: Array) -> None:
        """Share the outputs' offsets between the twin's inputs and a bias, in the most likely way.

        The twin is to match the outputs that are held, so each counts less with its distance from a limit or setpoint.
        """
        weights = self._weights(self._dynamics.gain, distances)
        seen = self._dynamics.gain * weights[:, None]
        shift = np.linalg.solve(_normal(seen, seen), (biases * weights).dot(seen) - self.applied)
        if largest(shift) > _SMALL_SHIFT or BIAS * largest(seen.dot(shift)) > _FELT:
            self._shift(shift / max(1.0, largest(shift) / _LARGEST_SHIFT), distances < HELD)

    def steady_gain(self) -> Array:
        """Return the scaled one at the present inputs."""
        return self.settle(self._inputs).gain * self._scale

    def sharing(self, gains: Array, distances: Array) -> Array:
        """Return, for each of these scaled gains, the offsets that a unit of each output's error calls for."""
        weights = self._weights(gains[-1], distances)
        seen = gains * weights[:, None]
        return np.linalg.solve(_normal(seen, seen[-1]), seen.mT * weights)

    def _shift(self, shift: Array, is_held: Array) -> None:
        """A shift comes from a linearisation, so it is halved until the held outputs' gains stay much the same."""
        self.offsets = self.applied
        before = (
            self.settle(self._inputs).gain[is_held] * self._scale
            if largest(shift) > 2 * _SMALL_SHIFT
            else None
        )
        while True:
            self.offsets = self.applied + shift
            if before is None or largest(shift) <= 2 * _SMALL_SHIFT:
                return
            after = self.settle(self._inputs).gain[is_held] * self._scale
            least = np.minimum(np.vecdot(before, before), np.vecdot(after, after))
            if (np.vecdot(after - before, after - before) <= _GAIN_CHANGE**2 * least).all():
                return
            shift = shift / 2

    def _weights(self, gain: Array, distances: Array) -> Array:
        """Return one over the likely bias of each output."""
        sizes = np.sqrt(np.vecdot(gain, gain))
        # Near an extremum the gain fades, and no offset of the inputs explains anything.
        self._largest = np.maximum(self._largest, sizes)
        doubts = (BIAS + 3 * np.minimum(distances, _FAR)) * np.maximum(sizes, self._largest / 10)
        return np.divide(np.maximum(1 - distances / _FAR, 0), doubts, where=sizes > 0, out=0 * sizes)


def _normal(seen: Array, now: Array) -> Array:
    """Return the normal matrices of the least squares for the offsets, from weighted gains and the present one.

    Along a weak direction, a linearisation asks for too much. So there the offsets follow slowly.
    """
    return seen.mT @ seen + (1 + _DAMPING * np.vecdot(now, now).max()) * np.eye(now.shape[1])


def _doubt(gain: Array, step: Array) -> Array:
    """Where the inputs' effects cancel, what is left says little about the plant's gain or lag."""
    return _INPUT_ERROR * (np.abs(gain).dot(np.abs(step)) - np.abs(gain.dot(step)))


def entries_at(past: deque[Array], ages: Array) -> Array:
    """Return each output's entry from the interval in which its reading was taken."""
    if not length(ages):
        return past[0]
    return np.array([past[min(int(age), len(past) - 1)][index] for index, age in enumerate(ages + 1e-9)])
