"""Choosing the interface and the step that give a converged answer.

Many Co-Simulation FMUs take one explicit Euler step for each call, however long, and report success. So spare
instances are driven through a small input step, and the step is halved until the answer holds. Where the FMU
also offers Model Exchange, CVode's error control is the cheaper cure.
"""

import itertools
import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ofo_cosim.plant.fmi.description import INTERFACE_NAMES
from ofo_cosim.plant.fmi.exchange import solver_class
from ofo_cosim.plant.group import has_rigid_steps
from ofo_cosim.plant.part import Splitting
from ofo_cosim.plant.pieces import PIECES
from ofo_cosim.plant.spec import Observer
from ofo_cosim.plant.stepping.conditions import Conditions
from ofo_cosim.plant.stepping.plans import Plan, finer_plans, first_choice, grain
from ofo_cosim.plant.stepping.trials import AGREEMENT, Trials, movement
from ofo_cosim.plant.whole_budget import RAISE_IT, whole_budget
from ofo_cosim.plant.wiring import GroupWiring, Wiring

DOUBT = 0.01  # a step that the user gave draws a warning when halving it changes more than this
WRONG = 0.2  # a trial that differs by this much may be unstable
MARGIN = 4  # halvings to keep below such a step, since the plant is faster at other operating points
OVERSHOOT_AGREEMENT = 2e-3  # of an overshoot, when the step is halved
MOST_PEAK_HALVINGS = 8


def choose_plan(wiring: Wiring, group: GroupWiring, interval: float, observer: Observer) -> tuple[Plan, Plan]:
    """How to step each part of a group: as a rule, and while its outputs are watched. The observer hears of it."""
    search = _Search(wiring, group, interval, observer)
    advice = f"{RAISE_IT}, shorten time.interval, or set a `step` that you know to be short enough."
    with whole_budget("The search for a step", wiring.catalog.spec.clock.budget, advice):
        plan, why = search.run()
        plan, watching = search.for_watching(plan)
    for part, stepping in zip(group.parts, plan, strict=True):
        how = f"in steps of {interval / stepping.steps:.6g} s"
        if stepping.interface == "me":
            solver = f"with {solver_class().NAME} at a tolerance of {stepping.tolerance:g}"
            how = solver + f", {how}" * (stepping.steps > 1)
        if part.configuration.spec.step is None or part.configuration.spec.interface is None:
            observer.note(f"{part.label} runs by {INTERFACE_NAMES[stepping.interface]} {how}{why}.")
    return plan, watching


class _Search:
    """The choice for one group."""

    def __init__(self, wiring: Wiring, group: GroupWiring, interval: float, observer: Observer) -> None:
        self._group, self._interval, self._observer = group, interval, observer
        self._sample = wiring.catalog.spec.clock.sample
        self._names = ", ".join(part.label for part in group.parts)
        self._trials = Trials(wiring, group, interval, observer)
        self._conditions = Conditions(group, self._trials, wiring.catalog.spec.clock, interval, observer)
        self._splitting = Splitting.ANYWHERE
        self._needs_short_steps = self._is_converged = False

    def run(self) -> tuple[Plan, str]:
        """The plan, and a clause that says why."""
        base = tuple(first_choice(part, self._interval, self._observer) for part in self._group.parts)
        plans = finer_plans(self._group, self._conditions.workable(base), self._interval)
        if not self._group.wired and base[0].interface == "me":
            return next(plans), ""
        if not self._group.wired and self._group.parts[0].configuration.description.is_own_export:
            return next(plans), ": its own solver controls the error"
        first, second = next(plans), next(plans, None)
        if second is None:
            self._verify_given_steps(first)
            return first, ""
        if self._trials.difference(first, second) <= AGREEMENT:
            self._is_converged = True
            return first, ": shorter steps give the same answer"
        if (
            self._trials.rows(first) is not None
            and AGREEMENT < self._trials.change_on_repeating(first) < math.inf
        ):
            self._splitting = Splitting.AT_JUMPS
            self._observer.warn(
                f"{self._names} gives other outputs each time it is run, so its step cannot be tested. "
                "If it draws random numbers, give it a fixed seed; else set a `step` that you know to be short enough."
            )
            return first, ""
        if exchange := self._by_model_exchange(first):
            return exchange, ": its Co-Simulation is not accurate at this interval"
        self._needs_short_steps = True
        return self._refine(first, itertools.chain([second], plans))

    def for_watching(self, plan: Plan) -> tuple[Plan, Plan]:
        """The plan with what is known of cutting its steps short, and the plan that gets peaks right too."""
        configurations = [part.configuration for part in self._group.parts]
        if has_rigid_steps(self._group, [stepping.interface for stepping in plan]):
            if not any(
                c.description.own_step(s.interface) for c, s in zip(configurations, plan, strict=True)
            ):
                plan = self._constant_step_to_watch(plan)
            return plan, plan
        trusted = all(
            c.description.is_own_export or s.interface == "me"
            for c, s in zip(configurations, plan, strict=True)
        )
        if (
            self._splitting
            and not trusted
            and self._trials.change_on_repeating(plan, after_an_instant=True) > 10 * AGREEMENT
        ):
            self._splitting = Splitting.NEVER
        plan = tuple(replace(stepping, splitting=self._splitting) for stepping in plan)
        if self._splitting is Splitting.NEVER and self._is_converged:
            return plan, self._constant_step_to_watch(plan)
        refines = self._needs_short_steps and self._splitting is Splitting.ANYWHERE
        return plan, self._with_true_overshoot(plan) if refines else plan

    def _constant_step_to_watch(self, plan: Plan) -> Plan:
        """An FMU that takes any one length of step can be watched only at that step. A static one is left alone."""
        least = max(PIECES, self._interval / self._sample * (1 - 1e-9)) if self._sample else PIECES
        plans = self._plans_from(plan)
        finer = next((p for p in plans if min(s.steps for s in p) >= least), plan)
        course = self._trials.course(finer) if finer != plan else None
        if course is not None and not np.ptp(course[1:], axis=0).any() and (course[0] != course[1]).all():
            return plan
        return self._with_true_overshoot(finer) if self._trials.difference(plan, finer) < DOUBT else plan

    def _with_true_overshoot(self, plan: Plan) -> Plan:
        """An interval's end may be right while a peak within it is not: Euler's method takes damping away."""
        before = None
        for candidate in itertools.islice(self._plans_from(plan), MOST_PEAK_HALVINGS + 1):
            if (course := self._trials.course(candidate)) is None:
                break
            ends, least = course[[0, -1]], AGREEMENT * movement(course, plan)
            overshoot = np.array(
                [course.max(axis=0) - ends.max(axis=0), ends.min(axis=0) - course.min(axis=0)]
            )
            allowed = OVERSHOOT_AGREEMENT * overshoot + least / 10
            if (
                (overshoot <= least).all()
                if before is None
                else (np.abs(overshoot - before) <= allowed).all()
            ):
                return candidate
            plan, before = candidate, overshoot
        return plan

    def _plans_from(self, plan: Plan) -> Iterator[Plan]:
        """This plan, and then the finer ones."""
        yield plan
        for finer in finer_plans(self._group, plan, self._interval):
            if sum(s.steps for s in finer) > sum(s.steps for s in plan):
                yield finer

    def _refine(self, first: Plan, later_plans: Iterator[Plan]) -> tuple[Plan, str]:
        """A step that is barely stable ends a long interval at the right value too, so agreement is not enough."""
        plan, differences, tried = first, [], [first]
        for finer in later_plans:
            differences.append(self._trials.difference(plan, finer))
            if differences[-1] <= AGREEMENT and max(differences[-MARGIN:]) < WRONG:
                break
            plan = finer
            recent = differences[-4:]
            if self._counts_steps(tried := [*tried[-MARGIN:], finer]):
                self._splitting = Splitting.NEVER
                self._observer.warn(
                    f"The outputs of {self._names} move twice as far in twice as many steps, so it seems to ignore "
                    "their length. It gets one step in each interval; set `step` to the one that it is written for."
                )
                return first, ""
            if len(recent) == 4 and max(recent) < WRONG and recent[-1] > 0.7 * recent[0]:
                break  # noise or switching, which no step will cure
        if differences[-1] <= AGREEMENT:
            failed = " (longer trial steps failed)" if math.isinf(max(differences)) else ""
            return plan, f": the step was shortened until the answer held{failed}"
        if math.isinf(min(differences)):
            return first, ""  # it fails whatever the step, and the run itself will say how
        if any(
            grain(part, s.interface, self._interval) == s.steps
            for part, s in zip(self._group.parts, plan, strict=True)
        ):
            return plan, ": that is the FMU's own fixed step"
        self._splitting = Splitting.AT_JUMPS
        step = f"{self._interval / max(s.steps for s in plan):.6g} s"
        found = (
            f"A trial of {self._names} fails near the shortest step, {step}, so its accuracy is not known. "
            if math.isinf(differences[-1])
            else f"The outputs of {self._names} still change by {differences[-1]:.2%} of their movement when the "
            f"step is shortened to {step}, so expect errors of that size. "
        )
        self._observer.warn(
            found
            + "Set a shorter `step`, or export the model with a variable-step solver or for Model Exchange."
        )
        return plan, ""

    def _counts_steps(self, plans: list[Plan]) -> bool:
        """Whether some output's movement grows in proportion to the number of steps, all through these plans."""
        trials = [rows for plan in plans if (rows := self._trials.rows(plan)) is not None]
        if len(trials) <= MARGIN:
            return False
        shares = np.array(
            [np.ptp(rows, axis=0) / plan[0].steps for rows, plan in zip(trials, plans, strict=True)]
        )
        return bool((np.ptp(shares, axis=0) < 0.01 * shares.min(axis=0)).any())

    def _by_model_exchange(self, plan: Plan) -> Plan | None:
        configuration = self._group.parts[0].configuration
        if (
            self._group.wired
            or configuration.spec.interface
            or "me" not in configuration.description.interfaces
        ):
            return None
        exchange = self._conditions.workable((replace(plan[0], interface="me", steps=1),))
        return exchange if self._trials.rows(exchange) is not None else None

    def _verify_given_steps(self, plan: Plan) -> None:
        """The user's step is obeyed, but not in silence if it is too long."""
        factor = 4 if self._group.has_loop else 2
        halved = tuple(
            stepping
            if grain(part, stepping.interface, self._interval)
            else replace(stepping, steps=factor * stepping.steps)
            for part, stepping in zip(self._group.parts, plan, strict=True)
        )
        if halved == plan or self._trials.rows(halved) is None:
            return
        if (change := self._trials.difference(plan, halved)) > AGREEMENT:
            self._splitting = Splitting.AT_JUMPS
        if change > DOUBT:
            amount = f"by {change:.0%} of their movement" if change < 0.5 else "completely"
            where = self._group.parts[0].configuration.spec.where
            self._observer.warn(
                f"{where}.step is too long: the outputs of {self._names} change "
                f"{amount} when it is shortened. Leave the key out, and a step that is short enough will be found."
            )
