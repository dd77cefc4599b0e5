"""What a wrong gain costs. The loop ends where the model's gradient is balanced, which is not the plant's optimum."""

from collections.abc import Callable
from contextlib import ExitStack, closing, suppress
from dataclasses import replace

import numpy as np

from ofo_cosim.baselines.steady import OutOfTimeError, SteadyStates
from ofo_cosim.control import Controller, Problem
from ofo_cosim.control.move import Status
from ofo_cosim.errors import RunError
from ofo_cosim.onboarding.open_loop import open_plant
from ofo_cosim.onboarding.operating_points import SEARCH_SECONDS, OperatingPoint
from ofo_cosim.plant import Observer, PlantSpec
from ofo_cosim.plant.probing import Muted, room_to_step
from ofo_cosim.plant.whole_budget import stretched
from ofo_cosim.setup import Setup

MOVES = 100
STILL = 1e-4  # of each input's scale, for three moves in a row
STEP = 1e-3  # of the same, for the twin's gain


def end_with_model(
    setup: Setup, point: OperatingPoint, observer: Observer
) -> tuple[np.ndarray, float] | None:
    """The inputs and the objective where a loop on the plant's steady states ends, if it does so within the limits.

    It sets out from the optimum, so that only the error of the gain can move it.
    """
    assert point.model
    signals, scales = setup.signals_at(point.time), np.array([spec.scale for spec in setup.inputs])
    inputs, problem, still = point.lead_in[-1][0], setup.problem, 0
    starts = zip(problem.inputs.items(), inputs.tolist(), strict=True)
    moved = {name: replace(spec, start=start) for (name, spec), start in starts}
    written = setup.scenario.problem.model_dump(exclude_none=True)
    controller = Controller(Problem(moved, problem.outputs, **written, signals=problem.signals))
    with suppress(RunError, OutOfTimeError), ExitStack() as stack:

        def steady_states(spec: PlantSpec) -> Callable[[np.ndarray], np.ndarray]:
            plant = stack.enter_context(open_plant(setup, spec, Muted(observer), at=point.time))
            aged = stack.enter_context(
                plant.spare()
            )  # each steady state is waited for as long as this is old
            aged.hold(aged.inputs, max(point.test.settling_intervals, 1) * plant.interval)
            states = stack.enter_context(closing(SteadyStates(aged, stretched(SEARCH_SECONDS))))

            def at(inputs: np.ndarray) -> np.ndarray:
                if (outputs := states.at(inputs)) is None:
                    raise RunError("There is no steady state.")
                return outputs

            for stage, _ in point.lead_in:
                at(stage)
            return at

        plant = steady_states(setup.plant)
        twin = steady_states(setup.twin) if setup.twin and isinstance(setup.sensitivity, str) else None
        for _ in range(MOVES):
            outputs, gain = plant(inputs), _gain(setup, twin, inputs) if twin else point.model.gain
            if still == 3:
                if controller.last_move.status is not Status.OK:
                    return None
                return inputs, float(problem.assess(inputs, outputs, signals)[0])
            inputs, before = controller.step(outputs, gain, signals), inputs
            still = still + 1 if (np.abs(inputs - before) <= STILL * scales).all() else 0
    return None


def _gain(setup: Setup, steady: Callable[[np.ndarray], np.ndarray], inputs: np.ndarray) -> np.ndarray:
    outputs, columns = steady(inputs), []
    for spec, value, direction in zip(setup.inputs, inputs, np.eye(len(inputs)), strict=True):
        step = room_to_step(spec, value, STEP * spec.scale)
        columns.append((steady(inputs + step * direction) - outputs) / (step or 1.0))
    return np.column_stack(columns)
