"""Packs what the loop knows into rows of doubles, which cross a pipe cheaply, and tells the log."""

import math
from collections import deque
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np

from ofo_cosim.results.file_format import Header
from ofo_cosim.results.log import Log

REMEMBERED_ROWS = 2000

Assess = Callable[[np.ndarray, np.ndarray, np.ndarray, np.ndarray | None], np.ndarray]


class Signals(Protocol):
    def signals_at(self, time: float) -> np.ndarray: ...

    def signals_over(self, times: np.ndarray) -> np.ndarray: ...


class Row(NamedTuple):
    """What is remembered of a row. `stacked` gives the same with the rows along a first axis."""

    inputs: np.ndarray
    outputs: np.ndarray
    signals: np.ndarray  # followed by the time
    assessment: np.ndarray  # the objective, and then the violation of each constraint
    multipliers: np.ndarray  # of the move that led here, and its probe
    probe: np.ndarray

    @classmethod
    def stacked(cls, rows: Sequence["Row"]) -> "Row":
        return cls(*map(np.array, zip(*rows, strict=True)))


class Recorder:
    """Logs each row in the order of `file_format.columns`, with the move and the path that led to it.

    Parameters
    ----------
    assess
        From inputs, outputs, signals and a gain to the objective and the violation of each constraint.
    signals
        Their values, followed by the time: at one time, and at many.

    Attributes
    ----------
    first, recent, held
        Row 0, the latest rows, and the latest rows of the run with held inputs.
    largest_gain
        The largest magnitude that each entry of ∇h has had.
    """

    first: Row

    def __init__(self, log: Log, header: Header, assess: Assess, signals: Signals) -> None:
        self._log, self._header = log, header
        self._assess, self._signals = assess, signals
        self._gain: np.ndarray | None = None
        self._move: Sequence[Any] = ()
        self._unknown = {name: np.full(math.prod(shape), math.nan) for name, shape in header.beliefs}
        self._multipliers, self._probe = np.zeros(len(header.multipliers)), np.zeros(len(header.inputs))
        self.recent: deque[Row] = deque(maxlen=REMEMBERED_ROWS)
        self.held: deque[Row] = deque(maxlen=REMEMBERED_ROWS)
        self.largest_gain = np.zeros((len(header.outputs), len(header.inputs)))

    def row(
        self,
        time: float,
        inputs: np.ndarray,
        outputs: np.ndarray,
        measured: np.ndarray,
        path: Any = None,
        commanded: np.ndarray | None = None,
    ) -> None:
        """`inputs` really acted up to `time`, and `path` has the `times` and `outputs` seen meanwhile."""
        row = self._row(time, inputs, outputs)
        if not self.recent:
            self.first = row
        self.recent.append(row)
        asked = (inputs if commanded is None else commanded) if self._header.commanded else ()
        numbers: Sequence[Any] = ((time,), inputs, asked, outputs, measured, row.signals[:-1], row.assessment)
        self._log.row(np.concatenate((*numbers, *self._move)).tobytes(), self._trace(inputs, path))

    def held_row(self, time: float, inputs: np.ndarray, outputs: np.ndarray, path: Any = None) -> None:
        """The same for the run with held inputs."""
        self.held.append(row := self._row(time, inputs, outputs))
        numbers = np.concatenate(((time,), outputs, row.signals[:-1], row.assessment))
        self._log.held_row(numbers.tobytes(), self._trace(inputs, path))

    def moved(
        self, gain: np.ndarray, move: Any, seconds: float, beliefs: Mapping[str, Any] | None = None
    ) -> None:
        """Keep the controller's `Move` for the next row. A belief that is missing is logged as NaN."""
        self._gain, self._multipliers = gain, move.multipliers
        np.maximum(self.largest_gain, np.abs(gain), out=self.largest_gain)
        known = {
            name: np.array((beliefs or {}).get(name, nan), float).ravel()
            for name, nan in self._unknown.items()
        }
        self._probe = known.get("probe", self._probe)
        self._move = (
            gain.flatten(),
            move.scaling.ravel(),
            move.scaling_gradient.ravel(),
            move.direction,
            move.multipliers,
            (move.step_size, move.status, seconds),
            *known.values(),
        )

    def _row(self, time: float, inputs: np.ndarray, outputs: np.ndarray) -> Row:
        signals = self._signals.signals_at(time)
        assessment = self._assess(inputs, outputs, signals, self._gain)
        return Row(inputs.copy(), outputs.copy(), signals, assessment, self._multipliers, self._probe)

    def _trace(self, inputs: np.ndarray, path: Any) -> bytes:
        if path is None or not len(path.times):
            return b""
        signals = self._signals.signals_over(path.times)
        assessments = [
            self._assess(inputs, y, now, self._gain) for y, now in zip(path.outputs, signals, strict=True)
        ]
        return np.column_stack((path.times, path.outputs, signals[:, :-1], assessments)).tobytes()
