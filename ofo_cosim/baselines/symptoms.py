"""The ways in which a completed run can be plainly wrong, each as a warning. docs/results.md gives the rules."""

import math
from itertools import compress

import casadi
import numpy as np

from ofo_cosim.baselines.causes import find_causes
from ofo_cosim.baselines.settling import Series, Unrest, find_unrest
from ofo_cosim.control.compiled import Compiled
from ofo_cosim.gains.remarks import switches_left_off
from ofo_cosim.plant import Plant
from ofo_cosim.plant.names import listing
from ofo_cosim.results.recorder import Recorder, Row
from ofo_cosim.results.wording import amount, duration
from ofo_cosim.setup import Setup
from ofo_cosim.setup.watch import are_named

OF_SCALE = (0.001, 0.01)  # the least and the most of an input's scale that a movement needs in order to count
OF_TRAVEL = 0.05  # between these, the share of all the ground that the run has covered
DEVIATIONS = 8.0  # of the noise, from peak to peak
PROBES, DEADBANDS = 3.0, 2.5


class Symptoms:
    """Judges the rows that a recorder remembers, with the run with held inputs if it has that."""

    def __init__(self, setup: Setup, plant: Plant, recorder: Recorder) -> None:
        self._plant = plant
        self._setup, self._header, self._problem = setup, setup.header, setup.problem
        self._first, self._rows = recorder.first, Row.stacked(recorder.recent)
        self._held = Row.stacked(recorder.held) if recorder.held else None
        self._time = self._rows.signals[:, -1]
        self._sense = -1.0 if self._header.maximize else 1.0
        self._scale = np.array([quantity.scale for quantity in self._header.inputs])
        self._travel = np.ptp(np.vstack([self._first.inputs, self._rows.inputs]), axis=0)
        has_range = np.isfinite([spec.upper - spec.lower for spec in setup.inputs])
        self._scale = np.where(has_range, self._scale, np.maximum(self._scale, self._travel))
        self._reach = np.linalg.norm(recorder.largest_gain * self._scale, axis=1)  # of each output
        self._watched = self._watched_outputs()
        self._noise = np.array([spec.noise for spec in setup.outputs])
        self._blur = self._find_blur()

    @np.errstate(invalid="ignore")  # an objective may be infinite
    def find(self) -> dict[str, str]:
        """A warning for each of `review.SYMPTOMS` that the run shows."""
        costs = self._rows.assessment * np.r_[self._sense, np.ones(len(self._problem.constraints))]
        periods = (table.period or 0.0 for table in self._setup.scenario.outputs.values())
        pace = max(math.ceil(max(periods, default=0.0) / self._header.interval), 1)
        moved = (np.ptp(self._rows.inputs[len(self._time) * 3 // 4 - 1 :], axis=0) / self._scale).max()
        causes = find_causes(self._setup, self._rows, self._held, self._watched, self._reach, moved)
        unrest = find_unrest(self._series(), causes, costs, pace)
        found = {
            "swinging": self._swinging(unrest) if unrest and unrest.swing else "",
            "creeping": self._creeping(unrest) if unrest and not unrest.swing else "",
            "worse_than_start": self._worse_than_start(),
            "zero_gain": self._zero_gain(),
        }
        return {name: text for name, text in found.items() if text}

    def _watched_outputs(self) -> np.ndarray:
        """Those that stand in the objective, or in a constraint that has been active or violated of late."""
        late = slice(len(self._time) // 2, None)
        constraints = self._problem.constraints
        multipliers = self._rows.multipliers[late, len(self._header.multipliers) - len(constraints) :]
        is_active = multipliers.any(axis=0) | self._rows.assessment[late, 1:].any(axis=0)
        return are_named(
            self._problem, self._problem.arguments[1], compress(constraints, np.ravel(is_active))
        )

    def _find_blur(self) -> float:
        """How far noise, probes and deadbands can throw the inputs, in their scales."""
        noise, felt = self._noise, self._watched & (self._reach > 0)
        probes = np.nan_to_num(np.abs(self._rows.probe[len(self._time) // 4 :])).max(axis=0)
        deadbands = [table.deadband or 0.0 for table in self._setup.scenario.inputs.values()]
        valves = (PROBES * probes + DEADBANDS * np.array(deadbands)) / self._scale
        return DEVIATIONS * float((noise[felt] / self._reach[felt]).max(initial=0.0)) + float(valves.max())

    def _series(self) -> list[Series]:
        rows, header = self._rows, self._header
        bands = np.clip(OF_TRAVEL * self._travel, *(share * self._scale for share in OF_SCALE))
        series = [
            Series(quantity, values, band, self._blur * scale, is_input=True)
            for quantity, values, band, scale in zip(
                header.inputs, rows.inputs.T, bands, self._scale, strict=True
            )
        ]
        series.sort(key=lambda each: -np.ptp(each.values[len(self._time) * 3 // 4 :]) / each.band)
        for index in np.flatnonzero(self._watched):
            values, reach = rows.outputs[:, index], self._reach[index]
            travel = np.ptp(np.r_[self._first.outputs[index], values])
            band = max(
                OF_TRAVEL * travel,
                OF_SCALE[0] * reach,
                max(1e-5, self._plant.resolution) * np.abs(values).max(),
                1e-12,
            )
            follows = bool(self._noise[self._watched].any() and not self._noise[index])
            series.append(
                Series(header.outputs[index], values, band, self._blur * reach, follows_noise=follows)
            )
        return series

    def _swinging(self, unrest: Unrest) -> str:
        assert unrest.swing
        quantity, period = unrest.series.quantity, duration(unrest.swing.period * self._header.interval)
        advice = (
            "Try a smaller controller.alpha_max"
            if self._setup.controller.settings.tuning != "auto"
            else "Try a longer controller.filter_time"
        )
        return (
            f"The loop ends in a lasting swing that no signal explains: {quantity.name} swings by "
            f"{amount(unrest.swing.size, quantity.unit, 3)} about every {period}. "
            + (
                f"{advice} or a longer time.interval, and run `ofo-cosim check`."
                if unrest.series.is_input
                else "Run `ofo-cosim check`."
            )
        )

    def _creeping(self, unrest: Unrest) -> str:
        quantity, values = unrest.series.quantity, unrest.series.values[: unrest.row + 1]
        moves = min(max(len(values) // 10, 2), len(values) - 1)
        is_end = unrest.row >= len(self._time) - 2
        when = (
            "at the end"
            if is_end
            else f"when the signals last change, at {duration(self._time[unrest.row + 1])}"
        )
        return (
            f"The loop is still creeping {when}: {quantity.name} moved by "
            f"{amount(np.ptp(values[-moves - 1 :]), quantity.unit, 3)} in the last {moves} of its moves. "
            "Make the run longer, or the loop faster, before you trust the final values."
        )

    def _worse_than_start(self) -> str:
        """Against the run with held inputs. Without that, against a guess of it, which only raises a suspicion."""
        rows, first = self._rows, self._first
        start = self._guess_held() if self._held is None else self._held
        lower, upper = self._problem.input_bounds(rows.signals[-1])
        has_left = (np.abs(rows.inputs[-1] - first.inputs) > OF_SCALE[0] * self._scale).any()
        late = slice(-max(len(self._time) // 4, 1), None)
        kept = (first, *(Row(*(field[row] for field in start)) for row in range(late.start, 0)))
        if not (has_left and (lower <= first.inputs).all() and (first.inputs <= upper).all()):
            return ""
        loss = self._sense * (rows.assessment[late, 0] - start.assessment[late, 0])
        least = max(0.01 * np.ptp(rows.assessment[:, 0]), 1e-6 * abs(first.assessment[0]))
        is_worse = min(loss[-1], loss.mean()) > least + (3 * loss.std() if self._blur else 0)
        if not (is_worse and self._are_feasible(kept)):
            return ""
        return (
            f"The loop ends worse than its feasible start: the objective is {rows.assessment[-1, 0]:.6g}, and "
            f"{start.assessment[-1, 0]:.6g} with the inputs left alone under the same signals."
        )

    def _guess_held(self) -> Row:
        """Row 0 throughout, with its objective under the signals of each row."""
        first = self._first
        guess = Row.stacked([first] * len(self._time))
        guess.assessment[:, 0] = [
            self._problem.assess(first.inputs, first.outputs, signals)[0] for signals in self._rows.signals
        ]
        return guess

    def _are_feasible(self, rows: tuple[Row, ...]) -> bool:
        """As the controller sees it, which leaves a point within `backoff` or `tolerance` on purpose."""
        constraints = self._problem.constraints
        excess = Compiled.of(self._problem.arguments, [casadi.vertcat(0, *(c.excess for c in constraints))])
        for row in rows:
            for c, value, violation in zip(
                constraints, excess(*row[:3])[1:], row.assessment[1:], strict=True
            ):
                beyond = (abs(value) if c.is_equality else value) + c.backoff
                if violation != 0 or beyond > 1e-3 * (c.backoff + c.tolerance) > 0:
                    return False
        return True

    def _zero_gain(self) -> str:
        named = are_named(self._problem, self._problem.arguments[1], self._problem.constraints)
        size = np.abs(self._rows.outputs).max(axis=0)
        if not named.any() or (self._reach > 1e-14 * size)[named].any():
            return ""
        outputs = listing([q.name for q, counts in zip(self._header.outputs, named, strict=True) if counts])
        return f"The gain was zero throughout: the controller saw no effect of any input on {outputs}. " + (
            switches_left_off(self._plant) or "Check that the inputs act on the plant at their start values."
        )
