"""Going on after an FMU's error. The standard allows no further step, so the state before it is reached anew."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

from ofo_cosim.errors import RunError
from ofo_cosim.plant.fmi.instance import ERROR
from ofo_cosim.plant.group import Group
from ofo_cosim.plant.part import SPARE, Part, Splitting, StepError
from ofo_cosim.plant.simulation import Simulation
from ofo_cosim.plant.stepping.plans import FAR, MAX_STEPS, Plan, with_stop_time
from ofo_cosim.plant.whole_budget import SpentError

SHORTENINGS = (16, 256)  # far enough below a step that failed not to meet the same edge again
MAX_VAIN_RETRIES = 2  # after these, a spare's failure is taken to be the model's own


def replace_failed(simulation: Simulation) -> None:
    """Undo an error that a call between two steps gave, such as one for a directional derivative."""
    failed = [part for part in simulation.parts if part.instance.current.worst_status >= ERROR]
    outputs, by_snapshot = simulation.outputs(), simulation.base.snapshot is not None
    _go_back(simulation, simulation.blueprint.plans)
    for part in failed:
        part.instance.gives_derivatives = by_snapshot  # a replay of the whole run is too costly to repeat
    how = "put back to a saved state" if by_snapshot else "replaced by a new one that replayed the run"
    text = f"An instance of {', '.join(part.label for part in failed)} gave an error between two steps, and was {how}."
    if simulation.matches(outputs):
        simulation.context.observer.note(text)
    else:
        simulation.context.observer.warn(
            f"{text} Its outputs then differed, so the run has a jump at t = {simulation.time:.6g} s. "
            'Set controller.sensitivity = "step-test" to avoid the call.'
        )


def retry(simulation: Simulation, attempt: Callable[[], None], failure: StepError) -> None:
    """Repeat an attempt in which an FMU refused a step, with each remedy that may help. Else raise `failure`."""
    blueprint = simulation.blueprint
    usual, watching = blueprint.plans, blueprint.watching_plans
    index, group = next((i, g) for i, g in enumerate(simulation.groups) if failure.part in g.parts)
    if failure.part.instance.description.is_own_export:
        raise failure
    if simulation.context.role == SPARE and blueprint.vain_retries >= MAX_VAIN_RETRIES:
        raise failure
    for remedy, remark in _remedies(group, failure.part, blueprint.interval):
        blueprint.plans, blueprint.watching_plans = (
            [*plans[:index], remedy(plans[index]), *plans[index + 1 :]] for plans in (usual, watching)
        )
        try:
            _go_back(
                simulation,
                [*usual[:index], _same_steps(blueprint.plans[index], usual[index]), *usual[index + 1 :]],
            )
            attempt()
        except RunError:
            blueprint.plans, blueprint.watching_plans = usual, watching
        except SpentError:
            blueprint.plans, blueprint.watching_plans = usual, watching
            raise
        else:
            blueprint.observer.warn(f"{failure.part.wiring.label} refused a step, and got through {remark}.")
            return
    blueprint.vain_retries += 1
    raise failure


def _remedies(group: Group, part: Part, interval: float) -> list[tuple[Callable[[Plan], Plan], str]]:
    """An FMU that is told no stop time may end at one of its own, and its solver may give up on a long step."""
    remedies: list[tuple[Callable[[Plan], Plan], str]] = []
    if not part.knows_stop:
        remedies.append(
            (partial(with_stop_time, group.wiring, length=FAR * interval), "when it was given a stop time")
        )
    is_free = group.splitting is Splitting.ANYWHERE and not part.wiring.configuration.spec.step
    for factor in SHORTENINGS:
        if is_free and (steps := factor * part.stepping.steps) <= MAX_STEPS:
            remark = f"in shorter ones. It now runs in steps of {interval / steps:.6g} s"
            remedies.append((partial(_shortened, factor=factor), remark))
    return remedies


def _shortened(plan: Plan, factor: int) -> Plan:
    return tuple(replace(stepping, steps=stepping.steps * factor) for stepping in plan)


def _same_steps(plan: Plan, model: Plan) -> Plan:
    return tuple(replace(stepping, steps=other.steps) for stepping, other in zip(plan, model, strict=True))


def _go_back(simulation: Simulation, plans: list[Plan]) -> None:
    """Reach the end of the journal again, without counting its warnings twice."""
    for part in simulation.parts:
        part.pass_on_warnings()
    warnings, simulation.context.warnings = simulation.context.warnings, None
    base, journal = simulation.base, simulation.journal
    try:
        simulation.use(plans)
        simulation.go_to(base, journal)
    finally:
        simulation.context.warnings = warnings
        simulation.base, simulation.journal = base, journal
