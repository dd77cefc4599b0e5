"""One budget for work that is made of many experiments, such as a step test of all inputs, or a check.

Its end changes no number. It stops the work at the next step of a spare instance, and says how far that had come.
"""

import logging
import math
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from ofo_cosim.errors import RunError
from ofo_cosim.plant.deadline import Deadline
from ofo_cosim.plant.names import listing

USUAL = (
    120.0  # seconds of processor time: `init` writes this budget, and a larger one lengthens each experiment
)
RAISE_IT = "Raise time.budget"

_progress = logging.getLogger("ofo_cosim.progress")
_current: ContextVar["WholeBudget | None"] = ContextVar("whole_budget", default=None)


class SpentError(Exception):
    """The budget has ended. It is no RunError, since experiments take that for the FMU's failure, and go on."""


class WholeBudget:
    """The time that is left for some work, and what there is to say if it ends now."""

    def __init__(self, what: str, seconds: float | None) -> None:
        self.deadline = Deadline(seconds or math.inf, everywhere=True)
        self.stretch = max((seconds or 0.0) / USUAL, 1.0)
        self.found = ""  # a sentence on what is known so far
        self._what, self._doing = what, ""
        self._cut_short: dict[str, str] = {}

    def enforce(self) -> None:
        if spent := self.deadline.passed():
            where = f" ({self._doing})" * bool(self._doing)
            found = self.found + " That is rough, since experiments were cut short." * bool(
                self.found and self._cut_short
            )
            raise SpentError(f"{self._what} used up its budget of {spent}{where}. {found}".strip())

    def show(self, doing: str) -> None:
        self._doing = doing
        if doing and _progress.isEnabledFor(logging.INFO):
            of = f" of {self.deadline.seconds:g}" * math.isfinite(self.deadline.seconds)
            _progress.info("%s; %.0f%s s used", doing, self.deadline.used, of)

    def cut_short(self, experiment: str, spent: str) -> None:
        """Remember an experiment that has ended on its own limit of processor time."""
        self._cut_short[experiment] = spent

    @property
    def doubts(self) -> list[str]:
        """A warning, if what was found depends on the computer's speed."""
        if not self._cut_short:
            return []
        return [
            f"These experiments were cut short after {min(self._cut_short.values())}, so what they found is rough, "
            f"and may differ on another computer: {listing(list(self._cut_short))}. {RAISE_IT} to give them longer."
        ]


def current_budget() -> WholeBudget | None:
    """The budget of the work in hand."""
    return _current.get()


@contextmanager
def whole_budget(what: str, seconds: float | None, advice: str = "") -> Iterator[WholeBudget]:
    """Limit a block to so much processor time, if any. When that ends, raise a RunError that begins with `what`.

    Within other such work, the outer budget holds, and has the doubts.
    """
    budget = WholeBudget(what, seconds)
    if current_budget():
        yield budget
        return
    token = _current.set(budget)
    try:
        yield budget
    except SpentError as spent:
        raise RunError(f"{spent} {advice}".strip()) from None
    finally:
        _current.reset(token)


def stretched(seconds: float) -> float:
    """An experiment's own limit, in proportion longer where the whole has more than the usual budget."""
    budget = current_budget()
    return seconds * budget.stretch if budget else seconds


def show_progress(doing: str) -> None:
    """Tell the progress of an experiment. An empty text ends it."""
    if budget := current_budget():
        budget.show(doing)
    if not (budget and doing):
        _progress.info(doing)


def found_so_far(found: str) -> None:
    """Give the sentence on what is known, should the budget end before the next call."""
    if budget := current_budget():
        budget.found = found
