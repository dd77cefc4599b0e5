"""The settling time of a plant that never stops moving: how long it takes to forget a step that is taken back.

Weather changes the response to a lasting step all the time, so that never looks settled. But once the step has been
taken back, the stepped and the unstepped run come together again, whatever the weather.
"""

import math
from collections.abc import Callable
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from functools import cache

import numpy as np

from ofo_cosim.errors import RunError
from ofo_cosim.gains.budget import DAY, LONGEST_TIME, duration
from ofo_cosim.gains.rest import LONGEST_GROWTH, calm_band, turns
from ofo_cosim.gains.step_tests.experiment import Experiment, Record
from ofo_cosim.gains.step_tests.origin import Origin
from ofo_cosim.gains.step_tests.settling import (
    OVERSHOOT_SHARE,
    RAMP_INTERVALS,
    RIPPLE_INTERVALS,
    SLOWEST_LAG,
    UNSEEN,
    Behaviour,
    NotSettlingError,
    classify,
)
from ofo_cosim.gains.step_tests.slopes import RESIZE, larger_sizes, largest_workable
from ofo_cosim.plant.probing import room_to_step
from ofo_cosim.plant.whole_budget import found_so_far

SAMPLES = 16  # with the step, and as many after it
LONGER = 4  # each trial holds its step this much longer than the last
DEAD_TIME = 128  # intervals to wait for the first response of any output
STEP = 0.05  # of an input's scale: a short step must be larger than a lasting one to stand out as well
CLEAR = 1000  # of the noise: a response below this calls for a larger step
FORGOTTEN = 0.02  # of a response's size
TAIL = 0.004  # of the same: a remainder that does not fade is the sign of a slow part
MOST_JITTER = 0.1  # of the same: a jagged remainder below this is the error of the FMU's solver
TURNS = 4  # within SAMPLES: an oscillation


@dataclass(frozen=True)
class Memory:
    """What steps that were taken back have shown."""

    intervals: int  # until every output has forgotten every step, to within 2%
    sizes: np.ndarray  # for each input: of a step that stands out
    spread: np.ndarray  # 2 × outputs × inputs: the lowest and highest settled response to a lasting unit step
    watched: int  # intervals for which those steps lasted
    jitter: np.ndarray  # for each output: how far two runs differ when nothing is left of a step
    responds: bool  # whether any step moved any output


class _Trial(Experiment):
    """Steps that are held for some strides, and then taken back."""

    def __init__(self, origin: Origin, stride: int) -> None:
        super().__init__(origin)
        self.stride = stride

    def record(self, step: np.ndarray, held: int = SAMPLES) -> Record:
        rows = [np.zeros_like(self._baseline[0])]
        with self.origin.spare() as spare, self._budget(step) as budget:
            for inputs, until in ((self.origin.stepped(step), held), (self.inputs, 2 * SAMPLES)):
                if failure := self._follow(spare, inputs, rows, until * self.stride, budget):
                    raise failure
        if budget.ended:
            self.out_of_budget = budget.ended
            self.cut_short = RunError(f"The step test used up {budget.ended}.")
            raise self.cut_short
        return Record(np.array(rows), rows[held], self.noise(len(rows)), [])

    def _gap(self, tick: int) -> int:
        return self.stride


def find_memory(origin: Origin, longest: float = math.inf) -> Memory | None:
    """None if only a lasting step can tell more: the plant fails, oscillates, or has a fast ripple in its response.

    Raises NotSettlingError if an output integrates, or has not forgotten when the budget ends or a step has been
    held for `longest` intervals.
    """
    with ExitStack() as stack:
        trial_with = cache(lambda stride: stack.enter_context(_Trial(origin, stride)))
        found = []
        for index in range(len(origin.inputs)):
            if (memory := _memory_of(index, trial_with, longest)) is None:
                return None
            found.append(memory)
            settling = duration(max(each.intervals for each in found) * origin.plant.interval)
            found_so_far(
                f"The first {len(found)} of {len(origin.inputs)} input(s) settle within {settling}."
                * any(each.responds for each in found)
            )
    return Memory(
        max(each.intervals for each in found),
        np.concatenate([each.sizes for each in found]),
        np.concatenate([each.spread for each in found], axis=2),
        max(each.watched for each in found),
        np.max([each.jitter for each in found], axis=0),
        any(each.responds for each in found),
    )


def _memory_of(index: int, trial_with: Callable[[int], _Trial], longest: float) -> Memory | None:
    """Ever longer steps of one input, until one is forgotten in half of the time for which it was held."""
    plant, stride = trial_with(1).plant, 1
    behaviours: list[Behaviour] = []
    memory = None  # what stands if the budget ends: no response within the time that there was
    while True:
        trial, watched = trial_with(stride), SAMPLES * stride
        try:
            step, record = _clear_record(trial, index)
            sizes = _sizes(record)
            if _shifts_a_cycle(trial, record) or (stride == 1 and _ripples(trial, step, record, sizes)):
                return None
        except RunError:
            if trial.out_of_budget and behaviours and not memory:
                seconds = watched / LONGER * plant.interval
                raise NotSettlingError(plant, behaviours, seconds, trial.out_of_budget) from None
            return memory
        jitter = _jitter(trial, record, sizes)
        columns = zip(record.samples.T, sizes, record.noise + 3 * jitter, strict=True)
        behaviours = [_after_release(*column, watched, plant.interval) for column in columns]
        if Behaviour.INTEGRATES in behaviours:
            kinds = [kind if kind is Behaviour.INTEGRATES else Behaviour.SETTLED for kind in behaviours]
            raise NotSettlingError(plant, kinds, watched * plant.interval)
        if Behaviour.RIPPLES in behaviours or Behaviour.GROWS in behaviours:
            return None
        memory = (
            None if Behaviour.MOVING in behaviours else _memory(record, step[index], sizes, jitter, stride)
        )
        if memory and (memory.responds or 2 * watched >= min(DEAD_TIME, LONGEST_TIME / plant.interval)):
            return memory
        if not memory:
            name, time = plant.wiring.inputs[index].name, duration(watched / 2 * plant.interval)
            found_so_far(f"The response to {name} does not settle within {time}.")
        if watched >= longest:
            raise NotSettlingError(plant, behaviours, watched * plant.interval)
        stride *= LONGER


def _clear_record(trial: _Trial, index: int) -> tuple[np.ndarray, Record]:
    """A step and its record: smaller than usual if the FMU fails, and larger if that brings out a faint output."""
    spec = trial.plant.wiring.inputs[index]

    def measure(size: float) -> tuple[np.ndarray, Record]:
        step = room_to_step(spec, trial.inputs[index], size) * np.eye(len(trial.inputs))[index]
        return step, trial.record(step)

    step, record = largest_workable(measure, STEP * spec.scale, trial)
    peaks = np.abs(record.samples).max(axis=0)
    with suppress(RunError):
        for count, size in enumerate(larger_sizes(spec, abs(step[index]))):
            faint = (peaks > 0) & (peaks < CLEAR * record.noise)
            if not faint.any():
                break
            larger = measure(size)
            before, peaks = peaks, np.abs(larger[1].samples).max(axis=0)
            in_proportion = np.abs(peaks - RESIZE * before) <= RESIZE * before / 2
            if not in_proportion[~faint].all() or (count and not in_proportion[faint].any()):
                break  # the plant is curved, or what is faint is only noise
            if in_proportion[faint].any():
                step, record = larger
    return step, record


def _sizes(record: Record) -> np.ndarray:
    """Of each output's response. The median ignores the spike where a step has shifted a switching."""
    sizes = np.abs(record.samples)
    return np.maximum(
        np.median(sizes[SAMPLES // 2 : SAMPLES + 1], axis=0), OVERSHOOT_SHARE * sizes.max(axis=0)
    )


def _jitter(trial: _Trial, record: Record, sizes: np.ndarray) -> np.ndarray:
    """An FMU's own solver may ignore the tolerance that it is given. Its error is jagged, where a tail is smooth."""
    late = record.samples[-SAMPLES // 2 :]
    is_jagged = np.array([turns(column.tolist(), 0.0) >= 2 for column in late.T])
    is_small = np.abs(late).max(axis=0) <= np.maximum(
        MOST_JITTER * sizes, 5 * calm_band(trial.plant, trial.baseline)
    )
    return np.where(is_jagged & is_small, np.median(np.abs(np.diff(late, axis=0)), axis=0), 0.0)


def _shifts_a_cycle(trial: _Trial, record: Record) -> bool:
    """Whether the step has shifted the phase of the plant's own cycle, as of on-off control, which it never forgets.

    The two runs then go on differing both ways, by a good part of what the unstepped one swings.
    """
    after, unstepped = record.samples[SAMPLES + 1 :], trial.baseline[1:]
    swings = np.ptp(unstepped[SAMPLES:], axis=0)
    cycles = [
        turns(column.tolist(), swing / 4) >= 2 for column, swing in zip(unstepped.T, swings, strict=True)
    ]
    both_ways = np.minimum(after.max(axis=0), -after.min(axis=0))
    early, late = (np.abs(half).max(axis=0) for half in np.split(after, 2))
    is_large = both_ways > swings / 4 + calm_band(trial.plant, unstepped)
    return bool((np.array(cycles) & is_large & (late > 0.8 * early)).any())


def _ripples(trial: _Trial, step: np.ndarray, record: Record, sizes: np.ndarray) -> bool:
    """Whether a response oscillates steadily within a few intervals. Its mean then serves better than the present."""
    bands = FORGOTTEN * sizes + record.noise
    held = record.samples[1 : SAMPLES + 1].T
    if all(turns(column.tolist(), band) < TURNS for column, band in zip(held, bands, strict=True)):
        return False
    long = trial.record(step, held=2 * RIPPLE_INTERVALS)
    return Behaviour.RIPPLES in map(classify, long.samples.T, long.noise)


def _after_release(
    response: np.ndarray, size: float, noise: float, intervals: int, interval: float
) -> Behaviour:
    """What is left of one output's response. SETTLED is forgotten, and MOVING is not forgotten yet."""
    held, early, late = (
        response[: SAMPLES + 1],
        response[SAMPLES + 1 : -SAMPLES // 2],
        response[-SAMPLES // 2 :],
    )
    changes = np.diff(held)
    if (changes > 0).all() or (changes < 0).all():
        noise *= UNSEEN  # a steady drift is no noise, however small so far
    first, last = np.mean(np.split(late, 2), axis=1)
    fades = abs(last) < 0.9 * abs(first) or np.ptp(late) > abs(last)
    if np.abs(late).max() <= (FORGOTTEN if fades else TAIL) * size + noise:
        return Behaviour.SETTLED
    # A lag would have faded by the share Δt / τ. Seasons bound how slow a plant in the weather can be.
    faded = min(intervals / 4 * max(interval, 1.0) / SLOWEST_LAG, FORGOTTEN / 2)
    rates = np.diff(late)  # these stay too behind two integrators, as for the position of a free mass
    stays = np.ptp(late) < faded * abs(first) or np.ptp(rates) < faded * abs(rates[0])
    if stays and (intervals >= RAMP_INTERVALS or intervals * interval >= DAY):
        return Behaviour.INTEGRATES
    if intervals < RAMP_INTERVALS:
        return Behaviour.MOVING
    after = response[SAMPLES + 1 :].tolist()
    if np.ptp(late) > max(0.8 * np.ptp(early), 0.2 * size) and turns(after, 0.1 * size) >= TURNS:
        return Behaviour.RIPPLES
    return Behaviour.GROWS if intervals >= LONGEST_GROWTH and abs(last) > abs(first) else Behaviour.MOVING


def _memory(record: Record, step: float, sizes: np.ndarray, jitter: np.ndarray, stride: int) -> Memory:
    band = FORGOTTEN * sizes + record.noise + 3 * jitter
    remembered = (np.abs(record.samples[SAMPLES + 1 :]) > band).any(axis=1)
    strides = int(np.flatnonzero(remembered).max(initial=-1)) + 2
    settled = record.samples[strides : SAMPLES + 1] / (step or 1.0)
    responds = bool((sizes > record.noise + 3 * jitter).any())
    spread = np.array([settled.min(axis=0), settled.max(axis=0)])
    return Memory(
        strides * stride, np.array([abs(step)]), spread[..., None], SAMPLES * stride, jitter, responds
    )
