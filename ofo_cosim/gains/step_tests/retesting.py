"""Sensitivities from step tests during a run: when to test again, and what to expect in between."""

import numpy as np

from ofo_cosim.errors import RunError
from ofo_cosim.gains.budget import DAY
from ofo_cosim.gains.delays import REVIEW_TICKS, echo_intervals
from ofo_cosim.gains.remarks import no_effect, present_gain
from ofo_cosim.gains.response import Response, Transient
from ofo_cosim.gains.step_tests.present import stride_for
from ofo_cosim.gains.step_tests.settling import NotSettlingError
from ofo_cosim.gains.step_tests.slopes import STEP, Shape
from ofo_cosim.gains.step_tests.steptest import StepTest, run_step_test
from ofo_cosim.plant.plant import Plant

ACCURACY = 0.02  # of each row's largest scaled gain: how stale a gain may get
FIRST_REACH, LEAST_REACH, MOST_REACH = 0.02, STEP / 2, 0.25  # of each input's scale
DISTURBANCE_REACH = 0.05  # of a disturbance's size
SURPRISE = 0.25  # of the change that the gain explains
CLOSING_IN = 0.75  # of the distance between the last two tests
# For a plant that keeps moving by itself:
PRESENT_REACH = 0.1  # of each input's scale
CHANGED = 0.1  # of each row's largest scaled gain
AGE = 1 / 3  # of the time since the gain last changed that much: how old a test may get
OLDEST = 0.382 * DAY  # and in seconds; no whole number of these is a whole number of days
NEGLIGIBLE = 1e-6  # of an input's scale, or of a gain


class StepTests:
    """Keeps a step test for as long as it holds.

    The test is repeated when the inputs have left its reach, when a disturbance has moved, or when the
    measurements depart from what it predicts. The reach follows how much the gain changed last time. While moves
    close in on an optimum, each is tested, since an old gain would shift the point of rest. Between
    tests, the transient is the sum of what remains of the responses to past moves.

    Where the plant keeps moving by itself, every measurement is a surprise. There the test is repeated as it ages,
    and the transient holds only past moves, since the unstepped run would show the future.
    """

    def __init__(self, plant: Plant, forecast: bool) -> None:
        self.count = self.failures = 0
        self.patience = 0  # intervals for which a response must be followed, as far as is known
        self.ready: StepTest | None = None  # a test that has just been made, to serve as the next
        self._longest = 0  # intervals for which any has been followed
        self._plant, self._forecast = plant, forecast
        self._scales = np.array([spec.scale for spec in plant.wiring.inputs])
        self._noise = np.array([spec.noise for spec in plant.wiring.outputs])
        self._test: StepTest | None = None
        self._reach = FIRST_REACH
        self._gap = 0.0  # between the last two tests, if their gains differed
        self._tolerance = 1.0  # doubles whenever a surprise turns out not to be the gain's fault
        self._said: set[str] = set()
        self._tick = -1
        self._remaining = np.zeros((2, len(self._noise)))  # y − y_steady, from now on, with the inputs held
        self._inputs = self._tested_inputs = plant.inputs
        self._tested_disturbances = plant.disturbances
        self._disturbance_sizes = np.abs(plant.disturbances)
        self._expected = np.zeros(len(self._noise))  # the measurement, if the last test still holds
        self._travel = np.zeros(len(self._noise))  # how far that expectation has come since the test
        self._tested_tick = 0
        self._last_change = (
            0,
            np.zeros(0),
        )  # the tick at which the gain last changed much, and what it became

    def response(self, measured: np.ndarray) -> Response:
        """The response now. After an interval without a call, the test is repeated."""
        plant = self._plant
        if self._test is None or plant.tick > self._tick + 1:
            self._remaining[:] = 0.0
            test = self._repeat(measured)
        else:
            test = self._test
            if plant.tick > self._tick:
                self._account_for_move(test)
            if self._is_stale(test, measured):
                test = self._repeat(measured)
        self._tick, self._inputs = plant.tick, plant.inputs
        if not self._forecast or (len(test.responses) == 2 and not self._remaining[0].any()):
            return Response(test.gain)
        now, then = self._remaining[:2]
        return Response(test.gain, Transient(-now, then - now, test.responses[1], exact=False))

    @property
    def test(self) -> StepTest | None:
        """The test in use; None before the first response."""
        return self._test

    @property
    def significant(self) -> np.ndarray:
        """Which of the last test's gains stand out from the error of the simulation."""
        return self._test.significant if self._test else np.zeros((0, 0), bool)

    def _account_for_move(self, test: StepTest) -> None:
        move = self._plant.inputs - self._inputs
        before = self._remaining[0]
        lags = (test.responses[1:] - test.gain) @ move
        self._remaining = _extended(self._remaining[1:], max(len(lags), 2))
        self._remaining[: len(lags)] += lags
        self._expected = self._expected + test.gain @ move + self._remaining[0] - before
        self._travel = np.maximum(
            self._travel, np.abs(test.gain) @ np.abs(self._plant.inputs - self._tested_inputs)
        )

    def _is_stale(self, test: StepTest, measured: np.ndarray) -> bool:
        if test.rests:
            return self.finds_delay() or self._has_moved() or self._is_surprised(test, measured)
        if self._distance() > PRESENT_REACH or self._is_disturbed():
            return True
        if not test.memory:
            return False  # the mean of an oscillation is dear to find, and no measurement shows that it has changed
        oldest = min(AGE * (self._tested_tick - self._last_change[0]), OLDEST / self._plant.interval)
        return self._plant.tick - self._tested_tick >= max(oldest, stride_for(test.memory))

    def finds_delay(self) -> bool:
        """Whether an effect has come to light that is later than any test has waited for."""
        plant = self._plant
        if plant.tick not in REVIEW_TICKS or (echo := echo_intervals(plant, plant.tick)) < self._longest:
            return False
        self.patience = echo
        self._warn_once(
            f"An input acts on the plant with a delay. That came to light at t = {plant.time:.6g} s, and the "
            "gains before then lack that part. A time.interval as long as the delay avoids this."
        )
        return True

    def _distance(self) -> float:
        return float(np.max(np.abs(self._plant.inputs - self._tested_inputs) / self._scales))

    def _is_disturbed(self) -> bool:
        change = np.abs(self._plant.disturbances - self._tested_disturbances)
        return bool((change > self._tolerance * DISTURBANCE_REACH * self._disturbance_sizes).any())

    def _has_moved(self) -> bool:
        distance = self._distance()
        closing_in = self._forecast and NEGLIGIBLE < distance < CLOSING_IN * self._gap
        return distance > self._reach or closing_in or self._is_disturbed()

    def _is_surprised(self, test: StepTest, measured: np.ndarray) -> bool:
        least = ((np.abs(test.responses).max(axis=0) + test.noise) * LEAST_REACH * self._scales).max(axis=1)
        allowed = self._tolerance * (SURPRISE * self._travel + least + (test.noise * test.sizes).max(axis=1))
        return bool((np.abs(measured - self._expected) > allowed + 6 * self._noise).any())

    def _repeat(self, measured: np.ndarray) -> StepTest:
        plant, earlier = self._plant, self._test
        test = self._test = self._new_test_or(earlier)
        self._disturbance_sizes = np.maximum(np.abs(plant.disturbances), self._disturbance_sizes)
        if test.memory:
            self._follow_present(test, earlier)
        elif earlier and test is not earlier:
            self._learn_from(relative_difference(test.gain, earlier.gain, self._scales, test.noise))
        if test is not earlier:
            ahead = (test.unstepped - test.unstepped[-1])[:, test.unstepped_settles]
            self._remaining = _extended(self._remaining, len(ahead))
            self._remaining[:, test.unstepped_settles] = _extended(ahead, len(self._remaining))
        self._tested_inputs, self._tested_disturbances = plant.inputs, plant.disturbances
        self._tested_tick = plant.tick
        self._expected, self._travel = np.array(measured, float), np.abs(self._remaining).max(axis=0)
        if not earlier and (not test.memory.responds if test.memory else set(test.shapes) == {Shape.DEAF}):
            self._warn_once(no_effect(plant))
        for doubt in test.doubts:
            self._warn_once(doubt)
        return test

    def _follow_present(self, test: StepTest, earlier: StepTest | None) -> None:
        is_first = not (earlier and earlier.memory)
        if is_first:
            self._plant.observer.note(present_gain(self._plant, test))
        largest = (np.abs(test.spread).max(axis=0) * self._scales).max(axis=1, keepdims=True)
        allowed = CHANGED * largest / self._scales + 2 * test.noise
        if is_first or (np.abs(test.gain - self._last_change[1]) > allowed).any():
            self._last_change = self._plant.tick, test.gain

    def _new_test_or(self, earlier: StepTest | None) -> StepTest:
        """A test looks ahead of the plant. A failure that it meets there is no reason to stop the run now."""
        try:
            test, self.ready = self.ready or run_step_test(self._plant, earlier, self.patience), None
        except RunError as error:
            if earlier is None or isinstance(error, NotSettlingError):
                raise
            self.failures += 1
            self._warn_once(
                f"A step test failed, so the gain of an earlier one stays in use. It began at "
                f"t = {self._plant.time:.6g} s. {error}"
            )
            return earlier
        self.count += 1
        self._longest = max(self._longest, test.followed + 1)
        return test

    def _warn_once(self, text: str) -> None:
        if (gist := text.partition(". ")[0]) not in self._said:
            self._said.add(gist)
            self._plant.observer.warn(text)

    def _learn_from(self, change: float) -> None:
        """Adapt to how much the gain has changed since the last test."""
        distance = self._distance()
        self._gap = distance if change > NEGLIGIBLE else 0.0
        if distance > self._reach or (change > ACCURACY and distance > LEAST_REACH):
            reach = distance * min(ACCURACY / max(change, 1e-12), 4.0)
            self._reach = float(np.clip(reach, LEAST_REACH, MOST_REACH))
        elif change <= ACCURACY:
            self._tolerance *= 2
        if change > ACCURACY:
            self._tolerance = 1.0


def relative_difference(
    gain: np.ndarray, other: np.ndarray, scales: np.ndarray, noise: np.ndarray | float = 0.0
) -> float:
    """The largest difference between two gains beyond `noise`, as a share of its row's largest scaled entry."""
    largest = (np.maximum(np.abs(gain), np.abs(other)) * scales).max(axis=1)
    excess = (np.maximum(np.abs(gain - other) - 2 * noise, 0.0) * scales).max(axis=1)
    return float(np.max(excess / np.where(largest > 0, largest, 1.0), initial=0.0))


def _extended(rows: np.ndarray, length: int) -> np.ndarray:
    return np.vstack([rows, np.zeros((max(length - len(rows), 0), rows.shape[1]))])
