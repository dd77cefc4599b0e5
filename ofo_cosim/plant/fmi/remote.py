"""An instance in a process of its own: for an FMU that cannot share one, or that might crash it. See host.py."""

import itertools
import os
import subprocess
import sys
import threading
from collections.abc import Callable, Sequence
from functools import partial
from multiprocessing.util import Finalize
from pathlib import Path
from typing import Any

import numpy as np

from ofo_cosim.plant.deadline import count_elsewhere
from ofo_cosim.plant.fmi.archive import unpacked
from ofo_cosim.plant.fmi.binary import library_path
from ofo_cosim.plant.fmi.description import Description
from ofo_cosim.plant.fmi.instance import FATAL, FmuError, Instance, SolverStep
from ofo_cosim.plant.fmi.messages import receive, send
from ofo_cosim.plant.fmi.variables import Variable

STATE_SECONDS = 30  # for saving or restoring a state, which hangs in some FMUs

_idle: dict[int, list["_Host"]] = {}  # by the process that started them
_lock = threading.Lock()


class _Host:
    """A process that serves one instance at a time. It leaves when its input is closed."""

    def __init__(self) -> None:
        self.process = subprocess.Popen(
            [sys.executable, "-P", "-m", "ofo_cosim.plant.fmi.host"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            bufsize=0,
            env=os.environ | {"PYTHONPATH": os.pathsep.join(str(Path(path).absolute()) for path in sys.path)},
        )
        assert self.process.stdin and self.process.stdout
        self.requests, self.replies = self.process.stdin.fileno(), self.process.stdout.fileno()
        self.end = Finalize(self, _end, args=(self.process,), exitpriority=1)


def _end(process: "subprocess.Popen[bytes]") -> None:
    with process:  # closes its pipes, and waits
        process.kill()


class RemoteInstance(Instance):
    """Passes each call to the real instance, and brings back its result and its messages."""

    def __init__(self, description: Description, interface: str, backend: str, folder: Path) -> None:
        super().__init__(description)
        library_path(description, interface)  # compiled here, once
        with _lock:
            idle = _idle.setdefault(os.getpid(), [])
            idle[:] = [host for host in idle if host.process.poll() is None]
            self._host: _Host | None = idle.pop() if idle else _Host()
        self._serial = itertools.count()
        source = description.without_variables(), unpacked(description.archive)
        try:
            self.name = self._ask(*source, interface, backend, folder.absolute())
        except BaseException:
            self.close()
            raise

    def _ask(self, *request: Any, patience: float | None = None) -> Any:
        if (host := self._host) is None:
            raise FmuError("its process has ended", FATAL)
        self._host = None  # until the answer has come, so that an interrupted exchange is not continued
        try:
            send(host.requests, request)
            result, error, status, log, warnings, seconds = receive(host.replies, patience)
        except (OSError, EOFError) as problem:
            host.end()
            self.worst_status = FATAL
            raise FmuError("it hangs" if isinstance(problem, TimeoutError) else "it crashed", FATAL) from None
        self._host, self.worst_status = host, status
        self.log.extend(line for line in log if line not in self.log)
        self.warnings += warnings
        count_elsewhere(seconds)
        if error:
            raise error
        return result

    def _prepared(self, method: str, *arguments: Any) -> Callable[..., Any]:
        number = next(self._serial)
        self._ask("prepare", number, method, *arguments)
        return lambda *values: self._ask(number, *values)

    def getter(self, type: str, references: Sequence[int], count: int) -> Callable[[], list[Any]]:
        return self._prepared("getter", type, references, count)

    def setter(self, type: str, references: Sequence[int], count: int) -> Callable[[Sequence[Any]], None]:
        return self._prepared("setter", type, references, count)

    def differentiator(
        self, unknowns: Sequence[int], count: int, knowns: Sequence[int], seeds: np.ndarray
    ) -> Callable[[], np.ndarray]:
        return self._prepared("differentiator", unknowns, count, knowns, seeds)

    def enter_configuration(self) -> None:
        self._ask("enter_configuration")

    def exit_configuration(self) -> None:
        self._ask("exit_configuration")

    def enter_initialization(self, time: float, tolerance: float, stop: float | None) -> None:
        self._ask("enter_initialization", time, tolerance, stop)

    def exit_initialization(self) -> None:
        self._ask("exit_initialization")

    def forgo_restoring(self) -> None:
        self._ask("forgo_restoring")

    def save(self) -> bytes:
        return self._ask("save", patience=STATE_SECONDS)

    def restore(self, state: bytes) -> None:
        self._ask("restore", state, patience=STATE_SECONDS)
        self.log.clear()

    def close(self) -> None:
        try:
            self._ask("close")
        except FmuError:
            return
        host, self._host = self._host, None
        if host and hasattr(os, "fork"):
            with _lock:
                _idle[os.getpid()].append(host)
        elif host:
            host.end()

    def do_step(self, time: float, step: float) -> None:
        self._ask("do_step", time, step)

    def do_steps(self, origin: float, first: int, count: int, length: float) -> None:
        self._ask("do_steps", origin, first, count, length)

    def integrator(self, time: float, tolerance: float) -> "_RemoteIntegration":
        self._ask("integrator", time, tolerance)
        return _RemoteIntegration(partial(self._ask, "integration"))


class _RemoteIntegration:
    """The solver runs beside the FMU, since it calls it thousands of times in a step."""

    def __init__(self, ask: Callable[..., Any]) -> None:
        self._ask = ask

    def do_steps(self, origin: float, first: int, count: int, length: float) -> None:
        self._ask("do_steps", origin, first, count, length)

    def begin_event(self) -> None:
        self._ask("begin_event")

    def finish_event(self) -> None:
        self._ask("finish_event")

    def record(self, variables: Sequence[Variable]) -> list[SolverStep]:
        return self._ask("record", variables)

    def save(self) -> tuple[float, float]:
        return self._ask("save")

    def restore(self, saved: tuple[float, float]) -> None:
        self._ask("restore", saved)

    def close(self) -> None:
        """It ends with its process."""
