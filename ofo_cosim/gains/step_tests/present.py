"""The gain of the present, for a plant that never stops moving, as with weather inside the FMU.

A lasting step is a row of short ones. So the response to one short step, summed until the plant has forgotten it,
is the response to a lasting step in a plant that stays as it is now:

    gain = ∫ (y_stepped − y_unstepped) dt / ∫ (u_stepped − u_unstepped) dt

The step is held for about one time constant, a quarter of the settling time.

In a plant that does not change with time, that is the steady-state gain. In one that does, it is all that a move now
will ever do to the outputs. What a lasting step would do next week has no part in it.

One sample in the middle of each stride is enough while the plant changes slowly, since a brief spike after the step
then cancels the one after its end. Where a heater comes on in between, they do not cancel. So a gain unlike any seen
before is measured again with many samples.
"""

import math
from contextlib import suppress

import numpy as np

from ofo_cosim.errors import RunError
from ofo_cosim.gains.budget import Budget
from ofo_cosim.gains.step_tests.experiment import Experiment, Record
from ofo_cosim.gains.step_tests.memory import FORGOTTEN, Memory
from ofo_cosim.gains.step_tests.origin import Origin
from ofo_cosim.gains.step_tests.settling import Behaviour

STRIDES = 12  # in the settling time
HELD = 3  # strides for which the step is held, unless the plant settles within fewer than three times as many
MOST_STRIDES = 4 * STRIDES
LEAST_STRIDES = 3
UNLIKE = 0.25  # of the largest gain seen: how far outside those a gain must lie to be measured again
FINE = 128  # samples in each stride of that measurement


def stride_for(memory: Memory) -> int:
    """The intervals from one sample to the next."""
    return math.ceil(memory.intervals / STRIDES)


class PulseExperiment(Experiment):
    """Steps that are taken back soon. Their records are the running sums of the responses.

    `last_gain` is that of the test before, if there was one.
    """

    def __init__(self, origin: Origin, memory: Memory, last_gain: np.ndarray | None = None) -> None:
        super().__init__(origin)
        self._seen = memory.spread if last_gain is None else np.concatenate([memory.spread, last_gain[None]])
        self._unstepped_means = np.zeros((0, 0))
        self._stride = stride_for(memory)
        self._held = HELD if memory.intervals >= 3 * HELD else 1
        self._middle = math.ceil(self._stride / 2)  # of the first stride, in whole intervals
        self._least = max(memory.intervals, LEAST_STRIDES * self._stride)
        self._jitter = memory.jitter
        self.outgrown = False  # whether a response has outlasted what the memory allows for

    def noise(self, samples: int) -> np.ndarray:
        return super().noise(samples) + self._jitter

    def record(self, step: np.ndarray) -> Record:
        rows = [np.zeros_like(self._baseline[0])]
        with self.origin.spare() as spare, self._budget(step) as budget:
            failure = self._follow(spare, self.origin.stepped(step), rows, self._held * self._stride, budget)
            released, until = len(rows), self._least
            while not (failure := failure or self._follow(spare, self.inputs, rows, until, budget)):
                if budget.ended:
                    raise RunError(f"The step test used up {budget.ended} before the plant had settled.")
                after = np.array(self.ticks[: len(rows)]) - self._middle
                pulse, noise = (
                    np.array(rows)[(after >= 0) & (after % self._stride == 0)],
                    self.noise(len(rows)),
                )
                if (
                    np.abs(pulse[-1]) <= FORGOTTEN / 2 * np.abs(pulse).sum(axis=0) / self._held + 3 * noise
                ).all():
                    break
                if len(pulse) >= MOST_STRIDES:
                    self.outgrown = True
                    break
                until = self.ticks[len(rows) - 1] + self._stride
        if failure:
            raise failure
        noise *= math.sqrt(len(pulse) / self._held)
        if self._is_unlike_any(step, pulse.sum(axis=0) / self._held, noise):
            with suppress(RunError):  # the FMU fails in such short steps, or they are too dear
                pulse = self._fine_response(step, len(pulse))
        # Each sum is the mean of a lasting step's last `held` samples, and stands for the middle one of them.
        sums = np.cumsum(pulse, axis=0) / self._held
        samples = np.vstack([rows[:released], sums[self._held + self._held // 2 :]])
        final = sums[-1] + _remainder(*pulse[-3:]) / self._held
        return Record(samples, final, noise, [Behaviour.SETTLED] * len(final))

    def _is_unlike_any(self, step: np.ndarray, response: np.ndarray, noise: np.ndarray) -> bool:
        seen = self._seen @ step
        excess = np.maximum(seen.min(axis=0) - response, response - seen.max(axis=0))
        return bool((excess > UNLIKE * np.abs(seen).max(axis=0) + 3 * noise).any())

    def _fine_response(self, step: np.ndarray, strides: int) -> np.ndarray:
        """The mean difference between the two runs in each stride."""
        with self._budget(step) as budget:
            if len(self._unstepped_means) < strides:
                self._unstepped_means = self._means(self.inputs, strides, budget)
            return self._means(self.origin.stepped(step), strides, budget) - self._unstepped_means[:strides]

    def _means(self, stepped: np.ndarray, strides: int, budget: Budget) -> np.ndarray:
        """The outputs' means in each stride, by the midpoint rule."""
        gap, release, rows = self._stride * self.plant.interval / FINE, self._held * FINE, []
        with self.origin.spare() as spare:
            start = spare.time

            def hold_until(sample: float) -> None:
                # An FMU with a fixed step may be there already.
                if (left := start + sample * gap - spare.time) > 1e-3 * gap:
                    spare.hold(stepped if sample <= release else self.inputs, left)

            for sample in range(strides * FINE):
                if not budget.allows(spare.time - start):
                    raise RunError(budget.ended)
                if sample == release:
                    hold_until(release)
                hold_until(sample + 0.5)
                rows.append(spare.measure())
        return np.reshape(rows, (strides, FINE, -1)).mean(axis=1)

    def _gap(self, tick: int) -> int:
        """To the middle of the next stride, or the end of the step if that comes first.

        The first samples are closer, which shows what an output does within one interval.
        """
        if tick < self._middle:
            return min(max(tick, 1), self._middle - tick)
        gap, still_held = (
            self._stride - (tick - self._middle) % self._stride,
            self._held * self._stride - tick,
        )
        return still_held if 0 < still_held < gap else gap


def _remainder(first: np.ndarray, second: np.ndarray, third: np.ndarray) -> np.ndarray:
    """The sum of the samples still to come, for outputs whose last three fade by one ratio."""
    with np.errstate(all="ignore"):
        before, ratio = second / first, third / second
        geometric = (ratio > 0) & (ratio < 0.95) & (np.abs(ratio - before) < 0.2 * (1 - ratio))
        return np.where(geometric, third * ratio / (1 - ratio), 0.0)
