"""Plain descriptions of a plant. Unlike loaded FMUs, they can be sent to another process."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal, Protocol


@dataclass(frozen=True)
class PartSpec:
    """One FMU instance."""

    fmu: Path
    name: str = ""  # the prefix of its variables; empty when the plant is one FMU
    where: str = "plant"  # its table in the scenario, for messages: "plant.parts.a", "twin"
    parameters: Mapping[str, Any] = field(default_factory=dict)
    disturbances: Mapping[str, float | int | bool | str] = field(default_factory=dict)  # text names a signal
    step: float | None = None
    tolerance: float | None = None
    interface: Literal["cs", "me"] | None = None
    backend: Literal["fmpy", "pyfmi"] = "fmpy"
    folder: Path | None = None  # the scenario's, where files that the FMU opens by a relative path may be


@dataclass(frozen=True)
class Clock:
    """How the run lies in the FMUs' own time, and how often it is watched. All in seconds."""

    start: float | None = None  # the FMUs' time at their initialisation; each one's declared time if None
    warmup: float | Literal["settle"] = 0.0  # from then to time 0 of the run
    sample: float | None = None  # between two looks at the outputs; chosen from the plant if None
    duration: float = 0.0  # of the run
    budget: float | None = None  # of processor time, for a whole step test or check


@dataclass(frozen=True)
class PlantSpec:
    """FMU instances and the wires between them, each from an output to an input."""

    parts: tuple[PartSpec, ...]
    connect: tuple[tuple[str, str], ...] = ()
    where: str = "plant"
    clock: Clock = Clock()


@dataclass(frozen=True)
class InputSpec:
    """An input that the controller moves. A missing bound is infinite."""

    name: str
    variable: str
    start: float
    lower: float
    upper: float
    scale: float  # its range, else its largest move, else its nominal value, else its start, else 1


@dataclass(frozen=True)
class OutputSpec:
    """A measured variable."""

    name: str
    variable: str
    noise: float = 0.0  # standard deviation of the measurement
    limited: bool = True  # whether it has a limit, so that the height of each peak between moves matters


class Signal(Protocol):
    """A value over time, in seconds from the start of the run. At a jump it has the new value."""

    @property
    def stepwise(self) -> bool:
        """Whether the value is constant between breakpoints."""

    def __call__(self, time: float) -> float: ...

    def breakpoints(self, start: float, stop: float) -> list[float]:
        """The times strictly between `start` and `stop` at which the value or its slope jumps."""


class Observer(Protocol):
    """Hears what the plant does. Notes and warnings reach the summary and the result file."""

    def note(self, text: str) -> None:
        """A choice made for the user, with its reason."""

    def warn(self, text: str) -> None:
        """A fallback, or a doubt about the numbers."""

    def enter(self, fmu: str, time: float) -> None:
        """Native code of this FMU is about to run, so a crash or a hang from now on is its doing."""
