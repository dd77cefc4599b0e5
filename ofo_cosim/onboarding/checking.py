"""`check`: everything that can be known before the loop is closed."""

import os
from collections.abc import Generator, Iterator, Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from ofo_cosim.errors import InputError, RunError
from ofo_cosim.gains import open_gains
from ofo_cosim.gains.budget import TOO_DEAR, Budget
from ofo_cosim.gains.derivatives.linearizer import NoDerivativesError
from ofo_cosim.gains.derivatives.source import Derivatives, LastingModeError, obstacle
from ofo_cosim.gains.remarks import present_gain, switches_left_off
from ofo_cosim.gains.step_tests.settling import STABILISE, NotSettlingError
from ofo_cosim.onboarding import gain_findings, model_findings, plant_findings
from ofo_cosim.onboarding.findings import Checkup, Collector, Finding, Level
from ofo_cosim.onboarding.open_loop import (
    OpenLoopTest,
    derivative_gain,
    open_plant,
    run_open_loop,
    settling_time,
)
from ofo_cosim.onboarding.operating_points import OperatingPoint, at_start, further_points
from ofo_cosim.plant import Catalog, Plant
from ofo_cosim.plant.probing import Muted
from ofo_cosim.plant.whole_budget import SpentError, found_so_far, whole_budget
from ofo_cosim.running.supervisor import run_job
from ofo_cosim.scenario import Scenario, load_scenario
from ofo_cosim.scenario.times import parse_timeout
from ofo_cosim.scenario.validation import located
from ofo_cosim.setup import Setup, prepare


def check(
    scenario: Scenario | str | os.PathLike[str], *, isolate: bool = False, timeout: float | str | None = None
) -> Checkup:
    """Examine a scenario's plant with the loop open.

    Parameters
    ----------
    scenario
        A scenario, or the path of its file.
    isolate
        Run the plant in a process of its own, so that a crash of an FMU becomes a finding.
    timeout
        The longest that the check may take on the wall clock: seconds, or text such as "10 min". Implies `isolate`.

    Raises
    ------
    InputError
        If the scenario is wrong, or an FMU cannot be loaded. A plant that fails is a finding, not an error.
    """
    if not isinstance(scenario, Scenario):
        scenario = load_scenario(scenario)
    collector = Collector(scenario.name)
    try:
        run_job(_job, scenario, collector, isolate=isolate, timeout=parse_timeout(timeout))
    except RunError as error:
        collector.found(Finding("simulation", Level.FAIL, str(error)))
    return collector.checkup


def _job(scenario: Scenario, log: Any, stand_ins: Mapping[str, str] | None) -> None:
    setup = prepare(scenario, stand_ins)
    log.begin(setup.header)
    for warning in setup.warnings:
        log.warn(warning)
    with whole_budget("The check", setup.plant.clock.budget, TOO_DEAR) as budget:
        try:
            for finding in _Examination(setup, log).findings():
                log.send("found", finding)
        except SpentError as spent:
            log.send("found", Finding("budget", Level.FAIL, f"{spent} The rest was not examined.", TOO_DEAR))
        except InputError as error:
            raise located(error, scenario.source) from None
        finally:
            for doubt in budget.doubts:
                log.warn(doubt)


class _Counting:
    """An observer that passes all on, and counts the warnings."""

    def __init__(self, log: Any) -> None:
        self.note, self.enter, self._warn, self.warnings = log.note, log.enter, log.warn, 0

    def warn(self, text: str) -> None:
        self.warnings += 1
        self._warn(text)


class _Examination:
    def __init__(self, setup: Setup, log: Any) -> None:
        self._setup, self._log = setup, log
        self._heard = _Counting(log)

    def findings(self) -> Iterator[Finding]:
        setup = self._setup
        names = {
            "inputs": [spec.name for spec in setup.inputs],
            "outputs": [spec.name for spec in setup.outputs],
        }
        self._measured(interval=setup.header.interval, **names)
        for spec in filter(None, (setup.plant, setup.twin)):
            yield from plant_findings.abilities(Catalog(spec))
        yield from plant_findings.inputs_at_zero(setup)
        yield from plant_findings.inputs_without_range(setup)
        with open_plant(setup, setup.plant, self._heard) as plant:
            yield from plant_findings.feasibility(setup, plant.measure(), at_rest=False)
            try:
                yield from self._open_loop(plant)
            except NotSettlingError as error:
                text = f"The plant {'does not' if error.is_certain else 'was not seen to'} settle: {error.diagnosis}."
                text += f" By its derivatives, {mode}." if (mode := self._lasting_mode(plant)) else ""
                yield Finding("stability", Level.FAIL, text, error.advice)
            except RunError:
                if mode := self._lasting_mode(plant):  # which may be why it failed
                    yield Finding("stability", Level.FAIL, f"By the plant's derivatives, {mode}.", STABILISE)
                raise

    def _open_loop(self, plant: Plant) -> Iterator[Finding]:
        setup = self._setup
        found = run_open_loop(plant, setup.header.steps)
        test = found.at_rest
        self._measured(gain_step_test=test.gain.tolist())
        found_so_far("")  # from here on, the findings say it
        yield plant_findings.settling(setup, test)
        if found.lead_in:
            yield from plant_findings.feasibility(setup, test.unstepped[0], at_rest=True)
        yield from plant_findings.own_motion(setup, test)
        if test.memory:
            self._measured(gain_spread=np.array(test.spread).tolist())
            yield Finding("gain", Level.OK, present_gain(plant, test))
        for doubt in test.doubts:
            self._log.warn(doubt)

        derivatives = derivative_gain(plant, found.lead_in)
        if isinstance(derivatives, np.ndarray):
            self._measured(gain_derivatives=derivatives.tolist())
        yield from gain_findings.derivatives_beside_step_test(setup, derivatives, found)
        stuck = gain_findings.stuck_inputs(setup, found)
        yield from gain_findings.effects(setup, found, switches_left_off(plant))

        seconds, is_bound = settling_time(plant, found)
        self._measured(settling_time=seconds or None)
        yield from plant_findings.timing(setup, seconds, is_bound, test.rests)
        # The plant has been judged. From here on, a model that does not settle may be the twin.
        try:
            start = yield from self._controllers_view(plant, found)
        except NotSettlingError as error:
            if not setup.twin:
                raise
            yield Finding(
                "stability", Level.FAIL, f"The twin gives no gain: {error.diagnosis}.", error.advice
            )
        else:
            yield from self._across_points(
                start, found, go_on=bool(found.lead_in and not stuck and test.gain.any())
            )

        has_warned = self._hear_warnings(plant, min(test.followed, setup.header.steps))
        if stuck:
            yield gain_findings.stiction(stuck, has_warned)

    def _hear_warnings(self, plant: Plant, intervals: int) -> bool:
        """Run the plant itself and close it, since what only spares have met is a mere note. Whether it warned."""
        # A failure on the way has been met by the step tests too, and they have reported it.
        with suppress(RunError), Budget("the plant at its start inputs", plant.interval) as budget:
            while plant.tick < intervals and budget.allows(plant.time):
                plant.advance(plant.inputs)
        before = self._heard.warnings
        plant.close()
        return self._heard.warnings > before

    def _controllers_view(
        self, plant: Plant, found: OpenLoopTest
    ) -> Generator[Finding, None, OperatingPoint]:
        """Where a run would get its gains, and whether the first move can be made."""
        setup = self._setup
        with open_plant(
            setup, setup.twin or setup.plant, self._log if setup.twin else Muted(self._log)
        ) as model:
            try:
                gains = open_gains(setup.sensitivity, model, Muted(self._log), forecast=False)
            except InputError as error:
                yield Finding("sensitivity", Level.FAIL, str(error))
            else:
                if gains.tests and not setup.twin:
                    gains.tests.ready = found.from_start
                gain = gains.estimate(model.measure()).gain
                self._measured(sensitivity=gains.method)
                yield Finding(
                    "sensitivity", Level.OK, f'A run begins with the method "{gains.method}": {gains.reason}.'
                )
                setup.controller.step(plant.measure(), gain, setup.signals_at(0.0))
            return at_start(setup, plant, found, model if setup.twin else None)

    def _across_points(self, start: OperatingPoint, found: OpenLoopTest, *, go_on: bool) -> Iterator[Finding]:
        """Further points need a plant that has steady states, and whose inputs move it smoothly."""
        setup, points = self._setup, [start]
        spent = None
        try:
            for each in further_points(setup, found, self._log) if go_on else ():
                if isinstance(each, Finding):
                    yield each
                else:
                    points.append(each)
        except SpentError as error:
            spent = error
        for judge in (model_findings.conditioning, model_findings.overshoots):
            findings, figures = judge(setup, points)
            self._measured(**figures)
            yield from findings
        compared = list(model_findings.model_beside_plant(setup, points))
        yield from compared
        try:
            if not (spent or any(finding.level is Level.FAIL for finding in compared)):
                yield from model_findings.loss(setup, points, self._log)
        except SpentError as error:
            spent = error
        if spent:
            text = f"{spent} The start was examined in full, but not all that lies beyond it."
            yield Finding("budget", Level.WARNING, text, TOO_DEAR)

    @staticmethod
    def _lasting_mode(plant: Plant) -> str | None:
        """A clause on the mode that keeps the plant from settling, if its derivatives show one."""
        try:
            if not obstacle(plant):
                Derivatives(plant).response()
        except LastingModeError as mode:
            return str(mode)
        except NoDerivativesError:
            pass  # the step test has said all that can be said
        return None

    def _measured(self, **figures: Any) -> None:
        self._log.send("measured", figures)
