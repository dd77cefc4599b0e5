"""One step of `auto`: estimate, descend, try, steer. docs/auto.md derives it."""

import math
from collections.abc import Callable
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from ofo_cosim.control.auto.belief import Belief, Observer
from ofo_cosim.control.auto.caution import Caution
from ofo_cosim.control.auto.curvature import PlantCurvature
from ofo_cosim.control.auto.deadband import Deadbands
from ofo_cosim.control.auto.descent import ROUNDING, Conditions, Descent, Step
from ofo_cosim.control.auto.lagrangian import Lagrangian, Merit
from ofo_cosim.control.auto.leak import Leak
from ofo_cosim.control.auto.learning.explorer import Explorer
from ofo_cosim.control.auto.learning.learner import Learner
from ofo_cosim.control.auto.models import HELD, TwinModel
from ofo_cosim.control.auto.outlook import UNTRIED, Outlook, Shortened
from ofo_cosim.control.auto.steering import Steering
from ofo_cosim.control.auto.trial import Plan, try_step
from ofo_cosim.control.auto.trust_region import TrustRegion
from ofo_cosim.control.compiled import Array, largest
from ofo_cosim.control.linearization import Linearization, Linearizer, Point
from ofo_cosim.control.move import Move, Situation, Status
from ofo_cosim.control.qp import NO_VIOLATION
from ofo_cosim.control.settings import Settings
from ofo_cosim.errors import RunError

_FIX = 2.0  # times the move that would reach the limits: that is allowed however unsure the belief


class _Promise(NamedTuple):
    """What the last move of the target was expected to bring."""

    step: Array
    signals: Array
    before: Merit
    expected: Merit
    is_relaxed: bool
    used: float  # the share of the trust region
    drift: float


class AutoTuning:
    """Moves a target by OFO's step on the plant's steady state, and steers the inputs to it.

    Steps are in scaled inputs, z = Δu / scale.

    Attributes
    ----------
    gain, beliefs
        Of the last move. `Controller.belief_shapes` names the beliefs.
    """

    def __init__(self, linearizer: Linearizer, settings: Settings) -> None:
        self._limits = linearizer
        self._lagrangian = Lagrangian(linearizer)
        self._observer = Observer(linearizer, self._lagrangian, settings)
        self._plant = PlantCurvature(len(linearizer.scale), len(linearizer.problem.outputs))
        self._descent = Descent(linearizer, self._lagrangian, self._plant)
        self._deadbands = Deadbands(len(linearizer.scale))
        self._steering = Steering(linearizer, self._lagrangian, self._deadbands)
        self._trust, self._caution = TrustRegion(linearizer), Caution()
        self._to_scaling = np.outer(linearizer.scale, linearizer.scale)
        self._leak = Leak(len(linearizer.scale))
        self._explorer = Explorer(linearizer, self._lagrangian)
        self._promise: _Promise | None = None
        self.gain: Array = np.zeros(0)
        self.beliefs: dict[str, Array | float] = {}

    def move(self, situation: Situation) -> Move:
        self._observer.observe(situation)
        if (refused := self._deadbands.observe(situation.inputs / self._limits.scale)) is not None:
            self._steering.fall_short(refused)
            self._promise = None  # the plan was not carried out, and so says nothing of the model
        target = situation.inputs - self._steering.offset * situation.free * self._limits.scale
        belief = self._observer.believe(target, self._caution.level)
        model = self._observer.model
        try:
            return self._move(situation, target, belief, model if isinstance(model, TwinModel) else None)
        except RunError:
            # An estimate may lie where an expression is undefined although the measurement does not.
            self._steering.restart()
            self._promise = None
            values = situation.reading.values
            belief = belief._replace(outputs=np.where(np.isnan(values), belief.outputs, values), trend=None)
            move = self._move(situation._replace(forecast=None), situation.inputs, belief, None)
            return move._replace(status=move.status.joined(Status.ESTIMATE_DROPPED))

    def _move(self, situation: Situation, inputs: Array, belief: Belief, twin: TwinModel | None) -> Move:
        observer, scale = self._observer, self._limits.scale
        target = Point(inputs, belief.outputs, situation.signals, belief.gain)
        drift, last = self._review(situation, inputs, belief, twin), self._promise

        box = self._box(target, belief)
        reach = np.minimum(self._trust.reach, box * scale * (1 + 1e-15))
        if self._deadbands.are_known:
            box = np.minimum(self._deadbands.widen(box), self._limits.max_move / scale)
            reach = box * scale
        conditions = Conditions(
            reach * situation.free,
            observer.calm,
            belief.trend,
            twin,
            observer.learner.local if observer.learner else None,
            twin.factors if twin else None,
        )
        step = first = self._descent.step(target, conditions)
        following, retry = situation, None
        if self._deadbands.are_known:
            step, following, retry = self._around_valves(situation, target, conditions, first)
        used = largest(step.solution.z / box)
        is_untrusted = used > 0.999 and largest(step.solution.z * scale / self._limits.max_move) < 0.999
        why = Shortened.WORSE if step.size < 1 else Shortened.UNTRUSTED if is_untrusted else Shortened.NOT
        plan = Plan(step.size * step.solution.z, why)

        look = cache(partial(self._outlook, twin, target, step.here, belief)) if twin else None
        if look and largest(plan.step) > UNTRIED:
            tried = try_step(look(), self._lagrangian, step.hessian, step.here, plan.step)
            plan = tried._replace(shortened=tried.shortened or why)
        expected = step.expected
        if not (twin or situation.forecast):
            plan, expected = self._spare_weak(target, step, plan)
        aim = inputs + plan.step * scale
        if twin and plan.outputs is not None:
            self._plant.learn_from_twin(twin.settle(aim), scale)
            expected = self._lagrangian.merit(aim, plan.outputs, target.signals)
        outputs = target.y + target.gain.dot(aim - inputs) if plan.outputs is None else plan.outputs

        probe = None
        if observer.learner:
            self._explorer.spend(plan.step, step.before.lagrangian - expected.lagrangian)
            probe = self._probe(observer.learner, situation, target, first, plan.step, look)
            if retry is not None:
                probe = probe * ~self._deadbands.would_refuse(probe)
                following, retry = (situation, None) if probe.any() else (following, retry)
        move = self._steering.steer(following, belief, step.here, plan, aim, step.tracking, look, probe)

        self._deadbands.ask(situation.inputs / scale, move)
        if retry is not None:
            move = move + retry
        is_relaxed = step.solution.status >= Status.RELAXED
        share = largest(plan.step * scale / self._trust.reach)
        self._promise = _Promise(plan.step, target.signals, step.before, expected, is_relaxed, share, drift)
        if expected.is_defined:
            self._descent.output_prices = expected.output_prices
        observer.expect(aim, plan.outputs)
        if not observer.estimator.is_exact or not self.beliefs or plan.outputs is not None:
            observer.distances = self._lagrangian.distances(
                Point(aim, outputs, *target[2:]), belief.gain * scale
            )
            self._caution.turns = 1 if situation.forecast else 2
            if not (belief.is_exact or observer.is_prompt) and (probe is None or not probe.any()):
                is_limited = share > 0.999 and self._trust.is_whole
                has_signals_moved = last is not None and not np.array_equal(last.signals, target.signals)
                self._caution.observe(plan.step, is_limited, observer.news, has_signals_moved)

        self.gain = belief.gain
        self.beliefs = {"expected_outputs": outputs, "shortened": self._steering.shortened or plan.shortened}
        if twin:
            self.beliefs["input_offsets"] = twin.offsets * scale
            self.beliefs["output_offsets"] = belief.offsets + twin.unfed(aim)
        if observer.learner and probe is not None:
            self.beliefs["model_gain"] = observer.model_gain
            self.beliefs["gain_deviation"] = observer.learner.correction.deviations(inputs / scale) / scale
            self.beliefs["probe"] = probe * scale
        scaling = step.inverse * self._to_scaling
        status = first.here.judge(first.solution.status).joined(self._steering.status)
        return Move(scaling, move * scale / step.size, step.size, 0.0 * scaling, step.multipliers, status)

    def _box(self, target: Point, belief: Belief) -> Array:
        """Return how far each scaled input of the target may move. What a limit needs is always allowed."""
        observer, scale = self._observer, self._limits.scale
        box = self._trust.reach / scale
        if observer.learner and observer.learner.has_sampled:
            self._explorer.renew(target)
        if belief.is_exact:
            return box
        gain = belief.gain * scale
        fix = _FIX * self._lagrangian.shortfall(target, gain)
        box = np.minimum(
            box, max(fix, observer.sure_reach(self._plant.bend(gain, observer.distances < HELD)))
        )
        if observer.learner is None:
            return box
        return np.minimum(box, max(self._explorer.allowance, fix + UNTRIED))

    def _spare_weak(self, target: Point, step: Step, plan: Plan) -> tuple[Plan, Merit]:
        """Return the plan for a gain that no model has tried, and the merit that is expected of it."""
        observer, scale, region, n = self._observer, self._limits.scale, step.here.region, len(target.u)
        held = target.gain[observer.distances < HELD] * scale
        z = self._leak.limit(plan.step, held, observer.news, observer.unsettled(None)[0])
        if largest(z - plan.step) <= UNTRIED:
            return plan, step.expected
        z = np.clip(z, region.lower[:n], region.upper[:n])
        merit = self._lagrangian.merit(
            target.u + z * scale, target.y + target.gain.dot(z * scale), target.signals
        )
        return Plan(z, Shortened.UNTRUSTED), merit

    def _around_valves(
        self, situation: Situation, target: Point, conditions: Conditions, step: Step
    ) -> tuple[Step, Situation, Array]:
        """Hold each input whose valve would refuse its step. Return the others' step, those holds, and the retry."""
        retry = np.zeros(len(target.u))
        while True:
            wish = step.size * step.solution.z
            sticks = self._deadbands.would_refuse(wish) * situation.free * (target.u == situation.inputs)
            if not sticks.any():
                return step, situation, retry
            situation, retry = situation._replace(free=situation.free - sticks), retry + wish * sticks
            step = self._descent.step(target, conditions._replace(reach=conditions.reach * situation.free))

    def _probe(
        self,
        learner: Learner,
        situation: Situation,
        target: Point,
        step: Step,
        made: Array,
        look: Callable[[], Outlook] | None,
    ) -> Array:
        """Return the probe around a target that has moved by `made`."""
        limits, observer, here = self._limits, self._observer, step.here

        def excess(inputs: Array) -> Array | None:
            path = look().path(inputs) if look else target.y + observer.change(target.u, inputs)[None]
            if path is None:
                return None
            return (
                limits.excess(inputs, path[-1:], target.signals)[0]
                * here.units[len(here.units) - len(limits.rank) :]
            )

        room = self._steering.room(here, made, made + (target.u - situation.inputs) / limits.scale)
        landscape = self._explorer.survey(learner, target, step, made, room, observer.distances, bool(look))
        is_exact = observer.estimator.is_exact
        return self._explorer.probe(learner, landscape, target, made, is_exact, excess) * situation.free

    def _outlook(self, twin: TwinModel, target: Point, here: Linearization, belief: Belief) -> Outlook:
        return Outlook(
            self._limits,
            twin,
            target,
            here,
            belief.offsets,
            self._observer.estimator.transient,
            self._observer.learner,
            belief.is_exact,
        )

    def _review(self, situation: Situation, target: Array, belief: Belief, twin: TwinModel | None) -> float:
        """Hold the last move to its promise, and adapt the curvature and the trust region.

        Return the distance that the state behind the gain will go in the next interval.
        """
        scale, has_learnt, drift = self._limits.scale, True, 0.0
        if twin:
            self._plant.learn_from_twin(twin.settle(target), scale)
        else:
            unsettled, drift = self._observer.unsettled(situation.forecast)
            has_learnt = self._plant.learn(
                situation.inputs / scale, self._observer.model_gain * scale, belief, unsettled
            )
        if self._promise:
            self._judge(self._promise, target, belief, has_learnt)
        self._trust.limit(1 / self._caution.level)
        return drift

    def _judge(self, promise: _Promise, target: Array, belief: Belief, has_learnt: bool) -> None:
        before = promise.before.score(promise.is_relaxed)
        promised = before - promise.expected.score(promise.is_relaxed)
        if not promised > ROUNDING * abs(before):
            self._trust.judge(0.0, 1.0, 1.0)
            return
        merit = self._lagrangian.merit
        by_gains = before - merit(target, belief.predicted, promise.signals).score(promise.is_relaxed)
        observed = merit(target, belief.outputs, promise.signals)
        by_measurement = before - observed.score(promise.is_relaxed)
        allowed = max(promise.before.violation, promise.expected.violation) + NO_VIOLATION
        if not belief.has_overshot:
            self._trust.judge(promise.used, by_gains / promised, by_measurement / promised)
        elif by_measurement > 0 and observed.violation <= allowed:
            self._trust.judge(promise.used, min(by_gains, by_measurement) / promised, 0.0)
        else:
            self._trust.shrink(promise.used, has_overshot=True)
        if not (has_learnt or self._observer.learner) and not promise.is_relaxed and math.isfinite(by_gains):
            # A plant that has moved by itself has another gain, which is no curvature.
            self._plant.damp(promise.step, promised - by_gains, max(promise.drift, belief.missed))
