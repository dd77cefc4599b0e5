"""The plant and the controller's model at the start, at the expected optimum, and under the signals' later values."""

from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import dataclass, replace

import numpy as np

from ofo_cosim.baselines.optimum import find_optimum
from ofo_cosim.errors import RunError
from ofo_cosim.gains.budget import TOO_DEAR, duration
from ofo_cosim.gains.step_tests.origin import LeadIn, Origin
from ofo_cosim.gains.step_tests.retesting import relative_difference
from ofo_cosim.gains.step_tests.steptest import StepTest, run_step_test
from ofo_cosim.onboarding.findings import Finding, Level
from ofo_cosim.onboarding.open_loop import (
    CloseLook,
    OpenLoopTest,
    derivative_gain,
    look_closely,
    open_plant,
    run_open_loop,
)
from ofo_cosim.onboarding.roles import limited_outputs
from ofo_cosim.plant import Observer, Plant
from ofo_cosim.plant.names import listing
from ofo_cosim.plant.probing import Muted
from ofo_cosim.plant.whole_budget import found_so_far, stretched
from ofo_cosim.results.review import Optimum
from ofo_cosim.setup import Setup

SEARCH_SECONDS = 15.0  # of processor time, for each optimum
MOST_LATER = 3  # times at which the signals' values are tried
SIGNAL_SAMPLES = 500
STAGES = 8  # in which the inputs go to the optimum, so that the plant does not tip over on the way
# Of a row's largest scaled gain: how well each source knows it.
DERIVATIVES, STEP_TEST, GIVEN = 1e-6, 1e-3, 2e-3


@dataclass(frozen=True)
class Measured:
    """The best gain that is known at one point, with zero for what is lost in the error of the simulation."""

    gain: np.ndarray
    accuracy: float


@dataclass(frozen=True)
class OperatingPoint:
    where: str  # "at the start", "at the expected optimum", ...
    lead_in: LeadIn
    test: StepTest
    plant: Measured
    model: (
        Measured | None
    )  # the twin's or the given matrix; None where the controller has the plant's own gain
    look: CloseLook | None  # only where outputs have limits
    optimum: Optimum | None = None
    time: float = 0.0  # of the signals' values


def at_start(setup: Setup, plant: Plant, found: OpenLoopTest, twin: Plant | None) -> OperatingPoint:
    """At the steady state of the start inputs; or at the start itself, if the plant has none."""
    model = _given(setup)
    if twin and not model:
        of_twin = run_open_loop(twin, setup.header.steps)
        model = _measured(twin, of_twin.at_rest, of_twin.lead_in)
    return _point(setup, "at the start", plant, found.at_rest, found.lead_in, model)


def further_points(
    setup: Setup, found: OpenLoopTest, observer: Observer
) -> Iterator[OperatingPoint | Finding]:
    """The optimum under the signals' first values and under later ones, and a finding for each that is missed."""
    for moment in (0.0, *later_times(setup)):
        signals = f" under the signals of t = {duration(moment)}" * bool(moment)
        found_so_far("")  # of the last point, whose findings are out
        where = f"at the start inputs{signals}"
        try:
            with ExitStack() as stack:
                plant = stack.enter_context(open_plant(setup, setup.plant, Muted(observer), at=moment))
                with _aged(plant, found) as spare:
                    optimum = find_optimum(
                        spare, setup.problem, setup.signals_at(moment), stretched(SEARCH_SECONDS)
                    )
                yield _optimum_finding(optimum, signals)
                if optimum.objective is not None:
                    where = f"at the expected optimum{signals}"
                elif not moment:
                    continue
                lead_in = _way_to(plant, optimum, found)
                test = run_step_test(plant, None, found.patience, lead_in)
                if not _has_arrived(test, optimum, setup):
                    raise RunError(
                        "Moving the inputs straight there gives other outputs than the search found."
                    )
                model = _given(setup)
                if setup.twin and not model:
                    twin = stack.enter_context(open_plant(setup, setup.twin, Muted(observer), at=moment))
                    model = _of_twin(twin, found.patience, lead_in)
                point = _point(setup, where, plant, test, lead_in, model)
            yield replace(point, optimum=optimum if optimum.objective is not None else None, time=moment)
        except RunError as error:
            advice = "The loop may fail or swing there. Narrow the limits, or try a short run."
            yield Finding("optimum", Level.WARNING, f"No gain was found {where}. {error}", advice)


def later_times(setup: Setup) -> list[float]:
    """The times at which the signals are most unlike any that were tried before, the end of the run first."""
    times = np.linspace(0, setup.header.interval * setup.header.steps, SIGNAL_SAMPLES)
    edges = [t for signal in setup.signals.values() for t in signal.breakpoints(0, times[-1])]
    times = np.union1d(times, edges[:: 1 + len(edges) // SIGNAL_SAMPLES])
    values = np.array([[signal(t) for signal in setup.signals.values()] for t in times.tolist()])
    values = values[:, np.isfinite(values).all(axis=0)]
    values = values[:, np.ptp(values, axis=0) > 0]
    if not values.size:
        return []
    values /= np.ptp(values, axis=0)
    chosen = [0]
    while len(chosen) <= MOST_LATER:
        distances = np.min([np.abs(values - values[k]).max(axis=1) for k in chosen], axis=0)
        if distances.max() < 0.25:
            break
        is_end = len(chosen) == 1 and distances[-1] >= 0.25
        chosen.append(
            int(np.argmin(np.abs(values - values[-1]).max(axis=1)) if is_end else np.argmax(distances))
        )
    return sorted(times[chosen[1:]].tolist())


def _aged(plant: Plant, found: OpenLoopTest) -> Plant:
    """A spare that is as old as the latest effect is late. The search waits that long for its first steady states."""
    return Origin(plant, 0, [(plant.inputs, 2 * found.patience * plant.interval)]).first_spare()


def _optimum_finding(optimum: Optimum, signals: str) -> Finding:
    if optimum.objective is None:
        advice = "Check that the limits can be met together, and that the inputs have limits of their own."
        if "used up" in optimum.reason:
            advice = TOO_DEAR
        return Finding("optimum", Level.WARNING, f"No optimum was found{signals}: {optimum.reason}.", advice)
    inputs = listing([f"{name} = {value:.6g}" for name, value in optimum.inputs.items()])
    text = f"The best steady state found{signals} has the objective {optimum.objective:.6g}, with {inputs}."
    return Finding("optimum", Level.OK, text)


def _way_to(plant: Plant, optimum: Optimum, found: OpenLoopTest) -> LeadIn:
    seconds = max(found.at_rest.settling_intervals, found.patience, 1) * plant.interval
    start, end = plant.inputs, np.array(list(optimum.inputs.values()) or plant.inputs)
    stages = [(start + (end - start) * stage / STAGES, seconds) for stage in range(1, STAGES)]
    return [*found.lead_in, *stages, (end, STAGES * seconds)]


def _has_arrived(test: StepTest, optimum: Optimum, setup: Setup) -> bool:
    """Whether the unstepped run ends nearer to the optimum's outputs than 5% of the inputs' ranges would move them."""
    if not optimum.outputs:
        return True
    expected = np.array(list(optimum.outputs.values()))
    reach = (np.abs(test.responses).max(axis=0) + test.noise) @ [spec.scale for spec in setup.inputs]
    return bool((np.abs(test.unstepped[-1] - expected) <= 0.05 * reach + 1e-3 * np.abs(expected)).all())


def _point(
    setup: Setup, where: str, plant: Plant, test: StepTest, lead_in: LeadIn, model: Measured | None
) -> OperatingPoint:
    look = look_closely(plant, test, lead_in) if test.rests and limited_outputs(setup.problem) else None
    return OperatingPoint(where, lead_in, test, _measured(plant, test, lead_in), model, look)


def _given(setup: Setup) -> Measured | None:
    return None if isinstance(setup.sensitivity, str) else Measured(setup.sensitivity, GIVEN)


def _of_twin(twin: Plant, patience: int, lead_in: LeadIn) -> Measured:
    try:
        return _measured(twin, run_step_test(twin, None, patience, lead_in), lead_in)
    except RunError as error:
        raise RunError(f"In the twin: {error}") from None


def _measured(plant: Plant, test: StepTest, lead_in: LeadIn) -> Measured:
    """The derivatives are the more accurate, where the step test bears them out."""
    derived, scales = derivative_gain(plant, lead_in), np.array([spec.scale for spec in plant.wiring.inputs])
    if (
        isinstance(derived, str)
        or not test.rests
        or relative_difference(derived, test.gain, scales, test.noise) > 0.02
    ):
        return Measured(np.where(test.significant, test.gain, 0.0), STEP_TEST)
    return Measured(np.where(test.significant.any(axis=1, keepdims=True), derived, 0.0), DERIVATIVES)
