"""`init` and `check`."""

from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ofo_cosim.cli.common import (
    NOT_MET,
    AsJson,
    Debug,
    Force,
    Libraries,
    ScenarioPath,
    Settings,
    handling_errors,
    load,
    print_json,
    printable,
)

if TYPE_CHECKING:
    from ofo_cosim.onboarding import Checkup

_MOST_GAINS = 40
_MOST_COLUMNS = 8
_MARKS = {"ok": ("ok", "green"), "warning": ("warning", "yellow"), "fail": ("FAIL", "red")}


def init(
    model: Annotated[Path, typer.Argument(metavar="MODEL", help="An FMU, a .mo file or a package folder.")],
    output: Annotated[
        Path | None, typer.Option("-o", "--output", metavar="SCENARIO", help="By default MODEL.toml, here.")
    ] = None,
    class_name: Annotated[
        str | None, typer.Option("--class", metavar="NAME", help="The Modelica class.")
    ] = None,
    libraries: Libraries = None,
    force: Force = False,
    debug: Debug = False,
) -> None:
    """Write a commented starting scenario for a plant."""
    with handling_errors(debug):
        from ofo_cosim.cli.progress import progress_bar
        from ofo_cosim.onboarding.starting import write_draft
        from ofo_cosim.running.shell import command_line

        with progress_bar(model.name, hidden=False):
            path, draft = write_draft(model, output, class_name, libraries or (), force)
        found = draft.why_interval.replace("values below", "values").removeprefix(
            "DECIDE: about the settling time. "
        )
        if draft.is_guess:
            found = (
                f"The settling time is unknown, so time.interval = {draft.interval:g} s is a guess. {found}"
            )
        print(printable(found))
        if draft.restless:
            print(printable(f"These outputs do not settle, and are marked: {', '.join(draft.restless)}."))
        print(printable(f"Wrote {path}. Add the objective at its end, and complete the lines marked DECIDE."))
        print(printable(f"Then try it with: {command_line('ofo-cosim', 'check', path)}"))


def check(
    scenario: ScenarioPath,
    settings: Settings = None,
    timeout: Annotated[
        str | None, typer.Option(metavar="TIME", help="Stop a check that takes longer.")
    ] = None,
    as_json: AsJson = False,
    debug: Debug = False,
) -> None:
    """Show what can be known before the loop is closed."""
    with handling_errors(debug, as_json):
        from ofo_cosim.cli.progress import progress_bar
        from ofo_cosim.onboarding import check as examine

        loaded = load(scenario, settings)
        with progress_bar(loaded.name, hidden=as_json):
            checkup = examine(loaded, isolate=True, timeout=timeout)
        if as_json:
            print_json(checkup.summary())
        else:
            _show(checkup)
        if not checkup.passed:
            raise typer.Exit(NOT_MET)


def _show(checkup: "Checkup") -> None:
    for finding in checkup.findings:
        mark, colour = _MARKS[finding.level]
        lines = [
            *printable(finding.text).splitlines(),
            *[f"-> {printable(finding.advice)}"] * bool(finding.advice),
        ]
        typer.echo(f"{typer.style(f'{mark:8}', fg=colour)}{finding.topic:12}" + f"\n{'':20}".join(lines))
    for line in (*_relative_gains(checkup), *_gain_table(checkup)):
        typer.echo(printable(line))
    warnings = sum(finding.level == "warning" for finding in checkup.findings)
    verdict = "ready to run" if checkup.passed else "not ready to run"
    typer.echo(
        printable(f"\n{checkup.name}: {verdict}" + f", with {warnings} warning(s)" * bool(warnings) + ".")
    )


def _relative_gains(checkup: "Checkup") -> Iterator[str]:
    array = checkup.relative_gain_array
    if not array or min(len(array), len(array[0])) == 1:
        return
    title, names = "Relative gain array", checkup.inputs[:_MOST_COLUMNS]
    width = max(map(len, [title, *checkup.held_outputs]))
    yield ""
    yield f"{title:{width}}" + "".join(f"  {name:>9}" for name in names)
    for output, row in zip(checkup.held_outputs[:_MOST_GAINS], array, strict=False):
        cells = (
            f"  {round(value, 3) + 0.0:>{max(len(name), 9)}.4g}"
            for name, value in zip(names, row, strict=False)
        )
        yield f"{output:{width}}" + "".join(cells)
    if len(checkup.inputs) > _MOST_COLUMNS or len(array) > _MOST_GAINS:
        yield "and more; --json gives it all."


def _gain_table(checkup: "Checkup") -> Iterator[str]:
    if checkup.gain_step_test is None:
        return
    rows = [("Present gain" if checkup.gain_spread else "Steady-state gain", "derivatives", "step test")]
    for row, output in enumerate(checkup.outputs):
        for column, name in enumerate(checkup.inputs):
            derived = (
                f"{checkup.gain_derivatives[row][column] + 0.0:.6g}" if checkup.gain_derivatives else "none"
            )
            rows.append(
                (f"d({output})/d({name})", derived, f"{checkup.gain_step_test[row][column] + 0.0:.6g}")
            )
    width = max(len(name) for name, _, _ in rows)
    yield ""
    yield from (
        f"{name:{width}}  {derived:>13}  {tested:>13}" for name, derived, tested in rows[: _MOST_GAINS + 1]
    )
    if len(rows) > _MOST_GAINS + 1:
        yield f"and {len(rows) - _MOST_GAINS - 1} more; --json gives them all."
