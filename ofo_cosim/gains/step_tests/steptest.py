"""One step test: the gain and the step responses at the plant's present operating point.

A plant that has a steady state is followed until it has settled (steady.py). For one that keeps moving by itself, the
settling time is found once (memory.py), and the gain is that of the present (present.py).
"""

from dataclasses import dataclass, replace

import numpy as np

from ofo_cosim.errors import RunError
from ofo_cosim.gains.budget import TOO_DEAR, duration
from ofo_cosim.gains.rest import FreeRun, Motion, calm_band, run_freely
from ofo_cosim.gains.step_tests.experiment import Experiment
from ofo_cosim.gains.step_tests.memory import Memory, find_memory
from ofo_cosim.gains.step_tests.origin import LeadIn, Origin
from ofo_cosim.gains.step_tests.present import PulseExperiment
from ofo_cosim.gains.step_tests.settling import Behaviour, classify, intervals_to_settle
from ofo_cosim.gains.step_tests.slopes import Shape, Slope, measure_input, measure_moving
from ofo_cosim.gains.step_tests.steady import KeepsMovingError, StepExperiment
from ofo_cosim.plant.names import listing
from ofo_cosim.plant.plant import Plant
from ofo_cosim.plant.whole_budget import found_so_far, whole_budget

TAIL = 1e-4  # of a response's size: the records end where less is left
MOST_RIPPLE = 0.5  # of the mean response; an undamped oscillator has 1
MOST_ROWS = 2**17  # intervals of a response that are kept
LEAST_REPLAY = 64
TRACE = 2e-3  # of the largest value that a gain has been seen to take
MEAN_STEP = 0.1  # of an input's scale: a step whose mean response stands out from an oscillation


@dataclass(frozen=True)
class StepTest:
    """What a step test of every input found."""

    gain: np.ndarray  # outputs × inputs
    responses: np.ndarray  # (intervals + 1) × outputs × inputs, to unit steps; the last equals the gain
    noise: np.ndarray  # outputs × inputs: gains below this cannot be told from zero
    sizes: np.ndarray  # of the steps
    shapes: list[Shape]  # for each input
    unstepped: np.ndarray  # the outputs with the inputs held, for each interval; the last row is their end
    unstepped_settles: np.ndarray  # for each output: whether that is a transient, not a source in the FMU
    ripples: dict[int, float]  # for outputs that keep oscillating: the amplitude, as a share of the mean
    doubts: list[str]
    settling_intervals: int  # until every output that settles stays within 2% of its largest response
    followed: int  # intervals for which the longest response was followed
    replayed: int  # intervals that brought a spare to the plant's state
    moving: np.ndarray  # for each output: whether it is known to keep moving by itself
    failure: RunError | None  # of the unstepped run, if that has ended the test early
    memory: Memory | None = None  # where the gain is that of the present
    outgrown: bool = False  # whether the plant has become slower than that memory

    @property
    def rests(self) -> bool:
        """False where the unstepped run keeps moving by itself, as with weather inside the FMU."""
        return not self.moving.any()

    @property
    def spread(self) -> tuple[np.ndarray, np.ndarray]:
        """The lowest and the highest gains that were seen. They differ only for the gain of the present."""
        low, high = self.memory.spread if self.memory else (self.gain, self.gain)
        return np.minimum(low, self.gain), np.maximum(high, self.gain)

    @property
    def significant(self) -> np.ndarray:
        """Which gains stand out from the error of the simulation."""
        return np.abs(self.gain) > self.noise

    @property
    def swings(self) -> bool:
        """Whether some output oscillates by too much for its mean to count as a steady state."""
        return max(self.ripples.values(), default=0.0) > MOST_RIPPLE


def run_step_test(
    plant: Plant,
    earlier: StepTest | None = None,
    patience: int = 0,
    lead_in: LeadIn = (),
    free: FreeRun | None = None,
) -> StepTest:
    """Step each input both ways on spare instances. Follow each for at least `patience` intervals.

    An earlier test lends its step sizes and its time scale. A lead-in first takes a plant that rests elsewhere.
    `free` is what the plant does by itself from now on, if that has been watched already.
    Raises RunError if the plant fails or does not settle, or if the budget ends.
    """
    advice = f"{TOO_DEAR} A matrix for controller.sensitivity needs no test."
    with whole_budget("The step test", plant.budget, advice) as budget:
        test = _test(plant, earlier, patience, lead_in, free)
    return replace(test, doubts=test.doubts + budget.doubts)


def _test(
    plant: Plant, earlier: StepTest | None, patience: int, lead_in: LeadIn, free: FreeRun | None
) -> StepTest:
    if earlier and earlier.memory and not earlier.outgrown:
        origin = Origin(plant, max(3 * earlier.memory.intervals, earlier.replayed))
        return _present(origin, earlier.memory, earlier.moving, earlier)
    replayed = max(LEAST_REPLAY, 2 * earlier.followed, earlier.replayed) if earlier else plant.tick
    origin = Origin(plant, replayed, lead_in)
    moving = earlier.moving if earlier else np.zeros(len(plant.wiring.outputs), bool)
    free = None if earlier or lead_in else free or run_freely(plant)
    if free and free.keeps_moving:
        moving = free.moving
    elif not (earlier and earlier.memory):
        try:
            test = _steady(origin, earlier, patience, moving)
        except KeepsMovingError as error:
            (moving,) = error.args
        else:
            # Weather may change too slowly to show within a few intervals.
            if free and _has_left(plant, free, test):
                free = run_freely(plant, 4 * test.followed * plant.interval)
            if not (free and free.keeps_moving):
                return test
            moving = free.moving
    if memory := find_memory(origin):
        return _present(origin, memory, moving)
    return _steady(origin, None, patience, moving)


def _has_left(plant: Plant, free: FreeRun, test: StepTest) -> bool:
    """Whether the unstepped run has moved away from what seemed to be its steady state."""
    away = np.abs(test.unstepped[-1] - free.outputs) > 10 * calm_band(plant, test.unstepped)
    return (
        free.motion is Motion.SETTLES and test.followed * plant.interval > free.seconds and bool(away.any())
    )


def _steady(origin: Origin, earlier: StepTest | None, patience: int, moving: np.ndarray) -> StepTest:
    memory = len(earlier.responses) if earlier else None
    with StepExperiment(origin, memory, patience, rests=not moving.any()) as experiment:
        found = []
        for index, spec in enumerate(origin.plant.wiring.inputs):
            size, shape = (float(earlier.sizes[index]), earlier.shapes[index]) if earlier else (None, None)
            if moving.any():
                found.append(measure_moving(experiment, index, size or MEAN_STEP * spec.scale, bool(earlier)))
            else:
                found.append(measure_input(experiment, index, size, shape))
            _tell(origin.plant, found)
        return _assembled(experiment, found, moving)


def _present(origin: Origin, memory: Memory, moving: np.ndarray, earlier: StepTest | None = None) -> StepTest:
    with PulseExperiment(origin, memory, earlier.gain if earlier else None) as experiment:
        found = []
        for index, size in enumerate((earlier or memory).sizes):
            found.append(measure_moving(experiment, index, float(size), earlier is not None))
            _tell(origin.plant, found)
        test = _assembled(experiment, found, moving)
    # While a heater is off, say, all that is left of its gain is noise, which must not steer the controller.
    noise = np.maximum(test.noise, TRACE * np.abs(memory.spread).max(axis=0))
    stands_out = np.abs(test.responses).max(axis=0) > noise
    return replace(
        test,
        gain=test.gain * stands_out,
        responses=test.responses * stands_out,
        noise=noise,
        settling_intervals=memory.intervals,
        memory=memory,
        outgrown=experiment.outgrown,
    )


def _tell(plant: Plant, found: list[tuple[Slope, Shape]]) -> None:
    """Keep the gains so far for the message at the end of the budget."""
    inputs, outputs = plant.wiring.inputs, plant.wiring.outputs
    gains = [
        f"d({outputs[row].name})/d({inputs[column].name}) = {slope.gain[row]:.4g}"
        for column, (slope, _) in enumerate(found)
        for row in np.flatnonzero(np.abs(slope.gain) > slope.noise)
    ]
    found_so_far(
        f"With {len(found)} of the {plant.wiring.catalog.spec.where}'s {len(inputs)} input(s) tested, "
        f"it had found {listing(gains) if gains else 'no effect'}."
    )


def _assembled(experiment: Experiment, found: list[tuple[Slope, Shape]], moving: np.ndarray) -> StepTest:
    slopes, shapes = [slope for slope, _ in found], [shape for _, shape in found]
    sizes = np.array([slope.size for slope in slopes])
    gain = np.column_stack([slope.gain for slope in slopes])
    noise = np.column_stack([slope.noise for slope in slopes])
    ticks = np.array([*experiment.ticks, experiment.ticks[-1] + 1])
    samples = np.tile(gain, (len(ticks), 1, 1))
    for index, slope in enumerate(slopes):
        samples[: len(slope.samples), :, index] = slope.samples
    ripples = _ripples(slopes)
    samples[:, list(ripples)] = _without_ripple(samples[:, list(ripples)])
    calm = [row for row in range(len(gain)) if row not in ripples]

    def settling(share: float, rows: list[int] | slice = slice(None)) -> int:
        return int(ticks[settling_sample(samples[:, rows], noise[rows], sizes, share)])

    responses = np.concatenate([_each_interval(ticks, samples, max(settling(TAIL), 1)), gain[None]])
    baseline, followed = experiment.baseline, experiment.ticks[-1]
    unstepped = np.vstack([_each_interval(ticks[:-1], baseline, followed), baseline[-1:]])
    floors = experiment.noise(len(baseline))
    settles = [
        not moving.any() and _is_transient(ticks[:-1], column, floor, settling(0.02))
        for column, floor in zip(baseline.T, floors, strict=True)
    ]
    return StepTest(
        gain,
        responses,
        noise,
        sizes,
        shapes,
        unstepped,
        np.array(settles, bool),
        ripples,
        _doubts(experiment, slopes, shapes),
        settling(0.02, calm),
        followed,
        experiment.origin.replayed,
        moving,
        experiment.cut_short,
    )


def _each_interval(ticks: np.ndarray, samples: np.ndarray, count: int) -> np.ndarray:
    """The samples at the first `count` intervals, with straight lines between them."""
    count = min(count, MOST_ROWS)
    if count <= len(ticks) and ticks[max(count - 1, 0)] == max(count - 1, 0):
        return samples[:count]
    return np.apply_along_axis(lambda column: np.interp(np.arange(count), ticks, column), 0, samples)


def _without_ripple(samples: np.ndarray) -> np.ndarray:
    """Responses that end where they have come within their lasting ripple, whose phase no later move would repeat."""
    gaps = np.abs(samples - samples[-1])
    outside = gaps > 1.2 * gaps[len(gaps) // 4 :].max(axis=0)
    outside[0] = True
    return np.where(np.logical_or.accumulate(outside[::-1])[::-1], samples, samples[-1])


def _ripples(slopes: list[Slope]) -> dict[int, float]:
    means = np.max([np.abs(slope.gain) * slope.size for slope in slopes], axis=0) + np.finfo(float).tiny
    amplitudes: dict[int, float] = {}
    for slope in slopes:
        late = slope.samples[len(slope.samples) // 2 :] * slope.size
        for row, behaviour in slope.behaviours:
            if behaviour is Behaviour.RIPPLES:
                amplitudes[row] = max(amplitudes.get(row, 0.0), np.ptp(late[:, row]) / 2)
    return {row: float(amplitude) / float(means[row]) for row, amplitude in sorted(amplitudes.items())}


def settling_sample(responses: np.ndarray, noise: np.ndarray, sizes: np.ndarray, share: float) -> int:
    """The first sample from which each output stays within `share` of its largest response to a step."""
    moves, finals = responses * sizes, responses[-1] * sizes
    largest = np.maximum(np.abs(finals).max(axis=1), 0.1 * np.abs(moves).max(axis=(0, 2)))
    return intervals_to_settle(moves - finals, share * largest[:, None] + noise * sizes)


def _is_transient(ticks: np.ndarray, unstepped: np.ndarray, noise: float, quiet_from: int) -> bool:
    """Whether an output with held inputs came to rest as the step responses do, with no later upset."""
    even = np.interp(np.linspace(0, ticks[-1], len(ticks)), ticks, unstepped)
    if classify(even, noise, 10 * np.ptp(unstepped)) is not Behaviour.SETTLED:
        return False
    late = unstepped[ticks >= min(quiet_from, ticks[-1])]
    return bool(np.ptp(late) <= 0.1 * np.ptp(unstepped) + noise)


def _doubts(experiment: Experiment, slopes: list[Slope], shapes: list[Shape]) -> list[str]:
    plant = experiment.plant
    found = sorted({(row, behaviour.name) for slope in slopes for row, behaviour in slope.behaviours})
    doubts = [
        f"After an input step, the output {plant.wiring.outputs[row].name} keeps oscillating. "
        "Its gain is that of its mean."
        for row, behaviour in found
        if behaviour == Behaviour.RIPPLES.name
    ]
    if experiment.cut_short and any(behaviour != Behaviour.RIPPLES.name for _, behaviour in found):
        doubts.append(
            f"A step test ended before the plant had settled, so its gains are rough. {experiment.cut_short}"
        )
    if experiment.out_of_budget:
        doubts.append(
            f"A step test used up {experiment.out_of_budget} before the plant had settled, so its gains are rough. "
            f"They are estimates from the first {duration(experiment.ticks[-1] * plant.interval)} of each response."
        )
    if not experiment.origin.faithful:
        doubts.append(
            "A second instance with the same inputs does not give the plant's outputs, so the gains from step tests "
            "may be off. If the FMU draws random numbers, give it a fixed seed."
        )
    for spec, shape in zip(plant.wiring.inputs, shapes, strict=True):
        if shape in (Shape.STICKY, Shape.ROUGH):
            doubts.append(
                f"The response to {spec.name} {shape.value}. Its gain is rough, and the controller may hunt."
            )
    return doubts
