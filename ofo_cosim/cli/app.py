"""The commands, gathered."""

import io
import sys
from typing import Annotated

import typer

from ofo_cosim.cli import files, onboarding, running
from ofo_cosim.cli.common import Debug

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)
for command in (
    files.example,
    files.build,
    onboarding.init,
    onboarding.check,
    running.run,
    running.batch,
    files.report,
    files.export,
):
    app.command()(command)


def _show_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        print(f"ofo-cosim {version('ofo-cosim')}")
        raise typer.Exit


@app.callback()
def _about(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version.")
    ] = False,
    debug: Debug = False,
) -> None:
    """Try an Online Feedback Optimization controller on your plant's FMU before you commission it.

    Exit status: 0 done; 1 a requirement or a check failed; 2 bad input; 3 the plant or the controller failed.
    """


def main() -> None:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")  # a legacy console cannot show every character
    app(_normalised(sys.argv[1:]), prog_name="ofo-cosim")


def _normalised(arguments: list[str]) -> list[str]:
    """Handle what typer cannot express: --debug before the command, and --report with or without a page."""
    if arguments[:1] == ["--debug"] and len(arguments) > 1:
        arguments = [arguments[1], "--debug", *arguments[2:]]
    following = [*arguments[1:], ""]
    return [
        "--report=" if argument == "--report" and not after.lower().endswith((".html", ".htm")) else argument
        for argument, after in zip(arguments, following, strict=False)
    ]
