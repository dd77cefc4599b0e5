"""Signals as functions of time."""

import math
from bisect import bisect_left, bisect_right
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path

import numpy as np

from ofo_cosim.errors import InputError, RunError
from ofo_cosim.expressions import parse
from ofo_cosim.scenario import schema
from ofo_cosim.scenario.table import read_samples

# k·ΔT can fall a rounding error short of a jump that is meant for that very interval: 3 × 0.7 < 2.1.
_ROUNDING = 1e-12


@dataclass(frozen=True)
class Sampled:
    """Values at given times, held or joined by lines. The first and last values hold outside them."""

    times: Sequence[float]
    values: Sequence[float]
    stepwise: bool
    unit: str = ""

    def __call__(self, time: float) -> float:
        after = bisect_right(self.times, time * (1 + _ROUNDING))
        if self.stepwise or after in (0, len(self.times)):
            return self.values[max(after - 1, 0)]
        (t0, t1), (v0, v1) = self.times[after - 1 : after + 1], self.values[after - 1 : after + 1]
        return v0 + (v1 - v0) * max(time - t0, 0.0) / (t1 - t0)

    def over(self, times: np.ndarray) -> list[float]:
        return list(map(self, times.tolist()))

    def breakpoints(self, start: float, stop: float) -> list[float]:
        first = bisect_right(self.times, start * (1 + _ROUNDING))
        return sorted(set(self.times[first : bisect_left(self.times, stop * (1 - _ROUNDING))]))


class Formula:
    """An expression in `time`."""

    stepwise = False
    unit = ""

    def __init__(self, text: str, where: str) -> None:
        self._where = where
        try:
            self._expression = parse(text, ["time"])
            self(0.0)
        except (InputError, RunError) as error:
            raise InputError(f"{where}: {str(error).removeprefix(f'{where}: ')}") from None

    def __call__(self, time: float) -> float:
        value = float(self._expression.evaluate({"time": time}))
        if not math.isfinite(value):
            raise RunError(
                f"{self._where}: gives {value} at t = {time:g} s. Make it finite over the whole run."
            )
        return value

    def over(self, times: np.ndarray) -> np.ndarray | list[float]:
        """At many times, for the cost of a few."""
        values = self._expression.over({"time": times})
        return values if np.isfinite(values).all() else list(map(self, times.tolist()))

    def breakpoints(self, start: float, stop: float) -> list[float]:
        return []


def build_signal(
    name: str,
    signal: schema.Signal,
    duration: float,
    note: Callable[[str], None],
    warn: Callable[[str], None],
) -> Sampled | Formula:
    where = f"signals.{name}"
    if signal.value is not None:
        return Sampled([0.0], [signal.value], stepwise=True)
    if signal.expression is not None:
        return Formula(signal.expression, f"{where}.expression")
    if signal.file is not None:
        try:
            return _from_file(name, signal, Path(signal.file), duration, note, warn)
        except InputError as error:
            raise InputError(f"{where}: {error}") from None
    stepwise = signal.steps is not None
    times, values = zip(*(signal.steps or signal.ramps or ()), strict=True)
    where += ".steps" if stepwise else ".ramps"
    for index, (earlier, later) in enumerate(pairwise(times), start=1):
        if later < earlier or (stepwise and later == earlier):  # two points of a ramp at one time are a jump
            raise InputError(
                f"{where}[{index}]: {later:g} s does not come after {earlier:g} s. "
                "Put the times in order; a bare number is seconds."
            )
    if stepwise and times[0] > 0:
        raise InputError(f"{where}: there is no value before {times[0]:g} s. Start the list with [0, value].")
    return Sampled(times, values, stepwise)


def _from_file(
    name: str,
    signal: schema.Signal,
    path: Path,
    duration: float,
    note: Callable[[str], None],
    warn: Callable[[str], None],
) -> Sampled:
    samples = read_samples(path, signal.column or signal.tag or name, signal)
    first, last = samples.times[0], samples.times[-1]
    if first >= duration or last < 0:
        raise InputError(
            f"{path}: its times, {first:.10g} s to {last:.10g} s, miss the run of {duration:g} s. "
            "Set start to the table's time at which the run begins, and time_unit if that is not seconds."
        )
    for warning in samples.warnings:
        warn(warning)
    if first > 0:
        warn(
            f"{path.name} begins {first:g} s into the run, so its first value holds until then. See `start`."
        )
    note(
        f"Signal {name}: {len(samples.times)} samples of {path.name}, from {first:g} s to {last:g} s"
        + ("; the last value holds from there." if last < duration else ".")
    )
    return Sampled(samples.times, samples.values, signal.interpolation != "linear", samples.unit)
