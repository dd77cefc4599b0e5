"""Telling from a recorded step response whether it has settled, and if not, what it does instead."""

import math
from enum import Enum

import numpy as np

from ofo_cosim.errors import RunError
from ofo_cosim.gains.budget import duration
from ofo_cosim.plant.names import listing
from ofo_cosim.plant.plant import Plant
from ofo_cosim.plant.whole_budget import RAISE_IT

CALM = 1e-3  # of a response's size: what may be left of its motion
OVERSHOOT_SHARE = 0.1  # a response that returns to zero is measured against this share of its peak
RIPPLE_INTERVALS = 128
RAMP_INTERVALS = 256
SLOWEST_LAG = 2.5e7  # intervals: a longer time constant counts as an integrator
STRAIGHT = 1e-4
UNSEEN = 1e-4  # of the noise: a steady drift is followed from this size on
STEADY_MEAN = 0.05  # of a mean: what it may change by, in a plant that is known to oscillate
ROUGHLY = 0.25  # of a response's size: what may be unknown of it when the budget has ended
STABILISE = (
    "OFO needs a plant that settles: put a stabilising controller into the model, "
    "and let OFO move its setpoint."
)


class Behaviour(Enum):
    """What a response does. Each value continues "the output ..."."""

    SETTLED = "settles"
    RIPPLES = "keeps oscillating about a steady mean"
    NEARLY = "has nearly settled"
    MOVING = "is still moving"
    ERRATIC = "swings too much for its mean to show"
    INTEGRATES = "integrates: it moves on at a steady rate"
    GROWS = "is unstable: it moves ever faster"


ENDED = (Behaviour.SETTLED, Behaviour.RIPPLES, Behaviour.NEARLY)


class NotSettlingError(RunError):
    """A step test found outputs with no steady state, or none before it had used up its `budget`."""

    def __init__(self, plant: Plant, behaviours: list[Behaviour], seconds: float, budget: str = "") -> None:
        pairs = zip(plant.wiring.outputs, behaviours, strict=True)
        self.findings = findings = {output.name: kind for output, kind in pairs if kind not in ENDED}
        self.seconds, self.budget = seconds, budget
        by_kind = {
            kind: [name for name, found in findings.items() if found is kind] for kind in findings.values()
        }
        clauses = [
            f"{'the output' if len(names) == 1 else 'each of the outputs'} {listing(names)} {kind.value}"
            for kind, names in by_kind.items()
        ]
        self.diagnosis = f"{duration(seconds)} after a small input step, {'; '.join(clauses)}"
        self.diagnosis += f", and the test has used up {budget}" * bool(budget)
        self.advice = STABILISE
        if Behaviour.INTEGRATES in by_kind:
            self.advice += (
                " If an output only counts, as an angle or an energy does, remove it from [outputs]."
            )
        if Behaviour.GROWS in by_kind and any(part.wiring.configuration.spec.step for part in plant.parts):
            self.advice += " A `step` that is too long looks the same, so first try without that key."
        self.is_certain = bool(set(by_kind) - {Behaviour.MOVING, Behaviour.ERRATIC})
        if Behaviour.ERRATIC in by_kind:
            self.advice += " If an output switches on and off, measure a filtered value."
        elif not self.is_certain and budget and "simulated" not in budget:
            self.advice = f"It may only be slow. {RAISE_IT}, lengthen time.interval, "
            self.advice += "or give controller.sensitivity a matrix."
        elif not self.is_certain:
            self.advice += (
                " If the plant is only slow, lengthen time.interval, or give controller.sensitivity a matrix."
            )
        verdict = "The plant has no" if self.is_certain else "A step test found no"
        super().__init__(f"{verdict} steady-state gain: {self.diagnosis}. {self.advice}")


def classify(response: np.ndarray, noise: float, reference: float = 0.0, intervals: int = 0) -> Behaviour:
    """Judge one output's response, sampled evenly from the step on.

    `noise` is the error of the simulation, and `reference` the size of responses that this one is negligible beside.
    `intervals` is the length of the response, if its samples are further apart than one.
    """
    quarter = (len(response) - 1) // 4
    if not quarter:
        return Behaviour.MOVING
    end = len(response) - 1
    second, third, last = (response[end - (k + 1) * quarter : end - k * quarter + 1] for k in (2, 1, 0))
    size = max(abs(response[-1]), OVERSHOOT_SHARE * np.abs(response).max(), reference)
    earlier, spread = np.ptp(third), np.ptp(last)
    changes = np.diff(response[end - 2 * quarter :])
    one_way = bool((changes > 0).all() or (changes < 0).all())

    if one_way and (spread > UNSEEN * noise or end < RAMP_INTERVALS):  # a steady drift is no noise
        # A slow tail moves little in a short record, so what counts is the rest of its geometric series.
        ratio = spread / earlier
        if ratio < 1 and spread / (1 - ratio) <= CALM * size + noise / 10:
            return Behaviour.SETTLED
        if abs(ratio - 1) < STRAIGHT and end >= RAMP_INTERVALS:
            # Models of friction creep when they stick, by a share of the response that is far below any use.
            if 4 * spread <= CALM * size:
                return Behaviour.SETTLED
            if spread > noise and is_ramp(earlier, spread, intervals or end):
                return Behaviour.INTEGRATES
    elif max(spread, earlier / 10) <= CALM * size + noise:
        return Behaviour.SETTLED
    elif (
        end >= RIPPLE_INTERVALS
        and 0.9 * np.ptp(second) < spread < 1.1 * np.ptp(second)
        and abs(tapered_mean(last) - tapered_mean(third)) <= 5 * CALM * size
    ):
        return Behaviour.RIPPLES
    return Behaviour.GROWS if spread > 1.3 * earlier > 0 and earlier > np.ptp(second) else Behaviour.MOVING


def classify_roughly(response: np.ndarray, behaviour: Behaviour) -> Behaviour:
    """The best that can be made of a response that cannot be followed further."""
    if behaviour is not Behaviour.MOVING or len(response) < 5:
        return behaviour
    if _ends_one_way(response):
        return Behaviour.NEARLY if abs(_still_to_come(response)) <= ROUGHLY * abs(response[-1]) else behaviour
    return Behaviour.RIPPLES if has_mean(response, behaviour, ROUGHLY) else Behaviour.ERRATIC


def has_mean(response: np.ndarray, behaviour: Behaviour, share: float = STEADY_MEAN) -> bool:
    """Whether a response that is still moving goes up and down about one mean in its last two quarters."""
    first_half, second_half = map(np.ptp, np.array_split(response, 2))
    if behaviour in ENDED or _ends_one_way(response) or second_half > 1.5 * first_half:
        return False
    third, last = map(tapered_mean, _last_quarters(response))
    return abs(last - third) <= share * abs(last)


def _ends_one_way(response: np.ndarray) -> bool:
    changes = np.diff(response[len(response) // 2 :])
    return bool((changes >= 0).all() or (changes <= 0).all())


def _last_quarters(response: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    quarter = (len(response) - 1) // 4
    return response[-2 * quarter - 1 : -quarter], response[-quarter - 1 :]


def _still_to_come(response: np.ndarray) -> float:
    """The rest of the geometric series of a response's changes; infinite if they do not shrink."""
    earlier, later = (float(part[-1] - part[0]) for part in _last_quarters(response))
    return later**2 / (earlier - later) if abs(later) < abs(earlier) else math.inf


def is_ramp(earlier: float, later: float, intervals: float) -> bool:
    """Whether the changes over the last two quarters of so many intervals are too alike for a slow lag.

    A lag's second change is smaller by the share intervals / 4τ.
    """
    return bool(abs(later - earlier) < min(intervals / (4 * SLOWEST_LAG), STRAIGHT) * abs(earlier))


def slows_down(response: np.ndarray, noise: float) -> bool:
    """Whether a response that was cut short moved less at its end than before. A single sample passes."""
    half = (len(response) - 1) // 2
    return not half or bool(np.ptp(response[-half - 1 :]) <= 0.9 * np.ptp(response[: half + 1]) + noise)


def final_value(response: np.ndarray, behaviour: Behaviour) -> float:
    """Where a response ends up."""
    if behaviour is Behaviour.RIPPLES:
        return tapered_mean(response[len(response) // 2 :])
    return float(response[-1]) + (_still_to_come(response) if behaviour is Behaviour.NEARLY else 0.0)


def tapered_mean(values: np.ndarray) -> float:
    """A mean that part of a period at either end hardly affects."""
    return float(np.average(values, weights=np.hanning(len(values) + 2)[1:-1]))


def intervals_to_settle(gaps: np.ndarray, band: np.ndarray) -> int:
    """The first sample from which all `gaps` (samples × outputs × inputs) stay within their bands."""
    outside = np.flatnonzero((np.abs(gaps) > band).any(axis=(1, 2)))
    return int(outside[-1]) + 1 if len(outside) else 0
