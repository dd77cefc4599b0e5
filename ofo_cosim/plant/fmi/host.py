"""The process behind a RemoteInstance.

It loads no FMU itself. For each instance it forks, which is quick and gives the FMU a process that no other instance
has been in. Where there is no fork, it serves one instance and leaves.
"""

import ctypes
import os
import select
import signal
import sys
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

from ofo_cosim.errors import InputError, RunError
from ofo_cosim.plant.fmi.archive import adopt_unpacked
from ofo_cosim.plant.fmi.backends import open_here
from ofo_cosim.plant.fmi.description import Description
from ofo_cosim.plant.fmi.exchange import solver_class
from ofo_cosim.plant.fmi.instance import FmuError, Instance, Integration
from ofo_cosim.plant.fmi.library import Library
from ofo_cosim.plant.fmi.messages import receive, send

CLOSED = (
    97  # the exit status of a process that has served to the end. An FMU that calls exit() gives another.
)


def main() -> None:
    requests, replies = os.dup(0), os.dup(1)
    # An FMU that prints or reads must not touch the messages.
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the process that started this one
    while True:
        description, files, interface, *options = receive(requests)
        if interface == "me":
            solver_class()  # loaded once, for all instances
        if not hasattr(os, "fork") or not (child := os.fork()):
            adopt_unpacked(description.archive, files)
            Library.is_alone = True
            _Server(requests, replies).serve(description, interface, *options)
            os._exit(CLOSED)
        if os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]) != CLOSED:
            return
        send(replies, (None, None, 0, [], [], 0.0))  # the answer to "close": the next request is safe now


class _Server:
    def __init__(self, requests: int, replies: int) -> None:
        self._requests, self._replies = requests, replies
        self._instance: Instance | None = None
        self._integration: Integration | None = None
        self._prepared: dict[int, Callable[..., Any]] = {}
        self._counted = time.process_time()

    def serve(self, description: Description, interface: str, backend: str, folder: Path) -> None:
        if hasattr(select, "poll"):
            threading.Thread(target=self._leave_when_abandoned, daemon=True).start()
        os.chdir(folder)
        self._answer(self._open, description, interface, backend)
        while (request := receive(self._requests)) != ("close",):
            self._answer(self._call, *request)
        if self._instance:
            self._instance.close()
        sys.stdout.flush()
        ctypes.CDLL("ucrtbase" if sys.platform == "win32" else None).fflush(None)

    def _open(self, description: Description, interface: str, backend: str) -> str:
        self._instance = open_here(description, interface, backend)
        return self._instance.name

    def _call(self, name: str | int, *arguments: Any) -> Any:
        if isinstance(name, int):
            return self._prepared[name](*arguments)
        if name == "integration":
            return getattr(self._integration, arguments[0])(*arguments[1:])
        if name == "integrator" and self._instance:
            self._integration = self._instance.integrator(*arguments)
            return None
        if name == "prepare":
            self._prepared[arguments[0]] = getattr(self._instance, arguments[1])(*arguments[2:])
            return None
        return getattr(self._instance, name)(*arguments)

    def _answer(self, function: Callable[..., Any], *arguments: Any) -> None:
        result = error = None
        try:
            result = function(*arguments)
        except (FmuError, InputError, RunError) as failure:
            error = failure
        before, self._counted = self._counted, time.process_time()
        seconds = self._counted - before
        if fmu := self._instance:
            fmu.take_strays()
            send(self._replies, (result, error, fmu.worst_status, list(fmu.log), fmu.warnings, seconds))
            fmu.warnings.clear()
        else:
            send(self._replies, (result, error, 0, [], [], seconds))

    def _leave_when_abandoned(self) -> None:
        """Whatever the FMU is doing."""
        waiting = select.poll()
        waiting.register(self._requests, select.POLLHUP)
        waiting.poll()
        os._exit(1)


if __name__ == "__main__":
    with suppress(EOFError, BrokenPipeError):
        main()
    os._exit(0)
