"""Progress on standard error: a bar, and beside it what an experiment is busy with."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.progress import BarColumn, Progress, TextColumn, TimeRemainingColumn
from rich.table import Column

from ofo_cosim.cli.common import printable
from ofo_cosim.running.progress import listening

_SECONDS_BETWEEN_LINES = 10.0  # where standard error is no terminal, so that no line can be redrawn


@contextmanager
def progress_bar(name: str, *, hidden: bool) -> Iterator[Callable[[int, int], None]]:
    """Yield a function of (done, total). The bar goes away if that is never called."""
    console = Console(stderr=True)
    columns = (
        TextColumn("{task.description}", markup=False),
        BarColumn(),
        TextColumn("{task.fields[count]}", style="progress.download"),
        TimeRemainingColumn(),
        TextColumn("{task.fields[busy]}", style="dim", markup=False, table_column=Column()),
    )
    printed_at = time.monotonic()

    def show(text: str) -> None:
        nonlocal printed_at
        if console.is_interactive:
            bar.update(task, busy=printable(text))
        elif text and not hidden and time.monotonic() - printed_at >= _SECONDS_BETWEEN_LINES:
            printed_at = time.monotonic()
            print(printable(f"{name}: {text}"), file=sys.stderr, flush=True)

    with Progress(*columns, console=console, disable=hidden, redirect_stdout=False) as bar:
        task = bar.add_task(printable(name), total=None, count="", busy="")
        try:
            with listening(show, seconds_apart=0.0):
                yield lambda done, total: bar.update(
                    task, completed=done, total=total, count=f"{done}/{total}"
                )
        finally:
            has_begun = bar.tasks[0].total is not None
            bar.update(task, busy="", visible=has_begun)
            console.quiet = not (has_begun or console.is_interactive)  # it would end with an empty line
