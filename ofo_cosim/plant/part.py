"""One running FMU: set its inputs, step it, read its outputs, in that order."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from enum import IntEnum
from pathlib import Path
from typing import Any

from ofo_cosim.errors import InputError, RunError
from ofo_cosim.plant.configuration import Assignment
from ofo_cosim.plant.fmi.access import reader, writer
from ofo_cosim.plant.fmi.backends import open_instance
from ofo_cosim.plant.fmi.instance import STRAY_MESSAGES, FmuError, Instance, Integration, remove_scratch
from ofo_cosim.plant.fmi.lasting import LastingInstance
from ofo_cosim.plant.fmu_warnings import FmuWarnings
from ofo_cosim.plant.names import listing
from ofo_cosim.plant.pieces import ROUNDING
from ofo_cosim.plant.spec import Observer
from ofo_cosim.plant.whole_budget import current_budget
from ofo_cosim.plant.wiring import PartWiring

SPARE = " (a spare instance, in a test)"
DOUBLE = " (the controller's copy)"
SEE_LOG = "Its log below may say why."
REPORT = "Report this to the maker of the exporting tool."


class Splitting(IntEnum):
    """Where a step may be cut short, so that the outputs can be read."""

    NEVER = 0
    AT_JUMPS = 1  # only by an instant, which changes no result
    ANYWHERE = 2


@dataclass(frozen=True)
class Stepping:
    """How one part is simulated."""

    interface: str
    steps: int  # of equal length, in each interval
    tolerance: float
    splitting: Splitting = Splitting.ANYWHERE
    stop: float | None = None  # on the FMU's own clock, for an FMU that must be told
    folder: Path | None = None  # if given, the FMU runs in a process of its own, in this working folder
    may_go_back: bool = True  # to a saved state, if the FMU can save one

    def isolated(self) -> "Stepping":
        return replace(self, folder=self.folder or Path())


@dataclass
class Context:
    """What all the parts of one running plant share."""

    interval: float
    observer: Observer
    role: str = SPARE  # for messages; empty for the plant itself
    warmup: float = 0.0  # the time from the FMUs' start to time 0 of the run
    warnings: FmuWarnings | None = None

    @property
    def is_live(self) -> bool:
        return not self.role


class StepError(RunError):
    """A Co-Simulation FMU has refused a step, so a shorter one may pass."""

    part: "Part"


class RefusedError(InputError):
    """An FMU has refused to be instantiated."""


class Part:
    """An FMU that takes its inputs from the plant's slots and puts its outputs there.

    `open` leaves it in initialization mode, so that wired parts can agree on their start values before `start`.
    Its times are those of the run. The FMU's own clock is ahead by `origin`.
    """

    stepping: Stepping

    def __init__(self, wiring: PartWiring, slots: list[float], context: Context) -> None:
        self.wiring, self.time = wiring, 0.0
        self.label = wiring.label + context.role
        self.origin = wiring.start_time + context.warmup
        self.instance = LastingInstance(wiring.configuration.description)
        self.integrator: Integration | None = None
        self._slots, self._context, self._observer = slots, context, context.observer
        self._own_slots = slice(wiring.slots.start, wiring.slots.stop)
        self._is_open = False

    def open(self, time: float) -> None:
        """Make an instance. Parameters go in before initialization mode, and inputs within it, as FMI demands."""
        configuration, stepping = self.wiring.configuration, self.stepping
        self.time, self.knows_stop = time, stepping.stop is not None
        self._written: list[float] | None = None
        self.enter()
        try:
            fmu = open_instance(
                configuration.description, stepping.interface, configuration.spec.backend, stepping.folder
            )
        except InputError as error:
            raise InputError(f"{configuration.spec.where}.model: {error}") from None
        except FmuError as error:
            raise RefusedError(f"{configuration.spec.where}.model: {self.label} failed: {error}") from None
        self._fmu: Instance = fmu
        self.instance.current, self._is_open = fmu, True
        self._write, self._read = writer(fmu, self.wiring.driven), reader(fmu, self.wiring.watched)
        self._do_steps: Callable[[float, int, int, float], None] = fmu.do_steps
        try:
            if not stepping.may_go_back:
                fmu.forgo_restoring()
            if configuration.sizes:
                fmu.enter_configuration()
                self._assign(configuration.sizes)
                fmu.exit_configuration()
            self._assign(configuration.parameters)
            fmu.enter_initialization(self.origin + time, stepping.tolerance, stepping.stop)
            self._assign(self.wiring.unused_inputs + configuration.constants)
        except FmuError as error:
            raise self._failure_to_start(error) from None

    def _assign(self, assignments: list[Assignment]) -> None:
        writer(self._fmu, [variable for variable, _ in assignments])([value for _, value in assignments])

    def guess(self) -> None:
        """In initialization mode: take the inputs, and offer outputs for the parts that are fed by this one."""
        self.enter()
        try:
            self._set_inputs()
            self._slots[self._own_slots] = self._read()
        except FmuError as error:
            raise self._failure_to_start(error) from None

    def start(self) -> None:
        """Leave initialization mode with the present inputs, and read the outputs."""
        self.enter()
        try:
            self._set_inputs()
            self._fmu.exit_initialization()
            if self.stepping.interface == "me":
                self.integrator = self._fmu.integrator(self.origin + self.time, self.stepping.tolerance)
                self._do_steps = self.integrator.do_steps
            self._read_outputs()
        except FmuError as error:
            raise self._failure_to_start(error) from None
        self.pass_on_warnings()

    def step(self, first: int, count: int, length: float, base: float) -> None:
        """Take `count` steps. Step k starts at base + k·length: times that are summed up get steps rejected."""
        if self._context.role == SPARE and (budget := current_budget()):
            budget.enforce()
        self._observer.enter(self.label, self.time)
        try:
            self._set_inputs()
            self._do_steps(self.origin + base, first, count, length)
            if self._fmu.warnings or STRAY_MESSAGES:
                self.pass_on_warnings()
            self.time = base + (first + count) * length
            self._read_outputs()
        except FmuError as error:
            if error.time is not None:
                self.time = error.time - self.origin
            elif error.step is not None:
                self.time = base + error.step * length
                refusal = StepError(*self.failure(error).args)
                refusal.part = self
                raise refusal from None
            raise self.failure(error) from None

    def walk(self, tick: int, held: float, begin: float, end: float) -> None:
        """Step between two times within an interval, by the steps of an unbroken interval wherever they fit."""
        interval, steps = self._context.interval, self.stepping.steps
        length, rounding, start = interval / steps, ROUNDING * interval, held + tick * interval
        first, last = math.ceil((begin - rounding) / length), math.floor((end + rounding) / length)
        if first > last:
            self.step(0, 1, end - begin, start + begin)
            return
        if first * length > begin + rounding:
            self.step(0, 1, first * length - begin, start + begin)
        if last > first:
            self.step(tick * steps + first, last - first, length, held)
        if last * length < end - rounding:
            self.step(0, 1, end - last * length, start + last * length)

    def save(self) -> tuple[Any, ...]:
        """The state of the FMU and of its integrator."""
        self._observer.enter(self.label, self.time)
        try:
            state = self._fmu.save()
        except FmuError as error:
            raise self.failure(error, REPORT) from None
        return state, self.time, self._written, self.integrator and self.integrator.save()

    def restore(self, saved: tuple[Any, ...]) -> None:
        state, self.time, self._written, integration = saved
        self._observer.enter(self.label, self.time)
        try:
            self._fmu.restore(state)
            if self.integrator:
                self.integrator.restore(integration)
        except FmuError as error:
            raise self.failure(error, REPORT) from None

    def enter(self) -> None:
        """Announce that the FMU's code is about to run."""
        self._observer.enter(self.label, self.time)

    def close(self) -> None:
        if not self._is_open:
            return
        self._is_open = False
        self.pass_on_warnings()
        self.enter()
        if self.integrator:
            self.integrator.close()
            self.integrator = None
        self._fmu.close()
        if not self._context.is_live and not self._fmu.description.is_own_export:
            remove_scratch(self._fmu.name, self.stepping.folder or Path())

    def failure(self, problem: FmuError | str, advice: str = "") -> RunError:
        """The error that stops a run: what went wrong, when, with which inputs, and the FMU's own log."""
        self._fmu.take_strays()
        values = self._written or [self._slots[slot] for slot in self.wiring.sources]
        inputs = [
            f"{variable.name} = {value:.6g}"
            for variable, value in zip(self.wiring.driven, values, strict=True)
        ]
        when = f"t = {round(self.time / self._context.interval, 7) * self._context.interval:.6g} s"
        sentences = [
            f"{self.label} failed at {when}{', in the warm-up' if self.time < 0 else ''}: {problem}."
        ]
        sentences += [f"Its last inputs: {listing(inputs)}."] * bool(inputs)
        if not advice:
            advice = "Check that the model is valid for these inputs, or narrow their limits."
            if (stop := self.stepping.stop) and self.origin + self.time + self._context.interval > stop:
                advice = f"It has come to its stop time, {stop:g} s, and it accepted no later one."
        log = "".join(f"\n  {line}" for line in self._fmu.log)
        return RunError(" ".join([*sentences, advice]) + (f"\nThe FMU's own log:{log}" if log else ""))

    def _failure_to_start(self, error: FmuError) -> RunError:
        """Only an FMU that gives no reason of its own leaves room for a guess."""
        self._fmu.take_strays()
        configuration = self.wiring.configuration
        given = {v.key for v in self.wiring.driven} | {v.key for v, _ in configuration.constants}
        zeros = [
            v.name
            for v in configuration.description.with_causality("input")
            if v.key not in given and v.is_real and not v.start
        ]
        advice = "Check its parameters and the start values of its inputs."
        if self._fmu.log:
            advice = SEE_LOG
        if zeros:
            advice += (
                f" These inputs are left at zero; `disturbances` can give them values: {listing(zeros)}."
            )
        return self.failure(f"it could not be initialised, since {error}", advice)

    def pass_on_warnings(self) -> None:
        """Hand over the warnings that the FMU has given since the last time."""
        self._fmu.take_strays()
        if book := self._context.warnings:
            for text in self._fmu.warnings:
                book.add(self.wiring.label, self._context.is_live, self.time, text)
        self._fmu.warnings.clear()

    def _set_inputs(self) -> None:
        slots = self._slots
        values = [slots[source] for source in self.wiring.sources]
        if values == self._written:
            return
        self._written = values
        if self.integrator:
            self.integrator.begin_event()
        self._write(values)
        if self.integrator:
            self.integrator.finish_event()

    def _read_outputs(self) -> None:
        values = self._read()
        if not math.isfinite(sum(values)):
            for variable, value in zip(self.wiring.watched, values, strict=True):
                if not math.isfinite(value):
                    raise FmuError(
                        f"{variable.name} is {'NaN, not a number' if math.isnan(value) else 'infinite'}"
                    )
        self._slots[self._own_slots] = values
