"""What `auto` believes of the plant at one step: where it would settle, and how it would answer a move."""

import math
from collections import deque
from statistics import median
from typing import NamedTuple

import numpy as np

from ofo_cosim.control.auto.estimate import Estimator
from ofo_cosim.control.auto.lagrangian import Lagrangian
from ofo_cosim.control.auto.learning.learner import Learner
from ofo_cosim.control.auto.models import HELD, GainModel, TwinModel
from ofo_cosim.control.auto.noise import BAND
from ofo_cosim.control.compiled import Array, length
from ofo_cosim.control.linearization import Linearizer, Point
from ofo_cosim.control.move import Forecast, Situation
from ofo_cosim.control.settings import Settings

_LOOP_GAIN = 1.25  # the most by which the plant may overdo a correction
_SURE_AREA = 2e-3  # a scaled move, times the share by which the recent surprise changes the gain
_UNUSUAL = 3.0  # times the usual surprise


class Belief(NamedTuple):
    """The steady state at the target inputs.

    A distance is a change of the outputs, measured by the scaled move that it would take to cause it.
    """

    outputs: Array
    gain: Array
    offsets: Array  # of `outputs` from the model's steady state
    predicted: Array  # `outputs`, as expected after the last move
    trend: Array | None  # how far `outputs` move by themselves in an interval, if they keep moving one way
    weights: Array  # what turns each output into a distance
    is_exact: bool  # whether a twin has matched every reading so far
    missed: float  # the distance from `predicted`
    is_disturbed: bool  # whether that is beyond noise, and more than half of the predicted change
    has_overshot: bool  # whether, moreover, the outputs went over twice as far as predicted, unlike before


class Observer:
    """Keeps the model beside the plant, and turns readings into beliefs.

    Attributes
    ----------
    model, estimator
        Both are replaced when a twin is of no more use.
    distances
        How far each output is from its nearest limit or setpoint. The tuning sets them.
    news
        The distance, beyond noise, of what the last readings showed for the first time.
    """

    model: GainModel | TwinModel
    estimator: Estimator
    learner: Learner | None
    model_gain: Array

    def __init__(self, linearizer: Linearizer, lagrangian: Lagrangian, settings: Settings) -> None:
        problem = linearizer.problem
        self._linearizer, self._share = linearizer, settings.believed_share
        self._lagrangian = lagrangian
        self._learns = bool(settings.learn)
        self._noise = [float(output.noise) for output in problem.outputs.values()]
        self._matters = linearizer.named_outputs
        self._lengths = [0.0] * len(problem.outputs)  # of each row of the gain, at its longest
        self._weights = self._surprise = np.zeros(len(problem.outputs))
        self._misses = deque([0.0] * 5, 5)
        self._before: Belief | None = None
        self._target = self._expected = self._surprise
        self._doubted = self._surprise  # what has not been believed yet
        self.news = self._flux = 0.0
        self.distances: Array = np.full(len(problem.outputs), math.inf)
        self._is_started = False

    @property
    def calm(self) -> float:
        """By how much corrections are to be shortened, since a held output answers more strongly than the model."""
        if self.estimator.is_exact:
            return 1.0
        return max(1.0, self.estimator.lag.factor[self.distances < HELD].max(initial=0.0) / _LOOP_GAIN)

    @property
    def is_prompt(self) -> bool:
        """Whether the plant answers within an interval. A loop around it can swing only by too large a gain."""
        return self.model.time_constant < 0.1 and not self._has_forecast and not self.estimator.lag.is_late

    def sure_reach(self, bend: float) -> float:
        """Return the longest scaled move that the estimate warrants.

        While a slow plant keeps surprising, the estimate is off. So is the gain, which changes by the share `bend`
        for each unit of distance. On an ill-conditioned plant, a small error of either calls for a long move.
        """
        if self.estimator.is_exact or not self._flux * bend or self._time_constant() < 0.5:
            return math.inf
        return _SURE_AREA / (self._flux * bend)

    def _time_constant(self) -> float:
        return self.model.time_constant + self.estimator.lag.time_constant[self._matters].max(initial=0.0)

    def unsettled(self, forecast: Forecast | None) -> tuple[float, float]:
        """Return the distance that the state behind a gain has yet to go, and its part in the next interval."""
        if not forecast:
            distance = length(self.estimator.transient * self._weights)
            return distance, distance / (1 + self.estimator.lag.time_constant.max(initial=0.0))
        if not forecast.exact:  # a step test waits for the plant to settle, so its gain does not lag
            return 0.0, 0.0
        return length(forecast.settling * self._weights), length(forecast.drift * self._weights)

    def restart(self) -> None:
        """Take the next readings as they come, with no twin."""
        self._is_started, self._before = False, None

    def observe(self, situation: Situation) -> None:
        """Take the inputs of the last interval and the readings at its end."""
        limits, (inputs, reading, _, source, forecast, _) = self._linearizer, situation
        self._has_forecast = forecast is not None
        if not self._is_started:
            self._is_started = True
            if isinstance(source, np.ndarray):
                self.model = GainModel(limits.scale, inputs, source, forecast)
            else:
                self.model = TwinModel(source, limits.scale, inputs, (limits.min, limits.max))
                steady = source.steady(inputs)
                point = Point(
                    inputs,
                    np.where(np.isnan(reading.values), steady.outputs, reading.values),
                    situation.signals,
                    steady.gain,
                )
                self.distances = self._lagrangian.distances(point, steady.gain * limits.scale)
                self.model.align(reading.values, self.distances)
            has_factors = not (self._learns or limits.on_inputs_only.any())
            self.estimator = Estimator(
                self.model, self._noise, reading, has_factors=has_factors, learns=self._learns
            )
            self.model_gain = self.model.gain
            self.learner = Learner(limits, inputs, self.model_gain) if self._learns else None
        elif isinstance(self.model, GainModel) or not isinstance(source, np.ndarray):
            self._follow(situation)
        else:
            assert self._before
            values = np.where(np.isnan(reading.values), self._before.outputs, reading.values)
            self.restart()
            self.observe(situation._replace(reading=reading._replace(values=values)))
            return
        if self.learner:
            fresh = reading._replace(values=np.where(self.estimator.fresh, reading.values, np.nan))
            self.learner.observe(fresh, self.model, self._time_constant(), self.distances)
        if isinstance(self.model, TwinModel) and not self.estimator.is_exact:
            learnt = self.learner.steady(inputs) if self.learner else 0.0
            self.model.absorb(self.estimator.offsets + learnt, self.distances)

    def _follow(self, situation: Situation) -> None:
        model, learner, (inputs, reading, _, source, forecast, _) = self.model, self.learner, situation
        learnt: Array | float = 0.0
        doubt = learner.doubt(inputs) if learner else 0.0
        if learner:
            learnt = learner.follow(inputs, model.time_constant)
            reading = reading._replace(values=reading.values - learner.delivered(reading.ages))
        if isinstance(model, GainModel):
            change = model.advance(inputs, source if isinstance(source, np.ndarray) else model.gain, forecast)
        else:
            model.advance(inputs)
            if self.estimator.follow(reading):
                return
            change = model.change()
        self.estimator.update(
            reading,
            change._replace(answer=change.answer + learnt, bend=np.hypot(change.bend, doubt)),
            self.distances < HELD,
        )

    def believe(self, target: Array, caution: float) -> Belief:
        """Return the steady state at `target`, and how it compares with what was expected."""
        model, before = self.model, self._before
        if self.learner:
            model.lean = self.learner.aim(target).lean
        steady = model.steady(target)
        gain = model.settle(target).gain if isinstance(model, TwinModel) else model.gain
        self.model_gain, learnt = gain, 0.0 * steady
        if self.learner:
            gain, learnt = self.learner.correct(gain), self.learner.steady(target)
        outputs = steady + learnt + self.estimator.offsets
        weights = self._weigh(gain)
        if before is None:
            belief = Belief(
                outputs,
                gain,
                outputs - steady,
                outputs,
                None,
                weights,
                self.estimator.is_exact,
                0.0,
                False,
                False,
            )
        else:
            predicted = self._predict(before, target, gain)
            surprise = outputs - predicted
            self.news = length((surprise - self._doubted) * weights)
            if self.news > 1e-6:
                self.news = max(self.news - 2 * self._noise_distance(), 0.0)
            share = min(self._share, 1 / caution)
            if share < 1 or length(self._doubted):
                self._doubted, surprise = (1 - share) * surprise, share * surprise
                outputs = predicted + surprise
            judged = self._judge((predicted - before.outputs) * weights, surprise * weights)
            belief = Belief(
                outputs,
                gain,
                outputs - steady,
                predicted,
                self._trend(surprise),
                weights,
                self.estimator.is_exact,
                *judged,
            )
        self._flux = max(self.news, self._flux * math.exp(-1 / max(self._time_constant(), 0.1)))
        self._before, self._target, self._expected = belief, target, outputs
        return belief

    def change(self, start: Array, end: Array) -> Array:
        """Return that of the steady state between these inputs."""
        change = self.model.steady(end) - self.model.steady(start)
        return change + self.learner.steady(end) - self.learner.steady(start) if self.learner else change

    def expect(self, target: Array, outputs: Array | None) -> None:
        """Note the new target, and the steady state that a twin has given for it."""
        if outputs is not None:
            self._target, self._expected = target, outputs

    def _predict(self, before: Belief, target: Array, gain: Array) -> Array:
        return self._expected + (before.gain + gain).dot(target - self._target) / 2

    def _judge(self, expected: Array, surprise: Array) -> tuple[float, bool, bool]:
        distance, missed, usual = length(expected), length(surprise), median(self._misses)
        is_disturbed = missed > distance / 2 and missed > distance / 2 + 2 * BAND * self._noise_distance()
        has_overshot = is_disturbed and surprise.dot(expected) > distance**2 and missed > _UNUSUAL * usual
        if not has_overshot:
            self._misses.append(missed)
        return missed, is_disturbed, has_overshot

    def _noise_distance(self) -> float:
        return length(self.estimator.deviations * self._weights)

    def _trend(self, surprise: Array) -> Array | None:
        """Return the smaller of the last two surprises, where they have one sign and stand out from the noise."""
        before, self._surprise = self._surprise, surprise
        if not length(surprise * self._weights) > 1e-6:
            return None
        trend = np.clip(surprise, np.minimum(before, 0.0), np.maximum(before, 0.0))
        return trend * (np.abs(trend) > self.estimator.deviations)

    def _weigh(self, gain: Array) -> Array:
        """Return one over the length of each row of the scaled gain, or 0 for an output that does not count."""
        rows = (gain * self._linearizer.scale).tolist()
        lengths = [max(old, math.hypot(*row)) for old, row in zip(self._lengths, rows, strict=True)]
        if lengths != self._lengths:
            self._lengths = lengths
            self._weights = np.divide(self._matters, [size or math.inf for size in lengths])
        return self._weights
