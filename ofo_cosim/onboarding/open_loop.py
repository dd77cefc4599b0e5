"""Experiments on a scenario's plant with the loop open, and with disturbances held."""

import math
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from ofo_cosim.errors import RunError
from ofo_cosim.gains.budget import Budget
from ofo_cosim.gains.delays import echo_intervals
from ofo_cosim.gains.derivatives.linearizer import NoDerivativesError
from ofo_cosim.gains.derivatives.source import Derivatives, obstacle
from ofo_cosim.gains.rest import run_freely
from ofo_cosim.gains.step_tests.origin import LeadIn, Origin
from ofo_cosim.gains.step_tests.steady import FIRST_LOOK, LONG_DEAD_TIME
from ofo_cosim.gains.step_tests.steptest import StepTest, run_step_test, settling_sample
from ofo_cosim.plant import Observer, Plant, PlantSpec
from ofo_cosim.plant.probing import room_to_step
from ofo_cosim.scenario.signals import Sampled
from ofo_cosim.setup import Setup

SAMPLES_WANTED = 12  # within the settling time
SHORTEST = 1e-6  # of a close look's length: its first sample
GROWTH, LONGEST = 0.08, 0.01  # of the time so far, and of that length: the distance to the next sample


@dataclass(frozen=True)
class OpenLoopTest:
    """A step test from the start, and another once the plant has had the time to settle, if it ever does."""

    from_start: StepTest
    at_rest: StepTest
    lead_in: LeadIn = ()  # what takes the plant to where the second begins
    patience: int = 0  # intervals for which a late effect must be waited for


@dataclass(frozen=True)
class CloseLook:
    """The response to a step of each input, sampled much more finely than the interval."""

    times: np.ndarray
    responses: np.ndarray  # samples × outputs × inputs, to unit steps


def open_plant(setup: Setup, spec: PlantSpec, observer: Observer, *, at: float = 0.0) -> Plant:
    """The plant with each signal held at the value that it has at one time."""
    held = {name: Sampled([0.0], [signal(at)], stepwise=True) for name, signal in setup.signals.items()}
    return Plant(spec, setup.inputs, setup.outputs, setup.header.interval, held, observer)


def run_open_loop(plant: Plant, steps: int) -> OpenLoopTest:
    """Test a plant that has not been advanced, at its start inputs.

    Raises the plant's failure, if that comes within a run of `steps` intervals and too soon for any controller to
    prevent it.
    """
    free = run_freely(plant)
    patience = 0 if free.keeps_moving else echo_intervals(plant, LONG_DEAD_TIME)
    from_start = run_step_test(plant, patience=patience, free=free)
    if from_start.failure and from_start.followed < min(FIRST_LOOK, steps):
        raise from_start.failure
    if from_start.swings or not from_start.rests:
        return OpenLoopTest(from_start, from_start)
    lead_in = [(plant.inputs, max(from_start.followed * plant.interval, free.seconds))]
    try:
        return OpenLoopTest(from_start, run_step_test(plant, None, patience, lead_in), lead_in, patience)
    except RunError:
        if from_start.doubts:  # it was cut short by the same failure, and says so
            return OpenLoopTest(from_start, from_start)
        raise


def derivative_gain(plant: Plant, lead_in: LeadIn = ()) -> np.ndarray | str:
    """The gain from the derivatives after the lead-in, or a clause that says why there is none."""
    if problem := obstacle(plant):
        return problem
    try:
        with Origin(plant, 0, lead_in).first_spare() as spare:
            return Derivatives(spare).response().gain
    except NoDerivativesError as error:
        return str(error)


def look_closely(plant: Plant, test: StepTest, lead_in: LeadIn = ()) -> CloseLook | None:
    """Repeat the steps of `test`. None if the FMU fails in such short steps, or the budget ends."""
    length = 2 * max(test.settling_intervals, 1) * plant.interval
    holds, origin = [SHORTEST * length], Origin(plant, 0, lead_in)
    while (time := math.fsum(holds)) < length:
        holds.append(min(GROWTH * time, LONGEST * length) if time > 1e-3 * length else time / 3)

    def run(spare: Plant, step: np.ndarray, budget: Budget) -> tuple[np.ndarray, np.ndarray]:
        with spare:
            start, inputs, times, rows = spare.time, origin.stepped(step), [0.0], [spare.measure()]
            for until in np.cumsum(holds):
                if until > times[-1]:  # an FMU with a fixed step may be there already
                    rows.append(spare.hold(inputs, until - times[-1]))
                    times.append(spare.time - start)
                if not budget.allows(times[-1]):
                    raise RunError(budget.ended)
        return np.array(times), np.array(rows)

    with suppress(RunError), Budget("a close look at the step responses", plant.interval) as budget:
        times, unstepped = run(origin.first_spare(), 0 * test.sizes, budget)
        columns = []
        for index, spec in enumerate(plant.wiring.inputs):
            size = room_to_step(spec, origin.inputs[index], test.sizes[index])
            stepped = run(origin.spare(), size * np.eye(len(test.sizes))[index], budget)[1]
            columns.append((stepped - unstepped) / (size or 1.0))
        return CloseLook(times, np.stack(columns, axis=2))
    return None


def settling_time(plant: Plant, found: OpenLoopTest) -> tuple[float, bool]:
    """The seconds that the outputs take to come within 2%, and whether that is only an upper bound."""
    test = found.at_rest
    count = 0 if test.memory and not test.memory.responds else test.settling_intervals
    if 0 < count < SAMPLES_WANTED and test.rests and (look := look_closely(plant, test, found.lead_in)):
        calm = [row for row in range(len(test.gain)) if row not in test.ripples]
        sample = settling_sample(look.responses[:, calm], test.noise[calm], test.sizes, 0.02)
        if (count - 1) * plant.interval < 1.1 * look.times[sample] < 1.3 * count * plant.interval:
            return float(look.times[sample]), sample <= 1
    return count * plant.interval, count <= (1 if test.rests else 2)
