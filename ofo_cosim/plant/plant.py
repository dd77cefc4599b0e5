"""The plant as the loop sees it: hold an input for one interval, then measure."""

import copy
import math
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from ofo_cosim.errors import RunError
from ofo_cosim.plant.catalog import Catalog
from ofo_cosim.plant.fmi.instance import ERROR
from ofo_cosim.plant.fmi.library import files_in_use
from ofo_cosim.plant.fmu_warnings import FmuWarnings
from ofo_cosim.plant.part import DOUBLE, SPARE, StepError
from ofo_cosim.plant.recovery import replace_failed, retry
from ofo_cosim.plant.remarks import remark_on
from ofo_cosim.plant.saving_trial import saves_state
from ofo_cosim.plant.simulation import Blueprint, Simulation
from ofo_cosim.plant.snapshots import Base, Entry, Snapshot
from ofo_cosim.plant.spec import InputSpec, Observer, OutputSpec, PlantSpec, Signal
from ofo_cosim.plant.stepping import choose_plan
from ofo_cosim.plant.warmup import warmup_length
from ofo_cosim.plant.watching.watcher import Margins, Watcher
from ofo_cosim.plant.wiring import Wiring

LONG_JOURNAL = 256  # entries, after which a snapshot takes their place if there can be one


class Plant:
    """One or several FMUs at time 0 of the run, after any warm-up at the start inputs. Use it as a context manager.

    Parameters
    ----------
    spec
        The FMUs, their connections and their clock.
    inputs, outputs
        What `advance` sets and `measure` reads, in order.
    interval
        The time for which each input is held, in seconds.
    signals
        The signals that disturbances name.
    observer
        Hears which interface and step were chosen, and every doubt. The FMUs' own warnings come at `close`.

    Raises
    ------
    InputError
        If a name or value is wrong, or an FMU's code cannot be loaded.
    RunError
        Here or in `advance`, if an FMU fails, diverges, or gives an output that is not finite.
    """

    def __init__(
        self,
        spec: PlantSpec,
        inputs: Sequence[InputSpec],
        outputs: Sequence[OutputSpec],
        interval: float,
        signals: Mapping[str, Signal],
        observer: Observer,
    ) -> None:
        self.wiring = Wiring(Catalog(spec), inputs, outputs, signals)
        self.interval = float(interval)
        self._warnings = FmuWarnings(self.interval)
        with ExitStack() as cleanup:
            cleanup.enter_context(files_in_use())
            cleanup.callback(self._warnings.report, observer)
            plans = [choose_plan(self.wiring, group, self.interval, observer) for group in self.wiring.groups]
            usual, watching = map(list, zip(*plans, strict=True))
            self._blueprint = Blueprint(self.wiring, self.interval, observer, usual, watching)
            self._blueprint.warmup = warmup_length(self._blueprint)
            self._adopt(Simulation(self._blueprint, Base(), "", self._warnings), cleanup)
            remark_on(self._simulation)
            self._first = self.snapshot() if self._blueprint.warmup else None
            self._cleanup = cleanup.pop_all()

    def _adopt(self, simulation: Simulation, cleanup: ExitStack) -> None:
        self._simulation = cleanup.enter_context(simulation)
        self.parts, self.observer = simulation.parts, simulation.context.observer
        self._is_spare = simulation.context.role == SPARE
        self._failure: RunError | None = None
        self._watcher = Watcher(simulation)
        self.path = self._watcher.no_path  # of the last interval, if it was watched
        cleanup.callback(self._watcher.close)

    @property
    def tick(self) -> int:
        """The number of intervals so far."""
        return self._simulation.tick

    @property
    def time(self) -> float:
        """Seconds since the start of the run."""
        return self._simulation.time

    @property
    def budget(self) -> float | None:
        """The seconds of processor time that a whole test of this plant may take, if that is limited."""
        return self.wiring.catalog.spec.clock.budget

    @property
    def resolution(self) -> float:
        """The share of an output's size below which a difference may be only the solver's error."""
        return self._simulation.resolution

    @property
    def inputs(self) -> np.ndarray:
        """The inputs in force."""
        return np.array(self._simulation.slots[: len(self.wiring.inputs)])

    @property
    def disturbances(self) -> np.ndarray:
        """The present values of the disturbances that follow signals."""
        return np.array([self._simulation.slots[slot] for slot in self.wiring.signals])

    @property
    def is_static(self) -> bool:
        """Whether the FMUs are known to have no states, and have not been seen to move by themselves."""
        return self._watcher.is_static

    @property
    def spoiled(self) -> bool:
        """Whether a step has failed. The plant then refuses to go on, until `restore` makes it whole again."""
        return self._failure is not None

    def measure(self) -> np.ndarray:
        """The true outputs now. They were read right after the step, so no later call can have shifted them."""
        return np.array(self._simulation.outputs())

    def advance(
        self, inputs: ArrayLike, watch: bool = False, at: Sequence[float] = (), margins: Margins | None = None
    ) -> None:
        """Hold `inputs` for one interval. They need not lie within their limits.

        With `watch`, `path` then holds the true outputs strictly inside the interval, the times `at` among them.
        It resolves the peaks of the outputs, and those of `margins(time, outputs)`, such as limits on their sums.
        """
        values = self._checked(inputs)
        self.path = self._watcher.no_path
        if not watch or self._watcher.may_skip(at):
            self._do((Simulation.advance, values))
            return

        def watched() -> None:
            self.path = self._watcher.watch(values, at, margins)

        self._do((Simulation.advance, values), watched)

    def hold(self, inputs: ArrayLike, duration: float) -> np.ndarray:
        """On a spare: hold `inputs` for any duration above 0, and return the outputs.

        Where an FMU takes only steps of one length, the duration is rounded up to whole steps. `time` tells.
        """
        if not self._is_spare or not 0 < duration < math.inf:
            raise ValueError(f"hold needs a spare, and a finite duration above 0 (it is {duration}).")
        self._do((Simulation.hold, self._checked(inputs), self._simulation.whole_steps(float(duration))))
        return self.measure()

    def set_disturbances(self, values: ArrayLike) -> None:
        """On a spare: hold these values from the next step on, in the order of `disturbances`."""
        numbers = np.asarray(values, dtype=float).tolist()
        if not self._is_spare or not math.isfinite(sum(numbers)):
            raise ValueError(f"set_disturbances needs a spare, and finite values (they are {numbers}).")
        self._simulation.replay([(Simulation.hold_disturbances, numbers)])

    def _checked(self, inputs: ArrayLike) -> list[float]:
        values = np.asarray(inputs, dtype=float).tolist()
        if len(values) != len(self.wiring.inputs) or not math.isfinite(sum(values)):
            raise RunError(
                f"At t = {self.time:.6g} s the plant needs {len(self.wiring.inputs)} finite inputs, not {values}."
            )
        return values

    def _do(self, entry: Entry, instead: Callable[[], None] | None = None) -> None:
        """Carry out an entry of the journal, or something that has the same effect."""
        if self._failure:
            raise RunError(f"These FMU instances cannot go on after their failure. {self._failure}")
        simulation = self._simulation

        def attempt() -> None:
            simulation.use(self._blueprint.plans)
            if instead:
                instead()
            else:
                entry[0](simulation, *entry[1:])

        try:
            if simulation.worst_status >= ERROR:
                replace_failed(simulation)
            if len(simulation.journal) >= LONG_JOURNAL:
                self.snapshot()
            try:
                attempt()
            except StepError as failure:
                retry(simulation, attempt, failure)
        except RunError as error:
            self._failure = error
            raise
        simulation.journal.append(entry)

    def snapshot(self) -> Snapshot | None:
        """The whole state. None if some FMU cannot save its state, or a trial shows that it does so wrongly."""
        if self._failure or not saves_state(self._blueprint):
            return None
        if self._simulation.worst_status >= ERROR:
            replace_failed(self._simulation)
        snapshot = self._simulation.save()
        self._simulation.begin_journal(snapshot)
        return snapshot

    def restore(self, snapshot: Snapshot) -> None:
        """Go to a snapshot of this plant or of any of its spares. A spare keeps the snapshot's disturbances."""
        self._failure = None
        try:
            self._simulation.go_to(Base(snapshot, not self._is_spare), [])
        except RunError as error:
            self._failure = error
            raise

    def spare(self, replayed: int = 0) -> "Plant":
        """New instances in the present state, for experiments from now on.

        They get there by a snapshot, or else by living through the last `replayed` intervals; the spare of a spare
        lives through all that the first did. Their disturbances then keep the present values, so an experiment
        never sees a signal's future.
        """
        simulation = self._simulation
        if (simulation.journal or self._blueprint.warmup) and (snapshot := self.snapshot()):
            return self._spare(Base(snapshot), [])
        skipped = len(simulation.journal) - replayed
        if self._is_spare or skipped <= 0:
            return self._spare(simulation.base, simulation.journal)
        base = Base(tick=self.tick - replayed, inputs=simulation.journal[skipped - 1][1])
        return self._spare(base, simulation.journal[skipped:])

    def rerun(self) -> "Plant":
        """New instances at the start of the run, whose disturbances keep their first values."""
        return self._spare(Base(self._first), [])

    def double(self, inputs: ArrayLike | None = None) -> "Plant":
        """New instances at the start of the run, whose disturbances follow their signals as the plant's do.

        With `inputs`, they are initialised and warmed up at those, in place of the start values.
        """
        return self._spare(
            Base(self._first) if inputs is None else Base(inputs=self._checked(inputs)), [], DOUBLE
        )

    def _spare(self, base: Base, journal: list[Entry], role: str = SPARE) -> "Plant":
        spare = copy.copy(self)
        with ExitStack() as cleanup:
            cleanup.enter_context(files_in_use())
            spare._adopt(Simulation(self._blueprint, base, role, self._warnings), cleanup)
            spare._simulation.replay(
                [*journal, (Simulation.hold_disturbances,)] if role == SPARE else journal
            )
            spare._cleanup = cleanup.pop_all()
        return spare

    def close(self) -> None:
        """Free the FMU instances."""
        self._cleanup.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()
