"""Finding a plant's settling time with no interval to go by: anything from milliseconds to weeks."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

from ofo_cosim.errors import RunError
from ofo_cosim.gains.budget import duration
from ofo_cosim.gains.remarks import switches_left_off
from ofo_cosim.gains.rest import run_freely
from ofo_cosim.gains.step_tests.memory import find_memory
from ofo_cosim.gains.step_tests.origin import Origin
from ofo_cosim.gains.step_tests.settling import Behaviour, NotSettlingError
from ofo_cosim.onboarding.open_loop import open_plant, run_open_loop, settling_time
from ofo_cosim.plant import Catalog, Plant
from ofo_cosim.plant.fmi.description import Description
from ofo_cosim.plant.probing import Muted
from ofo_cosim.plant.whole_budget import SpentError, whole_budget
from ofo_cosim.results.log import RunLog
from ofo_cosim.scenario import Scenario
from ofo_cosim.setup import Setup, prepare

INTERVALS = (1.0, 20.0, 500.0, 1e4)  # seconds; each is tried when the plant is too slow for the last
LONGEST_STEP = 256  # intervals; a plant that needs half of that to settle is too slow
LAST_FOR_SILENCE = 500.0  # a plant that does not respond at this interval has been watched for most of a day


class TimeScale(RunLog):
    """What `find_time_scale` has reported so far. It outlasts a crash or a timeout of that job."""

    def __init__(self) -> None:
        super().__init__()
        self.seconds: float | None = None  # the settling time
        self.is_bound = False  # whether that is only an upper bound
        self.keeps_moving = False  # whether the plant does so with its inputs held
        self.at_least = 0.0  # seconds in which it has not settled
        self.silent_for = 0.0  # seconds in which no input has moved an output
        self.unsettled: list[str] = []  # the outputs that do not settle at all
        self.doubt = ""  # why the settling time is rough, as a clause
        self.spent = ""  # how the search ran out of time, likewise

    def measured(self, figures: dict[str, Any]) -> None:
        vars(self).update(figures)


def fitting(description: Description, seconds: float) -> float:
    """The next round number up, on the FMU's fixed step if it has one."""
    decade = 10.0 ** math.floor(math.log10(seconds))
    rounded = next(step * decade for step in (1, 2, 5, 10) if step * decade >= seconds * (1 - 1e-9))
    return on_own_step(description, rounded)


def on_own_step(description: Description, seconds: float) -> float:
    """Rounded up to whole steps, if the FMU has a fixed one."""
    if step := description.own_step(next(iter(description.interfaces))):
        seconds = math.ceil(seconds / step * (1 - 1e-9)) * step
    return float(f"{seconds:.12g}")


def first_interval(description: Description) -> float:
    """A short default experiment is a sign of a fast plant. A long one may only be the span of its weather."""
    stop = description.default_stop or 0.0
    return fitting(description, stop / 10 if 0 < stop < 1 else INTERVALS[0])


def find_time_scale(scenario: Scenario, log: Any, stand_ins: Mapping[str, str] | None) -> None:
    """A job that reports to a TimeScale. Raises RunError with a clause that says why there is none."""
    setup = prepare(scenario, stand_ins)
    log.begin(setup.header)
    search, intervals = _Search(setup, log), list(_intervals(setup))
    with whole_budget("it", setup.plant.clock.budget) as budget:
        try:
            for interval in intervals:
                if search.finds_it_at(interval, is_last=interval == intervals[-1]):
                    break
        except SpentError as spent:
            log.measured({"spent": str(spent)})
    if budget.doubts:
        log.measured({"doubt": "some experiments ran out of processor time."})


def _intervals(setup: Setup) -> Iterator[float]:
    description, last = Catalog(setup.plant).parts[0].description, setup.header.interval
    yield last
    for seconds in (0.05, *INTERVALS):
        if (interval := fitting(description, seconds)) >= 5 * last:
            yield (last := interval)


class _Search:
    def __init__(self, setup: Setup, log: Any) -> None:
        self._setup, self._log = setup, log
        self._unsettled: list[str] = []

    def finds_it_at(self, interval: float, *, is_last: bool) -> bool:
        """Outputs that never settle, such as an angle, are reported, and the plant is tested without them."""
        while True:
            outputs = tuple(spec for spec in self._setup.outputs if spec.name not in self._unsettled)
            if not outputs:
                raise RunError("no output settles. `ofo-cosim check` says why.")
            setup = replace(
                self._setup, outputs=outputs, header=replace(self._setup.header, interval=interval)
            )
            try:
                with open_plant(setup, setup.plant, Muted(self._log)) as plant:
                    if (unsettled := self._test(plant, is_last)) is None:
                        return False
            except NotSettlingError as error:
                if not error.is_certain:
                    if Behaviour.MOVING in error.findings.values():  # a swing says nothing of a time scale
                        self._log.measured({"at_least": error.seconds / 2})
                    if error.budget or is_last:
                        raise RunError(f"{error.diagnosis}.") from None
                    return False
                unsettled = [name for name, kind in error.findings.items() if kind is not Behaviour.MOVING]
            if not unsettled:
                return True
            self._unsettled += unsettled
            self._log.measured({"unsettled": list(self._unsettled)})

    def _test(self, plant: Plant, is_last: bool) -> list[str] | None:
        """Report the settling time, or return the outputs that oscillate. None calls for a longer interval."""
        memory = find_memory(Origin(plant, 0), math.inf if is_last else LONGEST_STEP)
        if memory and not memory.responds:
            watched = 2 * memory.watched * plant.interval
            self._log.measured({"at_least": 0.0, "silent_for": watched})
            if not (is_last or switches_left_off(plant) or plant.interval >= LAST_FOR_SILENCE):
                return None
            which = "an output that settles" if self._unsettled else "an output"
            raise RunError(
                f"no input moves {which} within {duration(watched)}. {switches_left_off(plant)}".strip()
            )
        if memory and memory.intervals > 2:  # it stands if the closer look takes too long
            self._log.measured({"seconds": memory.intervals * plant.interval})
            if run_freely(plant).keeps_moving:
                self._log.measured({"keeps_moving": True})
                return []
        found = run_open_loop(plant, self._setup.header.steps)
        if found.at_rest.ripples:
            return [plant.wiring.outputs[row].name for row in found.at_rest.ripples]
        seconds, is_bound = settling_time(plant, found)
        if not seconds:
            raise RunError("no input moves an output from its start value.")
        if found.at_rest.failure:
            self._log.measured({"doubt": str(found.at_rest.failure).splitlines()[0]})
        self._log.measured(
            {"seconds": seconds, "is_bound": is_bound, "keeps_moving": not found.at_rest.rests}
        )
        return []
