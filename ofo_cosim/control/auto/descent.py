"""OFO's step for the target: a projected gradient step, scaled by the curvature of the Lagrangian."""

import math
from typing import NamedTuple

import casadi
import numpy as np

from ofo_cosim.control.auto.curvature import PlantCurvature, positive_definite
from ofo_cosim.control.auto.lagrangian import Lagrangian, Merit
from ofo_cosim.control.auto.learning.correction import Local
from ofo_cosim.control.auto.models import TwinModel
from ofo_cosim.control.compiled import Array, largest, length
from ofo_cosim.control.linearization import Linearization, Linearizer, Point
from ofo_cosim.control.move import Status
from ofo_cosim.control.qp import Region, Solution, project

_OVERSHOOT = 100.0  # how many boxes long the step for a linear objective is, before it is projected
_SUFFICIENT_DECREASE = 0.1
_MOST_HALVINGS = 30
_PRICE_CHANGE = 0.2  # of a multiplier
ROUNDING = 1e-12


class Conditions(NamedTuple):
    """What shapes a step, besides the problem at the target."""

    reach: Array  # of the trust region, in each input's own unit; 0 for one that is held
    calm: float  # by how much the held outputs answer more strongly than the model says
    trend: Array | None  # how far the outputs will move by themselves in the next interval
    twin: TwinModel | None
    learnt: Local | None = None  # the correction of the model
    factors: Array | None = None  # what each input does to the plant, over what it does to the twin


class Step(NamedTuple):
    """The QP, its solution, and the share of it that lowers the Lagrangian. All is in scaled inputs."""

    here: Linearization
    hessian: Array
    inverse: Array
    tracking: Array  # |∂²Φ/∂yᵢ²|
    solution: Solution
    multipliers: Array  # in the user's units
    size: float
    before: Merit
    expected: Merit


class Descent:
    """Finds each step, and remembers the multipliers from one to the next.

    Attributes
    ----------
    output_prices
        ∂L/∂y, where the last step was expected to end.
    """

    def __init__(self, linearizer: Linearizer, lagrangian: Lagrangian, plant: PlantCurvature) -> None:
        n = len(linearizer.scale)
        self._linearize, self._lagrangian, self._plant = linearizer, lagrangian, plant
        self._identity = np.eye(n)
        problem = linearizer.problem
        stated = casadi.vertcat(
            problem.cost, problem.lower, problem.upper, *(c.excess for c in problem.constraints)
        )
        self._named = np.array(casadi.which_depends(stated, problem.arguments[2], 1, False), dtype=bool)
        self._rest: tuple[Step, Point, list[float], list[float]] | None = None
        self._is_active: Array = np.zeros(n + len(linearizer.rank), dtype=bool)  # the inputs, then the rows
        self._held_back: Array = np.zeros(n)  # the part of the gradient that the constraints took
        self.output_prices: Array = np.zeros(len(linearizer.problem.outputs))

    def step(self, target: Point, conditions: Conditions) -> Step:
        """A target that was optimal stays so while nothing changes, and that costs nothing to find."""
        signals = target.signals[self._named].tolist()
        if self._rest:
            step, point, before, reach = self._rest
            is_same = point.gain is target.gain and before == signals and reach == conditions.reach.tolist()
            if (
                is_same
                and _is_rounding(target.u - point.u, point.u)
                and _is_rounding(target.y - point.y, point.y)
            ):
                return step
        step, self._rest = self._find(target, conditions), None
        if conditions.trend is None and _is_rounding(step.solution.z * self._linearize.scale, target.u):
            step = step._replace(solution=step.solution._replace(z=0.0 * step.solution.z))
            self._rest = step, target, signals, conditions.reach.tolist()
        return step

    def _find(self, target: Point, conditions: Conditions) -> Step:
        limits, (reach, calm, _, twin, correction, factors) = self._linearize, conditions
        start = plain = limits(target, reach)
        normals = np.concatenate((self._identity, plain.region.rows))
        if factors is not None:  # a change of variables, so the optimum stays where it is
            start = start._replace(
                gradient=start.gradient * factors,
                region=start.region._replace(rows=start.region.rows * factors),
            )
        slope = largest(start.gradient)
        # A twin's curvature can be had at once, but it takes a first solution to know how much of it counts.
        for is_last in (not twin or bool(length(self.output_prices)), True):
            active = normals.compress(self._is_active, axis=0)
            if twin and 0 < len(active) < len(reach) and length(self.output_prices):
                self._plant.measure(twin.twin, twin.fed(target.u), limits.scale, (limits.min, limits.max))
            known, tracking = self._lagrangian.curvature(target, target.gain * limits.scale * math.sqrt(calm))
            prices = self._present_prices(target, plain, active) if twin else self.output_prices
            weighted = self._plant.weighted
            learnt = correction.curvature(prices, weighted) if correction else weighted(prices)
            free_slope = min(max(largest(start.gradient + self._held_back), slope / _OVERSHOOT), slope)
            least = free_slope / (_OVERSHOOT * (largest(reach / limits.scale) or 1.0))
            values, vectors = positive_definite(known + learnt, active, least)
            values += self._plant.damping
            hessian = (vectors * values).dot(vectors.T)
            if factors is not None:
                hessian *= factors * factors[:, None]
            here, solution = self._project(hessian, target, start, conditions)
            multipliers = self._adopt(here, solution, reach / limits.scale)
            if is_last or not self._is_active.any():
                break
            self.output_prices = self._lagrangian.merit(*target[:3]).output_prices
        size, before, expected = self._shorten(
            target, learnt, here, solution, 1.0 if factors is None else factors
        )
        inverse = (vectors / values).dot(vectors.T)
        return Step(here, hessian, inverse, tracking, solution, multipliers, size, before, expected)

    def _present_prices(self, target: Point, here: Linearization, active: Array) -> Array:
        """Return ∂L/∂y with the multipliers that best cancel the gradient here, as far as they are near the last.

        Along a curved limit, L's curvature can be a small difference of large terms. It takes the multipliers of
        this very point to get it right.
        """
        last = self._lagrangian.multipliers
        if not length(last):
            return self.output_prices
        scaled = np.zeros(len(self._is_active))
        scaled[self._is_active] = np.linalg.lstsq(active.T, -here.gradient)[0]
        change = self._linearize.multipliers(here, scaled)[-len(last) :] - last
        change = np.clip(change, -_PRICE_CHANGE * np.abs(last), _PRICE_CHANGE * np.abs(last))
        return self.output_prices + change.dot(self._lagrangian.constraint_slopes(target)[1])

    def _project(
        self, hessian: Array, target: Point, here: Linearization, conditions: Conditions
    ) -> tuple[Linearization, Solution]:
        """Solve the QP. The trust region gives way to a constraint on the inputs alone, which is certain."""
        limits, n = self._linearize, len(target.u)
        here = self._tightened(here, target, conditions)
        solution = project(hessian, here.gradient, here.region)
        hard = limits.on_inputs_only
        if solution.status >= Status.RELAXED and hard.any():
            most = np.where(conditions.reach > 0, limits.max_move, 0.0)
            rows, lower, upper, rank = limits(target, most).region
            kept = np.append(np.ones(n, dtype=bool), hard)
            needed = project(
                self._identity, np.zeros(n), Region(rows[hard], lower[kept], upper[kept], rank[hard])
            ).z
            reach = np.minimum(np.maximum(conditions.reach, np.abs(needed) * limits.scale), most)
            here = self._tightened(limits(target, reach), target, conditions)
            solution = project(hessian, here.gradient, here.region)
        return here, solution

    def _tightened(self, here: Linearization, target: Point, conditions: Conditions) -> Linearization:
        """Keep clear of where a trend will take each limit, and allow for a plant that answers more strongly."""
        limits, trend = self._linearize, conditions.trend
        if not len(limits.rank) or (trend is None and conditions.calm == 1):
            return here
        rows, lower, upper, rank = here.region
        n = len(target.u)
        lower, upper = lower.copy(), upper.copy()
        if trend is not None:
            now, then = limits.excess(target.u, np.array((target.y, target.y + trend)), target.signals)
            rise = np.fmax(then - now, 0.0) * here.units[-len(rank) :]
            upper[n:] -= np.where(limits.is_equality | np.isinf(rise), 0.0, rise)
        share = np.where(limits.on_inputs_only, 1.0, 1 / conditions.calm)
        lower[n:] *= share
        upper[n:] *= share
        return here._replace(region=Region(rows, lower, upper, rank))

    def _adopt(self, here: Linearization, solution: Solution, box: Array) -> Array:
        """Keep the multipliers and the active rows for the next step. Return the former in the user's units."""
        n, rows = len(box), here.region.rows
        multipliers = self._linearize.multipliers(here, solution.multipliers)
        first_row = len(multipliers) - len(rows)
        # The multipliers of a relaxed QP are not unique, and may be of any size.
        self._lagrangian.multipliers = multipliers[first_row:] * (solution.status < Status.RELAXED)
        self._lagrangian.row_weights = here.units[first_row:]
        self._held_back = solution.multipliers[n:].dot(rows) * (solution.status < Status.RELAXED)
        self._is_active = solution.multipliers != 0
        self._is_active[:n] &= np.abs(solution.z) < box * (1 - 1e-9)  # the trust region is no constraint
        return multipliers

    def _shorten(
        self, target: Point, learnt: Array, here: Linearization, solution: Solution, factors: Array | float
    ) -> tuple[float, Merit, Merit]:
        """Halve α from 1 until L, predicted through the gain, is defined and falls enough (Armijo's rule).

        Return α and the merits before and after. The way back to a broken constraint need not fall.
        """
        z, merit = solution.z, self._lagrangian.merit
        before = merit(target.u, target.y, target.signals)
        slope = here.gradient.dot(z) + solution.multipliers[len(z) :].dot(here.region.rows.dot(z))
        du = z * factors * self._linearize.scale
        dy, bend = target.gain.dot(du), learnt.dot(z * factors).dot(z * factors) / 2
        noise = ROUNDING * abs(before.lagrangian)
        for halvings in range(_MOST_HALVINGS):
            step_size = 0.5**halvings
            if halvings:
                du, dy = du / 2, dy / 2
            after = merit(target.u + du, target.y + dy, target.signals)
            after = Merit(after.lagrangian + step_size**2 * bend, *after[1:])
            falls = after.lagrangian <= before.lagrangian + _SUFFICIENT_DECREASE * step_size * slope + noise
            if after.is_defined and (falls or here.is_violated or step_size * length(z) < ROUNDING):
                break
        return step_size, before, after


def _is_rounding(changes: Array, values: Array) -> bool:
    return all(
        abs(change) <= ROUNDING * abs(x) for change, x in zip(changes.tolist(), values.tolist(), strict=True)
    )
