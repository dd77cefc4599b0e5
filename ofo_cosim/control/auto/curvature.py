"""The metric S⁻¹: the curvature of the Lagrangian, with the plant's part learnt from successive gains."""

import math
from typing import NamedTuple

import numpy as np
from scipy.linalg import null_space, orth
from scipy.linalg.lapack import dsyevd

from ofo_cosim.control.auto.belief import Belief
from ofo_cosim.control.compiled import Array, largest, length
from ofo_cosim.control.twin import Steady, Twin
from ofo_cosim.errors import RunError

_CLEAR_OF_TRANSIENT = 4.0  # times the distance that the state has yet to go
_ROUNDING, _LONG = 1e-8, 0.005  # of an input's range
_LEAST_COSINE = 0.1
_RELIEF = 0.1  # the share of a needless damping that one move takes off
_LEAST_CONDITION = 1e-10
# Of an input's range: for how far a measured curvature holds, and the step for it.
_HOLDS, _NUDGE = 0.003, 1e-4
_MOST_MEASURED = 8  # inputs: each costs a run of the twin
_OF_NEGATIVE = 0.25


class _Sample(NamedTuple):
    position: Array
    gain: Array
    unsettled: float


class PlantCurvature:
    """Secant estimates Tᵢ of the Hessian of each output, from ∇hᵢ(u + d) − ∇hᵢ(u) = Tᵢ d.

    A gain also changes with the state and with disturbances. So d is the last move only if the measurement
    confirms it. Otherwise d runs from an anchor until it is long beside the plant's transient, and meanwhile
    a scalar damping takes up any curvature that a move meets unexpectedly.

    Attributes
    ----------
    damping
        To be added to every eigenvalue of S⁻¹.
    """

    def __init__(self, inputs: int, outputs: int) -> None:
        self.damping = 0.0
        self._hessians = np.zeros((outputs, inputs, inputs))
        self._measured_at: Array | None = None
        self._holds = _HOLDS
        self._steady: Steady | None = None
        self._last: _Sample | None = None
        self._anchor: _Sample | None = None

    def weighted(self, output_prices: Array) -> Array:
        """Return Σ (∂L/∂yᵢ) Tᵢ."""
        outputs, n, _ = self._hessians.shape
        return output_prices.dot(self._hessians.reshape(outputs, n * n)).reshape(n, n)

    def bend(self, gain: Array, is_held: Array) -> float:
        """Return the largest share by which a held output's scaled gain changes for each unit of distance."""
        sizes = np.abs(gain).max(axis=1, initial=0.0)
        rows = is_held & (sizes > 0)
        return float(
            (np.abs(self._hessians[rows]).max(axis=(1, 2), initial=0.0) / sizes[rows]).max(initial=0.0)
        )

    def measure(self, twin: Twin, inputs: Array, scale: Array, limits: tuple[Array, Array]) -> None:
        """Take the Tᵢ from the twin's gains around `inputs`, if those have moved far since the last time."""
        if self._is_measured(inputs, scale) or len(scale) > _MOST_MEASURED:
            return
        self._measured_at, middle = inputs, twin.steady(inputs, fresh=True)
        size = max(_NUDGE, 20 * middle.shortest)
        self._holds, columns = max(_HOLDS, size), []
        for unit, room_up, room_down in zip(
            np.diag(scale), limits[1] - inputs, inputs - limits[0], strict=True
        ):
            nudge = size if room_up > min(room_down, size * unit.sum()) else -size
            nudged = twin.steady(inputs + nudge * unit, fresh=True)
            columns.append((nudged.gain - middle.gain) * scale / nudge)
        hessians = np.stack(columns, axis=2)
        self._hessians, self._steady = (hessians + hessians.transpose(0, 2, 1)) / 2, middle

    def _is_measured(self, inputs: Array, scale: Array) -> bool:
        return self._measured_at is not None and largest((inputs - self._measured_at) / scale) <= self._holds

    def learn_from_twin(self, steady: Steady, scale: Array) -> None:
        """Take a gain at steady state, which differs from another of its regime by curvature alone.

        A measured curvature is left as it is: on a ridge, the short moves that noise causes would spoil it.
        """
        last, self._steady = self._steady, steady
        if last is None or last.gain is steady.gain or last.regime != steady.regime:
            return
        if self._is_measured(steady.gain_inputs, scale):
            return
        baseline = (steady.gain_inputs - last.gain_inputs) / scale
        if length(baseline) > max(last.shortest, steady.shortest):
            self._hessians += _secant_updates(
                (steady.gain - last.gain) * scale - self._hessians.dot(baseline), baseline
            )

    def learn(self, position: Array, gain: Array, belief: Belief, unsettled: float) -> bool:
        """Take the scaled inputs and the gain to them, and tell whether the Tᵢ were updated."""
        here, last = _Sample(position, gain, unsettled), self._last
        self._last = here
        if last and (secant := self._secant(last, here, _ROUNDING)):
            baseline, residual = secant
            # The outputs confirm a new curvature if they miss their prediction by less than it would add.
            if belief.missed <= length((residual.T * belief.weights).ravel()) * length(baseline) / 4:
                self._hessians += _secant_updates(residual, baseline)
                self._anchor, self.damping = here, 0.0
                return True
        if not self._anchor or belief.is_disturbed:
            self._anchor = here
        elif (secant := self._secant(self._anchor, here, _LONG)) and (gain != self._anchor.gain).any():
            baseline, residual = secant  # an unchanged gain may be a step test that was not repeated
            square = baseline.dot(baseline)
            self._hessians += _secant_updates(residual, baseline) * (square / (square + _LONG**2))
            self._anchor, self.damping = here, self.damping / 2
            return True
        return False

    def _secant(self, start: _Sample, end: _Sample, shortest: float) -> tuple[Array, Array] | None:
        """Return d and the rows ∇hᵢ(u + d) − ∇hᵢ(u) − Tᵢ d, unless d is too short to tell."""
        baseline = end.position - start.position
        if length(baseline) <= max(_CLEAR_OF_TRANSIENT * (start.unsettled + end.unsettled), shortest):
            return None
        return baseline, end.gain - start.gain - self._hessians.dot(baseline)

    def damp(self, step: Array, shortfall: float, drift: float) -> None:
        """Adapt the damping to a move that gained `shortfall` less than the undamped curvature promised."""
        square = step.dot(step)
        if square:
            change = (2 * shortfall - self.damping * square) / (square + drift * drift)
            self.damping = max(self.damping + (change if change > 0 else _RELIEF * change), 0.0)


def _secant_updates(residuals: Array, d: Array) -> Array:
    """Return, for each row r, the symmetric ΔT = r vᵀ + v rᵀ − (rᵀd) v vᵀ with vᵀd = 1, so that ΔT d = r.

    v along r is the symmetric rank-one update, which finds a quadratic's Hessian in n moves. It blows up
    when r is nearly normal to d, and there v along d, Powell's symmetric Broyden update, takes over.
    """
    along = residuals.dot(d)
    is_safe = along * along > (_LEAST_COSINE**2 * d.dot(d)) * np.vecdot(residuals, residuals)
    v = np.where(is_safe[:, None], residuals, d)
    v /= v.dot(d)[:, None]
    half = (residuals - (along / 2)[:, None] * v)[:, :, None] * v[:, None, :]
    return half + half.transpose(0, 2, 1)


def positive_definite(hessian: Array, active_rows: Array, least: float) -> tuple[Array, Array]:
    """Return eigenvalues, of at least `least`, and eigenvectors of a matrix that is like `hessian`.

    The curvature across the active constraints does not shape the move. So that of an indefinite matrix is
    raised, and the rest is kept. An eigenvalue that is negative along them becomes positive and smaller,
    which leaves a saddle quickly.
    """
    values, vectors = _eigen(hessian)
    least = max(least, _LEAST_CONDITION * max(-values[0], values[-1])) or 1.0
    if len(active_rows) and values[0] < -least:
        along, across = null_space(active_rows), orth(active_rows.T)
        if along.size and across.size:
            bends, ways = _eigen(along.T @ hessian @ along)
            along = along @ ways
            coupling = (along.T @ hessian @ across) * (bends > least)[:, None]
            bends = _positive(bends, least)
            follows = coupling / bends[:, None]  # how far the best point along them shifts with a move across
            rest, ways = _eigen(across.T @ hessian @ across - coupling.T @ follows)
            basis = np.hstack((along + across @ follows.T, across @ ways))
            values, vectors = _eigen((basis * np.append(bends, _positive(rest, least))) @ basis.T)
    return _positive(values, least), vectors


def _positive(values: Array, least: float) -> Array:
    return np.maximum(np.maximum(values, -_OF_NEGATIVE * values), least)


def _eigen(matrix: Array) -> tuple[Array, Array]:
    """`np.linalg.eigh`, without the checks that take most of its time on a small matrix."""
    values, vectors, failure = dsyevd(matrix)
    if failure or not math.isfinite(length(values)):
        raise RunError(
            "The objective's curvature overflowed. Check the plant's gains, or rescale the objective."
        )
    return values, vectors
