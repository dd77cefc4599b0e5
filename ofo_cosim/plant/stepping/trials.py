"""Short runs of a group of parts on spare instances, by which ways of stepping it are compared."""

import math
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from ofo_cosim.errors import RunError
from ofo_cosim.plant.group import Group, instant_length
from ofo_cosim.plant.part import Context, RefusedError
from ofo_cosim.plant.probing import Muted, uneven_steps
from ofo_cosim.plant.spec import Observer
from ofo_cosim.plant.stepping.plans import Plan
from ofo_cosim.plant.whole_budget import show_progress
from ofo_cosim.plant.wiring import GroupWiring, Wiring

AGREEMENT = 5e-4  # of an output's movement in the trial
TRIAL_STEP = 0.05  # of each input's scale
LOOKS = 128  # in an interval; as many again lie closer and closer to its start


class Reach(IntEnum):
    """How far a trial got."""

    NOWHERE = 0
    STARTED = 1
    FINISHED = 2


class _Trial(NamedTuple):
    reach: Reach
    rows: list[list[float]]  # the outputs at the start and after each interval
    seen: list[list[float]]  # and after 1, 2, 4, … steps of each


class Trials:
    """Each trial steps all the inputs, and steps them back after one interval."""

    def __init__(self, wiring: Wiring, group: GroupWiring, interval: float, observer: Observer) -> None:
        self._wiring, self._group, self._interval = wiring, group, interval
        self._context = Context(interval, Muted(observer))
        starts = [spec.start for spec in wiring.inputs]
        self._moves = (starts + uneven_steps(wiring.inputs, np.array(starts), TRIAL_STEP)).tolist(), starts
        self._done: dict[Plan, _Trial] = {}

    def reach(self, plan: Plan) -> Reach:
        return self._trial(plan).reach

    def rows(self, plan: Plan) -> np.ndarray | None:
        """The outputs at the start and after each of the two intervals. None if that fails."""
        return np.array(self._trial(plan).rows) if self.reach(plan) is Reach.FINISHED else None

    def difference(self, plan: Plan, other: Plan) -> float:
        """How far two trials differ, as a share of the movement of the output that differs most."""
        return _mismatch(self._trial(plan), self._trial(other), plan)

    def change_on_repeating(self, plan: Plan, *, after_an_instant: bool = False) -> float:
        """The same for a second trial of one plan, which may begin each interval with a very short step."""
        return _mismatch(self._trial(plan), self._run(plan, after_an_instant), plan)

    def course(self, plan: Plan) -> np.ndarray | None:
        """The outputs at the start, and at some of the plan's own steps in the first interval. None if that fails."""
        with suppress(RunError, RefusedError), self._started(plan) as (group, slots):
            rows = [self._outputs(slots)]
            slots[: len(self._moves[0])] = self._moves[0]
            group.open(0, instant_length(self._interval, group.parts))
            shares = np.r_[np.geomspace(1 / group.rounds, 1, LOOKS), np.linspace(0, 1, LOOKS + 1)]
            for round_ in np.unique(np.round(shares * group.rounds).clip(1)).tolist():
                group.walk_to(self._interval * round_ / group.rounds)
                rows.append(self._outputs(slots))
            return np.array(rows)
        return None

    def _trial(self, plan: Plan) -> _Trial:
        if plan not in self._done:
            self._done[plan] = self._run(plan)
        return self._done[plan]

    def _run(self, plan: Plan, after_an_instant: bool = False) -> _Trial:
        rows, seen, reach = [], [], Reach.NOWHERE
        with suppress(RunError, RefusedError), self._started(plan) as (group, slots):
            reach = Reach.STARTED
            rows.append(self._outputs(slots))
            instant = instant_length(self._interval, group.parts)
            stops = [
                self._interval * 2**power / group.rounds for power in range(int(math.log2(group.rounds)))
            ]
            for tick, values in enumerate(self._moves):
                slots[: len(values)] = values
                group.open(tick, instant)
                for stop in [*[instant] * after_an_instant, *stops, self._interval]:
                    group.walk_to(stop)
                    seen.append(self._outputs(slots))
                rows.append(seen[-1])
            reach = Reach.FINISHED
        return _Trial(reach, rows, seen)

    @contextmanager
    def _started(self, plan: Plan) -> Iterator[tuple[Group, list[float]]]:
        starts = self._moves[1]
        slots = starts + [0.0] * (self._wiring.size - len(starts))
        group = Group(self._group, slots, self._context)
        group.follows_signals = False  # that would shorten the steps that are on trial
        show_progress(f"a trial of steps of {self._interval / max(s.steps for s in plan):.6g} s")
        try:
            group.start(plan, 0.0)
            yield group, slots
        finally:
            group.close()
            show_progress("")

    def _outputs(self, slots: list[float]) -> list[float]:
        return [min(max(slots[slot], -1e150), 1e150) for part in self._group.parts for slot in part.slots]


def _mismatch(coarse: _Trial, fine: _Trial, plan: Plan) -> float:
    """An output that returns to its start within the interval is measured by how far both saw it go."""
    if min(coarse.reach, fine.reach) < Reach.FINISHED:
        return math.inf
    on_the_way = np.minimum(np.ptp(coarse.seen, axis=0), np.ptp(fine.seen, axis=0))
    scale = np.maximum(movement(np.array(fine.rows), plan), on_the_way)
    return float(np.max(np.abs(np.subtract(coarse.rows, fine.rows)) / scale, initial=0.0))


def movement(rows: np.ndarray, plan: Plan) -> np.ndarray:
    """How far each output has moved, and at least so far that the solver's errors count as agreement."""
    noise = 100 * max(s.tolerance for s in plan) * np.abs(rows).max(axis=0) + np.finfo(float).tiny
    return np.ptp(rows, axis=0) + noise / AGREEMENT
