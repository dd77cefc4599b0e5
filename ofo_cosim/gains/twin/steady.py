"""The twin's gain where a scout has settled: from its derivatives, or from small steps around there."""

from typing import NamedTuple

import numpy as np

from ofo_cosim.errors import RunError
from ofo_cosim.gains.budget import TOO_DEAR
from ofo_cosim.gains.twin.scout import Scout
from ofo_cosim.plant.whole_budget import whole_budget

BENT = 0.2  # of a response: the steps are shortened if those up and down differ by more
SHORTENINGS = 3


class Steady(NamedTuple):
    """Where the twin ends up. `control.twin.Steady` describes the fields."""

    outputs: np.ndarray
    gain: np.ndarray
    gain_inputs: np.ndarray
    shortest: float
    regime: int


def step_around(scout: Scout, inputs: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """Return the responses to unit steps, times × outputs × inputs, from the steady state at `inputs`.

    Each input is stepped to one side and then to the other, so no state is ever set. At a limit, both steps go inwards.
    """
    with whole_budget("The step test", scout.spare.budget, TOO_DEAR):
        return _step_around(scout, inputs, sizes)


def _step_around(scout: Scout, inputs: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    specs = scout.spare.wiring.inputs
    middle = _settle(scout, inputs)
    columns = []
    for index, spec in enumerate(specs):
        size = min(abs(sizes[index]), (spec.upper - spec.lower) / 4)
        for attempt in range(SHORTENINGS + 1):
            up, down = spec.upper - inputs[index], inputs[index] - spec.lower
            steps = (
                (size, -size) if min(up, down) >= size else np.sign(up - down) * np.array((2 * size, size))
            )
            try:
                responses, is_straight = _step_twice(scout, inputs, index, steps, middle)
                if is_straight or attempt == SHORTENINGS:
                    break
            except RunError:
                if attempt == SHORTENINGS:
                    raise
            size /= 4
            _settle(scout, inputs)  # a step may have gone over a cliff
        columns.append(responses if size else np.zeros((len(scout.times), len(middle))))
    return np.stack(columns, axis=2)


def _settle(scout: Scout, inputs: np.ndarray) -> np.ndarray:
    scout.rewind()
    return scout.follow(inputs)[-1]


def _step_twice(
    scout: Scout,
    inputs: np.ndarray,
    index: int,
    steps: "tuple[float, float] | np.ndarray",
    middle: np.ndarray,
) -> tuple[np.ndarray, bool]:
    first, second = steps
    if first == second:
        return np.zeros(0), True
    unit = np.eye(len(inputs))[index]
    start = scout.follow(inputs + first * unit)[-1]
    path = scout.follow(inputs + second * unit)
    slopes = (start - middle) / first, (path[-1] - middle) / second
    gain = (first * slopes[1] - second * slopes[0]) / (first - second)  # of the parabola through all three
    responses = (path - start) / (second - first)
    responses += gain - responses[-1]
    noise = 4 * scout.spare.resolution * np.abs(middle) / abs(second)
    # Against the output's whole range, since its gain may rightly be zero here.
    scale = scout.spare.wiring.inputs[index].scale
    allowed = BENT * np.abs(responses).max(axis=0) + noise + np.abs(middle) / scale * 0.01
    return responses, bool((np.abs(slopes[0] - slopes[1]) <= allowed).all())
