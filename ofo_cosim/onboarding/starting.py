"""`init`: a commented starting scenario for a plant."""

import math
import os
import tomllib
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from ofo_cosim.errors import InputError, RunError, TimedOutError
from ofo_cosim.gains.budget import duration
from ofo_cosim.onboarding.plant_findings import MOST_INTERVALS_FOR_AUTO
from ofo_cosim.onboarding.template import Draft, likely_outputs, movable_inputs, render
from ofo_cosim.onboarding.time_scale import TimeScale, find_time_scale, first_interval, fitting, on_own_step
from ofo_cosim.plant.fmi.archive import Archive
from ofo_cosim.plant.fmi.binary import library_path
from ofo_cosim.plant.fmi.description import describe
from ofo_cosim.plant.part import SEE_LOG
from ofo_cosim.results.destination import claim, replacing
from ofo_cosim.running.supervisor import run_job
from ofo_cosim.scenario import Scenario, schema
from ofo_cosim.setup.plants import fmu_of

HOUR = 3600.0
TEST_SECONDS = 45.0  # of processor time, for finding the settling time
HANG_SECONDS = 120.0  # on the wall clock, for an FMU that never returns from a call


def init(
    model: str | os.PathLike[str],
    output: str | os.PathLike[str] | None = None,
    *,
    class_name: str | None = None,
    libraries: Sequence[str | os.PathLike[str]] = (),
    force: bool = False,
) -> Path:
    """Write a starting scenario, and return its path.

    The plant is step-tested in a process of its own, to propose an interval. If that fails, the scenario says so.

    Parameters
    ----------
    model
        An FMU, zipped or unpacked, a .mo file or a Modelica package folder.
    output
        The file to write; by default the model's name with .toml, in the working folder.
    class_name, libraries
        For a Modelica model, as for `build_fmu`.
    force
        Replace `output` if it exists.
    """
    return write_draft(model, output, class_name, libraries, force)[0]


def write_draft(
    model: str | os.PathLike[str],
    output: str | os.PathLike[str] | None,
    class_name: str | None,
    libraries: Sequence[str | os.PathLike[str]],
    force: bool,
) -> tuple[Path, Draft]:
    """`init`, which also returns what it has found."""
    source = Path(model).resolve()
    path = Path(f"{source.stem}.toml") if output is None else Path(output)
    if not source.exists():
        raise InputError(
            f"{model}: there is no such file. Give an FMU, a .mo file or a Modelica package folder."
        )
    if path.resolve() == source:
        raise InputError(f"{path}: this is the model itself. Choose another name with -o.")

    def plant_table(base: Path | None) -> dict[str, Any]:
        table = {"model": _path_from(base, source), "class": class_name}
        return {
            k: v
            for k, v in (table | {"libraries": [_path_from(base, Path(p)) for p in libraries]}).items()
            if v
        }

    description = describe(Archive.at(fmu_of(schema.Part(**plant_table(None)), "plant")))
    for kind, found in (("input", movable_inputs(description)), ("output", likely_outputs(description))):
        if not found:
            raise InputError(
                f"{source.name} has no real {kind}, so there is no loop to close. "
                f"Declare one at the top level of the model, as in `{kind} Real x;`, and export it again."
            )
    claim(path, force=force)
    draft = Draft(source.stem, plant_table(None), description, first_interval(description))
    draft = replace(_tested(draft), plant=plant_table(path.parent))
    with replacing(path) as file:
        file.write_text(render(draft), encoding="utf-8")
    return path, draft


def _path_from(base: Path | None, target: Path) -> str:
    """Relative where that is possible, so that the folder can be moved."""
    try:
        return Path(
            os.path.relpath(target.resolve(), base.resolve()) if base else target.resolve()
        ).as_posix()
    except ValueError:  # on another drive
        return target.resolve().as_posix()


def _tested(draft: Draft) -> Draft:
    """The draft with what step tests say of the interval and the outputs."""
    tables, found, cause = tomllib.loads(render(draft)), TimeScale(), ""
    try:
        # Compiling an FMU's sources can take longer than the test may.
        library_path(draft.description, next(iter(draft.description.interfaces)))
        tables["time"]["budget"] = TEST_SECONDS
        scenario = Scenario(**tables | {"problem": {"minimize": "0"}})
        run_job(find_time_scale, scenario, found, isolate=True, timeout=HANG_SECONDS)
    except TimedOutError:
        found.spent = f"it was given up after {HANG_SECONDS:g} s on the wall clock."
    except (InputError, RunError) as error:
        cause = str(error).splitlines()[0].replace(SEE_LOG, "`ofo-cosim check` shows its log.")
    if found.spent:
        cause = found.spent
        if found.silent_for and not found.at_least and found.seconds is None:
            which = "an output that settles" if found.unsettled else "an output"
            cause += f" No input moves {which} within {duration(found.silent_for)}."
        cause += (
            " Keep only the inputs and outputs that you need, and `ofo-cosim check` will look for longer."
        )
    draft = replace(draft, restless=found.unsettled, is_guess=found.seconds is None)
    if found.seconds is None:
        why = f"DECIDE: about the settling time. A step test did not find that: {cause}"
        if not found.at_least:
            return replace(draft, why_interval=why)
        why += f" It is more than {duration(found.at_least)}."
        return replace(draft, why_interval=why, interval=fitting(draft.description, found.at_least))
    seconds = found.seconds
    rounded = float(f"{seconds:.3g}")
    why = f"From the start values below, the plant settles in {'under ' * found.is_bound}{rounded:.10g} s"
    why += f", or {duration(seconds)}." if seconds >= 600 else "."
    if found.is_bound and seconds < 1e-3 * draft.interval:
        why = "The plant responds at once."
    interval = fitting(draft.description, max(seconds, draft.interval) if found.is_bound else seconds)
    if found.keeps_moving:
        why += " It keeps moving by itself, as with weather, and only a short interval can follow that."
        hours = math.ceil(seconds / MOST_INTERVALS_FOR_AUTO / HOUR)
        interval = min(interval, on_own_step(draft.description, hours * HOUR))
    if doubt := cause or found.doubt:
        why += f" That time is rough, since the search did not finish: {doubt}"
    return replace(draft, why_interval=why, interval=interval)
