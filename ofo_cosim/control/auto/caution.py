"""Calming a loop that a wrong model keeps swinging, and leaving alone one that follows a swinging disturbance."""

import math

from ofo_cosim.control.compiled import Array, length

_LEAST_STEPS = 3  # in a spell, for each turn of the inputs that it takes
_QUICK = 8  # steps: a swing that turns this soon is the loop's own doing more often than not
_GROWING, _LASTING = 1.5, 0.4  # of the mean square, from spell to spell
_JUMP = 3.0  # times the move before
_FACTOR, _MOST = 4.0, 64.0
_PROOF = 0.05  # the share of the mean square below which a swing has died
_FALLING, _CHANCES = 0.8, 3  # a test ends after so many spells in which the mean square fell less


class Caution:
    """A disturbance is the same whatever the controller does. So if the surprises die away when the loop is calmed,
    the loop made them.

    The test is made when the inputs swing, and the surprises keep growing, or grow or last in a quick swing, or
    drive the inputs as fast as they may go. If it fails it is undone, and the next one waits four times as long.

    Attributes
    ----------
    level
        What the trust region and the believed share of a surprise are divided by.
    turns
        Of the inputs, in a spell. The surprises are compared from one spell to the next.
    """

    def __init__(self) -> None:
        self.level = self._proven = 1.0
        self.turns = 2
        self._heading: Array | None = None
        self._turns = self._steps = self._limited = self._chances = 0
        self._energy = self._length = 0.0
        self._earlier = (math.inf, math.inf)  # the mean squares of the last two spells
        self._tested = self._lowest = 0.0  # the largest and the least mean square in the test under way
        self._wait, self._patience = 0, 8  # spells

    def observe(self, step: Array, is_limited: bool, surprise: float, has_signals_moved: bool) -> None:
        """Take a scaled move, whether its box held it back, and the distance beyond noise that came as a surprise."""
        before, self._length = self._length, length(step)
        if has_signals_moved and self._length > _JUMP * before:  # the surprises that follow are no swing
            self._heading, self._earlier = None, (math.inf, math.inf)
            self._turns, self._steps, self._limited, self._energy = 0, 0, 0, 0.0
        heading = step if self._heading is None else self._heading
        has_turned = heading.dot(step) < 0
        self._heading = step if has_turned else heading + step
        self._turns += has_turned and length(heading) > 1e-4
        if not self._turns:
            return
        self._steps, self._limited = self._steps + 1, self._limited + is_limited
        self._energy += surprise * surprise
        if self._turns > self.turns and self._steps >= _LEAST_STEPS * self.turns:
            energy = self._energy / self._steps
            if self.level > self._proven:
                self._conclude(energy)
            else:
                self._suspect(energy)
            self._earlier = (energy, self._earlier[0])
            self._turns, self._steps, self._limited, self._energy = 1, 0, 0, 0.0

    def _suspect(self, energy: float) -> None:
        last, before = self._earlier
        is_quick = self._steps <= _QUICK * self.turns
        ratio = _LASTING if is_quick else _GROWING
        is_swinging = energy > ratio * last > ratio**2 * before > 1e-10 or (
            is_quick and energy > last > 1e-10
        )
        is_driven = 3 * self._limited > self._steps and energy > _LASTING * last
        self._wait -= 1
        # The wait ends early if the surprises have outgrown those of the test that was undone.
        is_due = self._wait < 0 or energy > _GROWING**2 * self._tested
        if is_due and energy > 1e-8 and (is_swinging or is_driven) and self.level < _MOST:
            # A filter of this many intervals lets through a third of the swing.
            self.level = min(max(self.level * _FACTOR, self._steps / self.turns * (not is_driven)), _MOST)
            self._tested, self._lowest, self._chances = energy, energy, _CHANCES

    def _conclude(self, energy: float) -> None:
        self._tested = max(self._tested, energy)
        if energy < _PROOF * self._tested:
            self._proven = self.level
        elif energy < _FALLING * self._lowest:
            self._lowest, self._chances = energy, max(self._chances, _CHANCES - 1)
        else:
            self._chances -= 1
            if self._chances == _CHANCES - 1:
                self.level = min(self.level * _FACTOR, _MOST)
            elif not self._chances:
                self.level, self._wait, self._patience = self._proven, self._patience, 4 * self._patience
