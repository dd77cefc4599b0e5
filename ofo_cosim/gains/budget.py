"""How long an experiment on spare instances may go on, and how it shows its progress meanwhile."""

from typing import Self

from ofo_cosim.plant.deadline import Deadline
from ofo_cosim.plant.whole_budget import RAISE_IT, current_budget, show_progress, stretched

PROCESSOR_SECONDS = 20.0  # for one experiment
LEAST_INTERVALS = 32  # are simulated whatever they cost, since a run costs as much
DAY = 86400.0
LONGEST_TIME = 400 * DAY
LONGEST_INTERVALS = (2**12, 2**26)  # these bound LONGEST_TIME, for very long and very short intervals
UNITS = ((2 * DAY, DAY, "d"), (7200.0, 3600.0, "h"), (600.0, 60.0, "min"))
TOO_DEAR = f"{RAISE_IT}, or keep only the inputs and outputs that you need."


class Budget:
    """The simulated time and the processor time of one experiment. Use it as a context manager.

    Experiments end on what they see, which is the same on every computer. The processor time is the last resort.
    """

    def __init__(self, what: str, interval: float) -> None:
        self._what, self._least = what, LEAST_INTERVALS * interval
        fewest, most = LONGEST_INTERVALS
        self._longest = min(max(LONGEST_TIME, fewest * interval), most * interval)
        self._deadline = Deadline(stretched(PROCESSOR_SECONDS))
        self.ended = ""  # which budget ran out, in words

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        show_progress("")

    def allows(self, simulated: float) -> bool:
        """Whether the experiment may go on after simulating so many seconds."""
        show_progress(f"{self._what}: {duration(simulated)} simulated")
        if simulated >= self._longest:
            self.ended = f"its budget of {duration(self._longest)} of simulated time"
        elif simulated >= self._least and (spent := self._deadline.passed()):
            self.ended = f"its budget of {spent}"
            if whole := current_budget():
                whole.cut_short(self._what, spent)
        return not self.ended


def duration(seconds: float) -> str:
    """A time in the unit that reads best."""
    length, unit = next(((length, unit) for least, length, unit in UNITS if seconds >= least), (1.0, "s"))
    return f"{float(f'{seconds / length:.3g}'):g} {unit}"
