"""A scenario's [plant] or [twin] as a description of FMUs, with Modelica models built on the way."""

from collections.abc import Collection, Iterator, Mapping
from pathlib import Path
from typing import Any

from ofo_cosim.errors import InputError, suggest
from ofo_cosim.modelica import ModelicaError, cached_fmu
from ofo_cosim.plant import Clock, PartSpec, PlantSpec
from ofo_cosim.scenario import schema
from ofo_cosim.scenario.validation import UnknownKeyError

# Copies to use on a machine that cannot see the user's files: by `model_key`, or by a table's path.
StandIns = Mapping[str, str]

_SHARED = ("libraries", "step", "tolerance", "interface", "backend")
MOST_SAMPLES = 1_000_000


def plant_spec(
    plant: schema.Plant, where: str, clock: schema.Clock, stand_ins: StandIns, source: str = ""
) -> PlantSpec:
    """`source` is the scenario's file, if it has one."""
    if clock.sample and clock.interval / clock.sample > MOST_SAMPLES:
        raise InputError(
            f"time.sample: it would take {clock.interval / clock.sample:.3g} samples in each interval, "
            f"and the limit is {MOST_SAMPLES:,}. Lengthen it, or leave it out to have it chosen."
        )
    specs = []
    for name, part_where, part in parts_of(plant, where):
        stand_in = stand_ins.get(model_key(part))
        specs.append(
            PartSpec(
                fmu=Path(stand_in) if stand_in else fmu_of(part, part_where),
                name=name,
                where=part_where,
                parameters=part.parameters,
                disturbances=part.disturbances,
                step=part.step,
                tolerance=part.tolerance,
                interface=part.interface,
                backend=part.backend or "fmpy",
                folder=Path(source).absolute().parent if source else None,
            )
        )
    wires = tuple((output, input_) for output, input_ in plant.connect)
    duration = clock.interval * clock.intervals
    timing = Clock(clock.start, clock.warmup or 0.0, clock.sample, duration, clock.budget)
    return PlantSpec(tuple(specs), wires, where, timing)


def parts_of(plant: schema.Plant, where: str) -> Iterator[tuple[str, str, schema.Part]]:
    """Each FMU's name, its key in the scenario, and its table, with what [plant] says for all parts."""
    if plant.model is not None:
        yield (
            "",
            where,
            schema.Part.model_construct(**{key: getattr(plant, key) for key in schema.Part.model_fields}),
        )
        return
    own = {
        key: _by_part(getattr(plant, key), plant.parts, f"{where}.{key}")
        for key in ("parameters", "disturbances")
    }
    for name, part in plant.parts.items():
        if not name or "." in name:
            raise InputError(f'{where}.parts: "{name}" cannot name a part. Use a name without a dot.')
        shared = {key: getattr(part, key) or getattr(plant, key) for key in _SHARED}
        values = {key: getattr(part, key) | by_part[name] for key, by_part in own.items()}
        yield name, f"{where}.parts.{name}", part.model_copy(update=shared | values)


def model_key(part: schema.Part) -> str:
    """What decides a part's FMU."""
    return repr((part.model, part.class_name, part.libraries))


def fmu_of(part: schema.Part, where: str) -> Path:
    """The part's FMU. A Modelica model is built, or found in the cache."""
    path = Path(part.model)
    try:
        is_modelica = path.suffix.lower() == ".mo" or (
            path.is_dir() and not (path / "modelDescription.xml").exists()
        )
        found = path.exists()
    except OSError:
        found = False
    if not found:
        beside = (file.name for file in path.parent.glob("*") if file.suffix.lower() in (".fmu", ".mo"))
        raise InputError(
            f"{where}.model: {path} does not exist.{suggest(path.name, beside)} "
            "Paths are relative to the scenario file."
        )
    try:
        return cached_fmu(path, class_name=part.class_name, libraries=part.libraries) if is_modelica else path
    except ModelicaError as error:
        raise InputError(f"{where}.model: {error}") from error


def _by_part(values: Mapping[str, Any], parts: Collection[str], where: str) -> dict[str, dict[str, Any]]:
    """Sort values that are named PART.variable by their part."""
    by_part: dict[str, dict[str, Any]] = {name: {} for name in parts}
    for key, value in values.items():
        part, dot, variable = key.partition(".")
        if not dot or part not in parts:
            raise UnknownKeyError(
                f"{where}.{key}: the plant has several parts, so write PART.variable.{suggest(part, parts)} "
                f"Its parts: {', '.join(parts)}."
            )
        by_part[part][variable] = value
    return by_part
