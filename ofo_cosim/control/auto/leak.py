"""Slowing the moves along an ill-conditioned gain's weak directions, as far as they leak into its strong ones."""

import numpy as np

from ofo_cosim.control.auto.outlook import BAND
from ofo_cosim.control.compiled import Array, length

_WEAK = 0.02  # of the strongest direction of the held outputs' gain
_USUAL, _MOST = 0.1, 0.3  # the leak before any move, and the largest that gain errors are blamed for
_PROVING = 0.03  # of the ranges: the move that counts as much as the usual leak
_RECENT, _MEMORY = 0.8, 0.99  # per interval: of the moves that a surprise is laid to, and of the evidence
_LEAST_PACE = 1 / 16


class Leak:
    """A long move along a weak direction has a small effect only if the inputs' large effects cancel. A small error
    of their gains then leaves a large one, which on a curved plant calls for more of the same move.

    The leak is the surprise for each unit of such moves. In one interval they may cause a distance of `BAND`, and less
    while the outputs are unsettled. Each turn halves their pace, until they go twice as far as before it.
    """

    def __init__(self, inputs: int) -> None:
        self._recent = self._moved = self._surprised = 0.0  # sums for the leak, weighed by the recent moves
        self._leg: Array = np.zeros(inputs)  # the weak moves since the last turn
        self._pace, self._last_leg = 1.0, 0.0

    def limit(self, step: Array, gain: Array, surprise: float, unsettled: float) -> Array:
        """Return what may be made of a scaled step. `gain` is the held outputs', and the others are distances."""
        self._surprised = _MEMORY * self._surprised + surprise * self._recent
        ways = _weak_directions(gain)
        wish = weak = ways.dot(step).dot(ways)
        if length(wish):
            self._turn(wish)
            leak = min((self._surprised + _USUAL * _PROVING**2) / (self._moved + _PROVING**2), _MOST)
            room = BAND * self._pace / (1 + ((surprise + unsettled) / BAND) ** 2)
            weak = wish / max(1.0, leak * length(wish) / room)
        self._leg = self._leg + weak
        self._recent = _RECENT * self._recent + length(weak)
        self._moved = _MEMORY * self._moved + length(weak) * self._recent
        return step + (weak - wish)

    def _turn(self, wish: Array) -> None:
        if wish.dot(self._leg) < 0:
            self._pace, self._last_leg = max(self._pace / 2, _LEAST_PACE), length(self._leg)
            self._leg = 0.0 * wish
        elif length(self._leg) > 2 * self._last_leg:
            self._pace, self._last_leg = min(2 * self._pace, 1.0), length(self._leg)


def _weak_directions(gain: Array) -> Array:
    lengths = np.sqrt(np.vecdot(gain, gain))
    if np.count_nonzero(lengths) < 2:
        return gain[:0]
    _, values, ways = np.linalg.svd(gain[lengths > 0] / lengths[lengths > 0, None], full_matrices=False)
    return ways[values < _WEAK * values[0]]
