"""Steps the true plant, and has it look between two moves wherever the problem needs a look."""

import copy
import math
from collections.abc import Iterable, Sequence

import casadi
import numpy as np

from ofo_cosim.control import Problem
from ofo_cosim.control.compiled import Compiled
from ofo_cosim.control.constraints import Constraint
from ofo_cosim.plant import Plant
from ofo_cosim.setup.prepare import Setup

INSTANT = 1e-6  # of an interval
SMOOTH_LOOKS = 8  # in each interval, at a signal of the problem that moves all the time


class Watch:
    """The plant finds the peaks of its own outputs. It knows no row of `subject_to`, and no price or moving limit.

    A static plant is looked at only where such a signal jumps between two moves.
    """

    def __init__(self, setup: Setup, plant: Plant) -> None:
        problem = setup.problem
        self._setup, self.plant = setup, plant
        self._has_path = any(part.instance.description.state_count for part in plant.parts)
        *named, self._names_time = are_named(problem, problem.arguments[2], problem.constraints)
        self._signals = [
            signal for signal, is_named in zip(setup.signals.values(), named, strict=True) if is_named
        ]
        signals = problem.arguments[2]
        rows = [
            c.excess
            for c in problem.constraints
            if not c.on_inputs_only
            and (not c.key.startswith("outputs.") or casadi.depends_on(c.excess, signals))
        ]
        self._rows = Compiled.of(problem.arguments, rows) if rows else None

    def advance(self, inputs: np.ndarray, at: Sequence[float] = ()) -> None:
        """Hold the inputs for one interval. The plant's `path` then includes the times `at`."""
        plant, rows, signals_at = self.plant, self._rows, self._setup.signals_at

        def margins(time: float, outputs: np.ndarray) -> list[float]:
            values = rows(inputs, outputs, signals_at(time)).tolist() if rows else []
            return [value if math.isfinite(value) else 0.0 for value in values]

        times = sorted({*at, *self._instants(plant.time)})
        plant.advance(inputs, watch=True, at=times, margins=margins if rows else None)
        self._has_path = self._has_path or bool((plant.path.outputs != plant.path.outputs[:1]).any())

    def of(self, plant: Plant) -> "Watch":
        """A watch on other instances of the same plant."""
        other = copy.copy(self)
        other.plant = plant
        return other

    def _instants(self, start: float) -> list[float]:
        interval, after = self.plant.interval, self._setup.header.after
        stop, instant = start + interval, INSTANT * interval
        jumps = [time for signal in self._signals for time in signal.breakpoints(start, stop)]
        times = [*jumps, *(time - instant for time in jumps)]
        if self._has_path:
            sloped = (signal for signal in self._signals if not signal.stepwise)
            if self._names_time or any(
                signal(start) != signal(start + 0.382 * interval) for signal in sloped
            ):
                times += [start + k * ((stop - start) / SMOOTH_LOOKS) for k in range(1, SMOOTH_LOOKS)]
            if any(signal(start) != signal(stop) for signal in self._signals):
                times.append(stop - instant)
            if start + instant < after < stop - instant:
                times.append(after)
        return [start + instant, *times] if times else []


def are_named(problem: Problem, symbols: casadi.SX, constraints: Iterable[Constraint]) -> np.ndarray:
    """For each of the problem's `symbols`: whether it stands in the objective, or in one of these constraints."""
    terms = casadi.vertcat(problem.cost, *(constraint.excess for constraint in constraints))
    return np.array([casadi.depends_on(terms, symbols[i]) for i in range(symbols.numel())], dtype=bool)
