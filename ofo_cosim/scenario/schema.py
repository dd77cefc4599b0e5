"""Every key of a scenario. The docstrings become the descriptions in scenario.schema.json."""

import math
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import (
    BeforeValidator,
    Field,
    PlainValidator,
    PrivateAttr,
    SerializeAsAny,
    ValidationError,
    model_validator,
)

from ofo_cosim.scenario.file_options import FileOptions
from ofo_cosim.scenario.paths import anchor_paths
from ofo_cosim.scenario.text import plain
from ofo_cosim.scenario.twin import complete_twin
from ofo_cosim.scenario.validation import Count, Priority, Seed, Span, Table, Texts, Time, explain
from ofo_cosim.scenario.values import (
    Bound,
    Disturbances,
    Parameters,
    Points,
    Scaling,
    Sensitivity,
    Size,
    Spans,
    Warmup,
)


def _signal(value: Any) -> Any:
    if isinstance(value, str | list):
        raise ValueError(
            f"{repr(value)[:60]} will not do. Give a number, without quotes, or a table with one of "
            f"{', '.join(SIGNAL_KINDS)}."
        )
    return {"value": value} if isinstance(value, int | float) else value


def _one_of(table: Table, *keys: str) -> None:
    given = [key for key in keys if getattr(table, key) not in (None, {})]
    if len(given) != 1:
        raise ValueError(f"give exactly one of {', '.join(keys)}; found {' and '.join(given) or 'none'}.")


class _Model(Table):
    class_name: str | None = Field(None, alias="class")
    """The Modelica class to build, when the file or package has several."""
    libraries: Texts = []
    """Folders of Modelica libraries."""
    parameters: Parameters = {}
    """Values for the FMU's parameters."""
    disturbances: Disturbances = {}
    """Inputs or tunable parameters that the controller does not move: a number, or a signal's name."""
    step: Span | None = None
    """The FMU's own step. Chosen for you if left out."""
    tolerance: Annotated[float, Field(gt=0, lt=1)] | None = None
    """The solver's relative tolerance."""
    interface: Literal["cs", "me"] | None = None
    """Co-Simulation or Model Exchange. Chosen for you if left out."""
    backend: Literal["fmpy", "pyfmi"] | None = None
    """The library that loads the FMU; fmpy if left out."""


class Part(_Model):
    """One FMU of several."""

    model: str
    """An FMU, zipped or unpacked, a .mo file, or a Modelica package folder."""


class Plant(_Model):
    """One model, or several parts."""

    model: str | None = None
    """An FMU, zipped or unpacked, a .mo file, or a Modelica package folder."""
    parts: dict[str, Part] = {}
    """Several FMUs, by name. Their variables are NAME.variable."""
    connect: list[Annotated[list[str], Field(min_length=2, max_length=2)]] = []
    """Wires, each from an output to an input: [["a.y", "b.u"]]."""

    @model_validator(mode="after")
    def _model_or_parts(self) -> Self:
        _one_of(self, "model", "parts")
        return self


class Clock(Table):
    """The control interval and the length of the run."""

    interval: Span
    """ΔT, the time between two moves: seconds, or text such as "1 min"."""
    steps: Count | None = None
    """The number of intervals."""
    duration: Span | None = None
    """The length of the run, a whole number of intervals, in place of steps."""
    start: Time | None = None
    """The FMU's own clock when it is initialised; its declared start time if left out, else 0."""
    warmup: Warmup | None = None
    """How long plant and twin run at the start inputs before the loop closes, or "settle"."""
    sample: Span | None = None
    """How often the outputs are watched between moves. Chosen from the plant if left out."""
    budget: Span | None = None
    """The processor time that a whole step test or a whole check may take; unlimited if left out."""

    @property
    def intervals(self) -> int:
        return self.steps or round((self.duration or 0) / self.interval)

    @model_validator(mode="after")
    def _whole_intervals(self) -> Self:
        _one_of(self, "steps", "duration")
        if self.duration and not (
            self.duration / self.interval <= 1e9
            and math.isclose(self.intervals * self.interval, self.duration)
        ):
            raise ValueError(
                f"the duration is {self.duration / self.interval:.10g} intervals. "
                "Make it a whole number of them, up to 1e9, or give steps instead."
            )
        return self


class Input(Table):
    """An input that the controller moves."""

    variable: str | None = None
    """The FMU's name for it, where that differs."""
    start: float | None = None
    """Its value at the start; the FMU's own if left out."""
    min: Bound | None = None
    """Its lower limit: a number, or a signal's name; the FMU's own if left out."""
    max: Bound | None = None
    """Its upper limit: a number, or a signal's name; the FMU's own if left out."""
    max_move: Annotated[float, Field(gt=0)] | None = None
    """Its largest change in one interval, in its own unit."""
    probe: Size | None = None
    """Its largest move made only to learn; 5% of its range if left out, and never above max_move."""
    deadband: Size = 0.0
    """The least change that its valve follows, of which the controller is not told."""
    manual: Spans = []
    """Spans of time in which the operator holds it where it is: [["2 h", "3 h"]]."""


class Output(Table):
    """A measured variable."""

    variable: str | None = None
    """The FMU's name for it, where that differs."""
    min: Bound | None = None
    """Its lower limit: a number, or a signal's name."""
    max: Bound | None = None
    """Its upper limit: a number, or a signal's name."""
    backoff: Size = 0.0
    """The margin that the controller keeps from its limits."""
    tolerance: Size = 0.0
    """How far a limit may be crossed. Only what goes beyond it counts as a violation."""
    priority: Priority = 1
    """When limits conflict, those with the larger number give way first."""
    noise: Size = 0.0
    """The standard deviation of its measurement."""
    bias: float = 0.0
    """The sensor's offset, of which the controller is not told."""
    period: Span | None = None
    """The time between an analyser's samples."""
    delay: Time = 0.0
    """The time from a sample to its report."""
    missing: Spans = []
    """Spans of time in which the measurement is bad: [["5 h", "8 h"]]."""


class Signal(FileOptions):
    """A setpoint, a price or a disturbance over time."""

    value: float | None = None
    """A constant."""
    steps: Points | None = None
    """[time, value] pairs; each value holds until the next."""
    ramps: Points | None = None
    """[time, value] pairs, joined by straight lines."""
    expression: str | None = None
    """An expression in `time`, in seconds."""
    file: str | None = None
    """A table: CSV, .xlsx, or Modelica's text format."""

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        _one_of(self, *SIGNAL_KINDS)
        for key in FileOptions.model_fields:
            if self.file is None and getattr(self, key) is not None:
                raise ValueError(f"{key} is for a signal from a file. Remove it.")
        return self


SIGNAL_KINDS = ("value", "steps", "ramps", "expression", "file")


class Row(Table):
    """A constraint with a name, a tolerance or a priority."""

    name: str | None = None
    """Names it in messages, reports and KPIs, as in max_violation_NAME."""
    row: str
    """A comparison with <=, >= or ==."""
    tolerance: Size = 0.0
    """How far it may be missed. Only what goes beyond it counts as a violation."""
    priority: Priority = 1
    """When limits conflict, those with the larger number give way first."""


def _row(value: Any) -> Row | str:
    if not isinstance(value, str | dict):
        raise ValueError(
            f'{value!r} will not do. Give a comparison in quotes, or a table: {{ row = "a <= 1" }}.'
        )
    return value if isinstance(value, str) else Row.model_validate(value)


def _rows(value: Any) -> Any:
    return [value] if isinstance(value, str | dict) else value


_Row = Annotated[Row | str, PlainValidator(_row, json_schema_input_type=Row | str), SerializeAsAny()]


class Problem(Table):
    """What to optimize."""

    minimize: str | None = None
    """The objective, over inputs, outputs, signals and `time`."""
    maximize: str | None = None
    """The objective, in place of minimize."""
    subject_to: Annotated[list[_Row], BeforeValidator(_rows, json_schema_input_type=list[_Row] | _Row)] = []
    """More constraints, each with <=, >= or ==: text, or { name, row, tolerance, priority }."""

    @model_validator(mode="after")
    def _one_objective(self) -> Self:
        _one_of(self, "minimize", "maximize")
        return self


class Controller(Table):
    """The tuning. Keys that only another tuning uses are ignored."""

    tuning: str = "auto"
    """How moves are chosen: "auto", or one of the paper's rules, such as "sdp" or "fixed"."""
    sensitivity: Sensitivity = "auto"
    """Where ∇h comes from: "auto", "derivatives", "step-test", or a matrix with a row for each output."""
    filter_time: Span | None = None
    """How slowly "auto" believes a surprise. Longer gives a calmer loop. Chosen for you if left out."""
    learn: bool | None = None
    """Whether "auto" corrects the gain from the plant's measurements, with small probes; false if left out."""
    alpha_max: float | None = None
    """The largest step size; the step size itself when it is not adapted."""
    alpha_min: float | None = None
    """The smallest step size."""
    adapt_step: bool | None = None
    """Whether the step size adapts; true if left out, but false for "fixed"."""
    scaling: Scaling | None = None
    """S at the start: a number, a diagonal or a matrix."""
    t_max: float | None = None
    """The largest eigenvalue of S."""
    t_min: float | None = None
    """The smallest eigenvalue of S."""
    p_max: float | None = None
    """The largest fall of the objective that the SDP asks for."""
    diagonal: bool | None = None
    """Whether the SDP keeps S diagonal."""
    sdp_solver: Literal["exact", "clarabel"] | None = None
    """The SDP in closed form, or through CVXPY and Clarabel."""
    beta1: float | None = None
    """The fraction by which the heuristic raises an entry of S."""
    beta2: float | None = None
    """The fraction by which the heuristic lowers an entry of S."""


class Validation(Table):
    """What a run must meet to pass."""

    require: Texts = []
    """Comparisons of KPIs, such as "max_violation <= 0"."""
    after: Annotated[Time, Field(ge=0)] = 0.0
    """The time from which the KPIs over time count."""
    baselines: bool = False
    """Whether to find the benefit over held inputs, and the plant's best steady state."""


class Scenario(Table):
    """A plant, a problem and a controller.

    In code, give the tables of a scenario file as dicts. Paths are then relative to the working folder.
    """

    name: str = "scenario"
    """Names the result; the file's name if left out."""
    seed: Seed = 0
    """Seeds the measurement noise."""
    plant: Plant
    """The model to control."""
    twin: Plant | None = None
    """The controller's own model. Keys left out take the plant's values."""
    time: Clock
    """The control interval and the length of the run."""
    inputs: Annotated[dict[str, Input], Field(min_length=1)]
    """The inputs that the controller moves, by the names used in expressions."""
    outputs: Annotated[dict[str, Output], Field(min_length=1)]
    """The measured variables, by the names used in expressions."""
    signals: dict[
        str, Annotated[Signal, BeforeValidator(_signal, json_schema_input_type=float | Signal)]
    ] = {}
    """Values over time, by name."""
    problem: Problem
    """The objective, as minimize or maximize, and constraints."""
    controller: Controller = Controller()
    """The tuning, and where ∇h comes from."""
    validation: Validation = Validation()
    """What a run must meet to pass."""

    _source: str = PrivateAttr("")
    _warnings: tuple[str, ...] = PrivateAttr(())

    def __init__(self, /, **tables: Any) -> None:
        data = anchor_paths(plain(tables, "scenario"), Path())
        try:
            super().__init__(**complete_twin(data, data.get("plant")))
        except ValidationError as error:
            raise explain(error, Scenario) from None

    @property
    def source(self) -> str:
        """The file that it came from, as it was named; empty for a scenario built in code."""
        return self._source

    @property
    def warnings(self) -> tuple[str, ...]:
        """What had to be assumed to read that file."""
        return self._warnings
