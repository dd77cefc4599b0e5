"""Whether a plant's derivatives can be trusted. An FMU's flag is only a claim, so spare instances try it out."""

from contextlib import suppress
from typing import NamedTuple

import numpy as np

from ofo_cosim.errors import RunError
from ofo_cosim.gains.budget import TOO_DEAR
from ofo_cosim.gains.delays import derivatives_miss_something
from ofo_cosim.gains.derivatives.linearizer import Linearization, NoDerivativesError
from ofo_cosim.gains.derivatives.source import Derivatives, LastingModeError
from ofo_cosim.gains.remarks import no_effect, switches_left_off
from ofo_cosim.gains.rest import FreeRun, run_freely
from ofo_cosim.gains.step_tests.origin import Origin
from ofo_cosim.gains.step_tests.settling import NotSettlingError
from ofo_cosim.gains.step_tests.slopes import measure_slope
from ofo_cosim.gains.step_tests.steady import KeepsMovingError, StepExperiment
from ofo_cosim.gains.step_tests.steptest import run_step_test
from ofo_cosim.plant.plant import Plant
from ofo_cosim.plant.probing import uneven_steps
from ofo_cosim.plant.stepping import AGREEMENT
from ofo_cosim.plant.whole_budget import whole_budget

QUICK_STEP = 1e-3  # of each input's scale
QUICK_MATCH = 0.01
SETTLED_MATCH = 0.02
PRESENT_MATCH = 0.15  # beyond the spread of a gain that changes with time


class ContradictionError(NoDerivativesError):
    """The derivatives can be had, but the plant does not do what they say."""


class Trial(NamedTuple):
    """The outcome of a trial that has not contradicted the derivatives."""

    confirmed: bool  # False if the trial step failed or never settled, and so proved nothing
    gain_at_rest: np.ndarray | None = (
        None  # by the derivatives, if the step was followed until it had settled
    )

    @property
    def clause(self) -> str:
        """For a sentence about the derivatives."""
        return "a trial step confirmed them" if self.confirmed else "no trial step could confirm them"


def compare_derivatives(plant: Plant) -> Trial:
    """Raise NoDerivativesError if the derivatives do not work, or a step of all inputs contradicts them.

    Two intervals are enough if they predict those. If not, as when the plant starts far from rest, a step is
    followed until it has settled.
    """
    try:
        return Trial(True) if _predicts_two_intervals(plant) else _compare_in_budget(plant)
    except RunError as error:
        plant.observer.warn(f"The derivatives could not be compared with a step of the inputs. {error}")
    return Trial(False)


def review_derivatives(plant: Plant) -> None:
    """Raise NoDerivativesError if the time since the start has been enough to show an effect that they miss."""
    if derivatives_miss_something(plant, plant.tick):
        try:
            _compare_in_budget(plant, plant.tick)
        except RunError as error:
            plant.observer.warn(f"The derivatives are in doubt, and no step test could settle it. {error}")


def _predicts_two_intervals(plant: Plant) -> bool:
    start = plant.inputs
    step = uneven_steps(plant.wiring.inputs, start, QUICK_STEP)
    outputs, models = [], []
    for inputs in (start + step, start):
        with plant.spare() as spare:
            derivatives = Derivatives(spare)
            rows = [derivatives.linearizer.linearize().matrix] if derivatives.state_count else []
            for _ in range(2):
                spare.advance(inputs)
                outputs.append(spare.measure())
                rows.append(derivatives.linearizer.linearize().matrix)
            models.append(rows)
    responses = np.subtract(outputs[:2], outputs[2:])
    noise = plant.resolution * np.abs(outputs).max(axis=0)
    if (np.abs(responses) <= noise).all():
        return False  # to predict that nothing happens proves little: there may be a dead time
    between = [(stepped + held) / 2 for stepped, held in zip(*models, strict=True)]
    if not derivatives.state_count:
        gains = between
        # However little it moves on after the step, a plant that does so has states that it does not declare.
        moves_on = np.abs(responses[1] - responses[0] - (gains[1] - gains[0]) @ step)
        if (moves_on > noise + 1e-6 * np.abs(gains[0]) @ np.abs(step)).any():
            return False
    else:
        means = (between[0] + between[1]) / 2, (between[0] + 2 * between[1] + between[2]) / 4
        gains = []
        for count, mean in enumerate(means, start=1):
            try:
                at = Linearization(mean, np.zeros(derivatives.state_count))
                response = derivatives.response(count * plant.interval, at=at)
            except NoDerivativesError:
                return False
            gains.append(response.transient.gain if response.transient else response.gain)
    return all(
        (np.abs(gain @ step - response) <= QUICK_MATCH * np.abs(gain) @ np.abs(step) + noise).all()
        for gain, response in zip(gains, responses, strict=True)
    )


def _compare_in_budget(plant: Plant, patience: int = 0) -> Trial:
    with whole_budget("The trial", plant.budget, TOO_DEAR) as budget:
        try:
            return _compare_at_length(plant, patience)
        finally:
            for doubt in budget.doubts:
                plant.observer.warn(doubt)


def _compare_at_length(plant: Plant, patience: int) -> Trial:
    try:
        if not (free := run_freely(plant)).keeps_moving:
            with suppress(KeepsMovingError):
                return _compare_when_settled(plant, patience)
        return _compare_with_present(plant, free)
    except NotSettlingError as error:
        derivatives = Derivatives(plant)
        if not derivatives.state_count:
            raise ContradictionError(f"the plant hides its states: {error.diagnosis}") from None
        try:
            derivatives.response()
        except LastingModeError:
            return Trial(False)  # they agree that it does not settle, and the first estimate will say so
        raise


def _compare_with_present(plant: Plant, free: FreeRun) -> Trial:
    """For a plant that keeps moving. The derivatives are those of one instant, and may lie anywhere in the spread."""
    test = run_step_test(plant, free=free)
    try:
        gain = Derivatives(plant).response().gain
    except LastingModeError:
        return Trial(False)
    low, high = test.spread
    scales = np.array([spec.scale for spec in plant.wiring.inputs])
    largest = (np.maximum(np.abs(low), np.abs(high)) * scales).max(axis=1, keepdims=True)
    excess = (np.maximum(low - gain, gain - high) - test.noise) * scales - PRESENT_MATCH * largest
    if excess.max() > 0:
        row, column = np.unravel_index(np.argmax(excess / np.where(largest > 0, largest, 1.0)), gain.shape)
        raise ContradictionError(
            f"the plant does not do what its derivatives say: from {plant.wiring.inputs[column].name} to "
            f"{plant.wiring.outputs[row].name} they give {gain[row, column]:.4g}, "
            f"and a step test gives {test.gain[row, column]:.4g}"
        )
    _remark_if_deaf(plant, not test.significant.any())
    return Trial(True)


def _remark_if_deaf(plant: Plant, is_deaf: bool) -> None:
    """One small step cannot tell a missing effect from stiction, so it speaks only where a likely cause is known."""
    if is_deaf and not plant.tick and switches_left_off(plant):
        plant.observer.warn(no_effect(plant))


def _compare_when_settled(plant: Plant, patience: int) -> Trial:
    step = uneven_steps(plant.wiring.inputs, plant.inputs, 2 * QUICK_STEP)
    with StepExperiment(Origin(plant, plant.tick), patience=patience) as experiment:
        derivatives = Derivatives(experiment.unstepped)
        slope = measure_slope(experiment, step, 0.5, 1.0)
        if experiment.out_of_budget:
            raise RunError(f"The trial used up {experiment.out_of_budget} before the plant had settled.")
        try:
            gain = derivatives.response().gain
        except LastingModeError as error:
            if experiment.cut_short:
                return Trial(False)  # the step test has not settled, so it proves nothing against them
            raise ContradictionError(f"a step test settles, although by the derivatives {error}") from None
    allowed = (
        SETTLED_MATCH * np.abs(gain) @ np.abs(step)
        + slope.noise
        + AGREEMENT * np.abs(slope.samples).max(axis=0)
    )
    for output, predicted, found, limit in zip(
        plant.wiring.outputs, gain @ step, slope.gain, allowed, strict=True
    ):
        if abs(predicted - found) > limit:
            cause = "does not do what its derivatives say" if derivatives.state_count else "hides its states"
            raise ContradictionError(
                f"the plant {cause}: after a small step of the inputs, {output.name} settles {found:.4g} away, "
                f"and they predict {predicted:.4g}"
            )
    _remark_if_deaf(plant, slope.is_nil and not gain.any())
    return Trial(True, gain)
