"""What the plant would do under other inputs, by the twin and the estimated offsets, and what the limits say to it."""

from enum import IntEnum

import numpy as np

from ofo_cosim.control.auto.learning.learner import Learner
from ofo_cosim.control.auto.models import TwinModel
from ofo_cosim.control.compiled import Array
from ofo_cosim.control.linearization import Linearization, Linearizer, Point

BAND = 5e-4  # of the inputs' ranges: a limit with no margin may be crossed by what such a move does to it
PLANNED = 0.7  # of a band: the rest is left for what the linearisation misses
UNTRIED = 1e-7  # of an input's range: a shorter move is not tried on the twin
SHORTEST = 1e-3  # of an input's range: if a move this short fails too, none is made
MOST_TRIALS, MOST_CORRECTIONS = 16, 3
_ACCEPTED = 0.95  # of a band: the rest is left for peaks between the samples


class Shortened(IntEnum):
    """Why a move was shorter than the steady-state problem asked for."""

    NOT = 0
    WORSE = 1  # it would have ended somewhere worse
    PATH = 2  # its path would have crossed a limit
    UNSETTLED = 3  # the twin failed or did not settle
    UNTRUSTED = 4  # the plant has not followed the model over such a distance


class Outlook:
    """Paths from one instant on. Each is an array of times × outputs, with the steady state in the last row.

    Attributes
    ----------
    band
        By how much each constraint's excess, which counts its backoff, may be above 0 on the way.
    per_length
        What turns each excess into a distance.
    has_path
        Marks the constraints that hold on the way too: the inequalities on outputs.
    """

    def __init__(
        self,
        linearizer: Linearizer,
        model: TwinModel,
        target: Point,
        here: Linearization,
        offsets: Array,
        transient: Array,
        learner: Learner | None,
        is_exact: bool,
    ) -> None:
        """`offsets` turn the twin's steady state into the plant's, which lacks `transient` of them now."""
        self.linearizer, self.model, self.target = linearizer, model, target
        self._offsets = offsets - model.fading * transient
        self._learner = learner
        self.per_length = here.units[len(here.units) - len(linearizer.rank) :]
        margin = np.array([row.tolerance + row.backoff for row in linearizer.problem.constraints])
        # Where the twin has been wrong, half of the margin is left for its error.
        self.band = np.where(margin > 0, margin if is_exact else margin / 2, BAND / self.per_length)
        self.has_path = ~(linearizer.is_equality | linearizer.on_inputs_only)

    def path(self, inputs: Array, first: Array | None = None) -> Array | None:
        """Return None if the twin fails or does not settle. `first` stands in for `inputs` for one interval."""
        model = self.model
        path = model.twin.path(model.fed(inputs), None if first is None else model.fed(first))
        if path is None:
            return None
        path = path + (self._offsets + model.unfed(inputs))
        if not self._learner:
            return path
        scale, answer = self.linearizer.scale, path[-1] - self.target.y
        learnt = self._learner.correction.change(self.target.u / scale, inputs / scale, answer)
        return path + (1 - model.fading) * learnt

    def responses(self) -> Array:
        """Return those to scaled unit steps: times × outputs × inputs."""
        responses, factors = self.model.dynamics.responses, self.model.factors
        if factors is not None:
            return responses * factors
        if self._learner:
            lean, slopes, _, _ = self._learner.local
            return responses + responses.dot(lean) + (1 - self.model.fading[..., None]) * slopes
        return responses

    def excess(self, inputs: Array, path: Array) -> Array:
        return self.linearizer.excess(inputs, path, self.target.signals)

    def is_within(self, found: Array, before: Array, planned: Array) -> Array:
        """Tell for each constraint whether the excesses `found` stay in its band.

        One that was outside `before` the move, or could not be `planned` inside, must do about as planned.
        """
        peak, was, plan = found.max(axis=0), before.max(axis=0), planned.max(axis=0)
        lenient = plan + np.abs(planned - before).max(axis=0) / 2 + (1 - PLANNED) * self.band
        strict = np.maximum(_ACCEPTED * self.band, was)
        return peak <= np.where(np.maximum(was, plan) > self.band, np.maximum(lenient, self.band), strict)
