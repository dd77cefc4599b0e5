"""Checks a scenario against its FMUs, and joins it to the plant and the controller."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from ofo_cosim.control import Controller, Output, Problem
from ofo_cosim.errors import InputError
from ofo_cosim.expressions import is_name, parse
from ofo_cosim.plant import Catalog, InputSpec, OutputSpec, PlantSpec, Variable
from ofo_cosim.plant.wiring import Wiring
from ofo_cosim.results.file_format import Header
from ofo_cosim.results.verdict import check_requirements
from ofo_cosim.scenario import Scenario
from ofo_cosim.scenario.signals import Formula, Sampled, build_signal
from ofo_cosim.scenario.validation import located
from ofo_cosim.setup.header import describe
from ofo_cosim.setup.instruments import sensors_of, valves_of
from ofo_cosim.setup.limits import Limits
from ofo_cosim.setup.plants import StandIns, plant_spec
from ofo_cosim.site import Sensor, Valve

_KNOWN_OF_OUTPUTS = {field.name for field in fields(Output)}  # the other keys describe the sensor


@dataclass(frozen=True)
class Setup:
    """A scenario that is ready to run, once: its controller remembers."""

    scenario: Scenario
    plant: PlantSpec
    twin: PlantSpec | None
    inputs: tuple[InputSpec, ...]
    outputs: tuple[OutputSpec, ...]
    valves: tuple[Valve, ...]
    sensors: tuple[Sensor, ...]
    signals: Mapping[str, Sampled | Formula]
    problem: Problem
    controller: Controller
    sensitivity: Any  # a method's name, or a matrix
    header: Header
    notes: tuple[str, ...]
    warnings: tuple[str, ...]

    def signals_at(self, time: float) -> np.ndarray:
        """What the problem takes as its signals: the scenario's, and then the time itself."""
        return np.array([*(signal(time) for signal in self.signals.values()), time])

    def signals_over(self, times: np.ndarray) -> np.ndarray:
        """The same, with a row for each time."""
        rows = np.empty((len(times), len(self.signals) + 1))
        for index, signal in enumerate(self.signals.values()):
            rows[:, index] = signal.over(times)
        rows[:, -1] = times
        return rows


def prepare(scenario: Scenario, stand_ins: StandIns | None = None) -> Setup:
    """Raise InputError for all that can be found wrong without running an FMU."""
    try:
        return _prepare(scenario, stand_ins or {})
    except InputError as error:
        raise located(error, scenario.source) from error.__cause__


def _prepare(scenario: Scenario, stand_ins: StandIns) -> Setup:
    notes: list[str] = []
    warnings = list(scenario.warnings)
    _check_names(scenario)

    plant = plant_spec(scenario.plant, "plant", scenario.time, stand_ins, scenario.source)
    catalogs = [Catalog(plant)]
    variables = _find_variables(scenario, catalogs[0], "")
    twin = (
        plant_spec(scenario.twin, "twin", scenario.time, stand_ins, scenario.source)
        if scenario.twin
        else None
    )
    if twin:
        catalogs.append(Catalog(twin))
        _find_variables(scenario, catalogs[1], "twin: ")

    signals = {}
    for name, table in scenario.signals.items():
        if table.file and table.file in stand_ins:
            table = table.model_copy(update={"file": stand_ins[table.file]})
        duration = scenario.time.interval * scenario.time.intervals
        signals[name] = build_signal(name, table, duration, notes.append, warnings.append)

    limits = Limits(scenario, signals)
    inputs = {name: limits.input(name, variables[name], warnings.append) for name in scenario.inputs}
    outputs = {
        name: Output(**table.model_dump(include=_KNOWN_OF_OUTPUTS, exclude_none=True))
        for name, table in scenario.outputs.items()
    }
    problem = Problem(inputs, outputs, **scenario.problem.model_dump(), signals=[*signals, "time"])
    limits.check(problem)
    objective = parse(
        scenario.problem.minimize or scenario.problem.maximize or "", [*variables, *problem.signals]
    )
    if variables.keys().isdisjoint(objective.names):
        warnings.append(
            "problem: the objective names no input and no output, so the controller only keeps the limits."
        )
    settings = scenario.controller.model_dump(exclude={"sensitivity"}, exclude_none=True)
    controller = Controller(problem, interval=scenario.time.interval, **settings)

    units = {name: signal.unit for name, signal in signals.items()}
    header = describe(scenario, [each.spec for each in catalogs], variables, inputs, units, controller)
    check_requirements(header)

    input_specs = tuple(
        InputSpec(name, scenario.inputs[name].variable or name, u.start, *u.widest, u.scale)
        for name, u in inputs.items()
    )
    limited = {name for constraint in problem.constraints for name in constraint.outputs}
    output_specs = tuple(
        OutputSpec(name, y.variable or name, y.noise, limited=name in limited)
        for name, y in scenario.outputs.items()
    )
    for catalog in catalogs:
        wiring = Wiring(catalog, input_specs, output_specs, signals)  # refuses what cannot be connected
        warnings += wiring.doubts()
    valves, sensors = valves_of(scenario, inputs, warnings.append), sensors_of(scenario, warnings.append)
    return Setup(
        scenario=scenario,
        plant=plant,
        twin=twin,
        inputs=input_specs,
        outputs=output_specs,
        valves=valves,
        sensors=sensors,
        signals=signals,
        problem=problem,
        controller=controller,
        sensitivity=_sensitivity(scenario),
        header=header,
        notes=tuple(notes),
        warnings=tuple(warnings),
    )


def _check_names(scenario: Scenario) -> None:
    taken = {"time": "the time in seconds"}
    for table in ("inputs", "outputs", "signals"):
        for name in getattr(scenario, table):
            if not is_name(name):
                advice = "" if table == "signals" else f', as in x = {{ variable = "{name}" }}'
                raise InputError(
                    f'{table}: "{name}" cannot stand in an expression. '
                    f"Use a name of letters, digits and underscores{advice}."
                )
            if name in taken:
                raise InputError(f'{table}.{name}: "{name}" is also {taken[name]}. Rename one of them.')
            taken[name] = f"a key under [{table}]"


def _find_variables(scenario: Scenario, catalog: Catalog, prefix: str) -> dict[str, Variable]:
    found: dict[str, Variable] = {}
    for name, table in scenario.inputs.items():
        found[name] = catalog.input(table.variable or name, f"{prefix}inputs.{name}")
    for name, output in scenario.outputs.items():
        found[name] = catalog.output(output.variable or name, f"{prefix}outputs.{name}")
    return found


def _sensitivity(scenario: Scenario) -> Any:
    sensitivity = scenario.controller.sensitivity
    if isinstance(sensitivity, str):
        return sensitivity
    matrix = np.array(sensitivity, dtype=float)
    if matrix.shape != (len(scenario.outputs), len(scenario.inputs)):
        raise InputError(
            f"controller.sensitivity: the matrix is {matrix.shape[0]} × {matrix.shape[1]}. Give a row for each "
            f"output ({', '.join(scenario.outputs)}) and a column for each input ({', '.join(scenario.inputs)})."
        )
    return matrix
