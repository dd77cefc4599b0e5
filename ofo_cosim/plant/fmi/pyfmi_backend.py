"""The optional PyFMI back end."""

import importlib.util
import io
import re
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ofo_cosim.errors import InputError
from ofo_cosim.plant.fmi.description import Description
from ofo_cosim.plant.fmi.exchange import LocalInstance
from ofo_cosim.plant.fmi.instance import (
    DISCARD,
    ERROR,
    FATAL,
    STATUS_NAMES,
    WARNING,
    Event,
    FmuError,
)

ERRORS_AND_WARNINGS = 3  # one of PyFMI's log levels
STATUSES = {"Warning": WARNING, "Discard": DISCARD, "Error": ERROR, "Fatal": FATAL}  # as its log has them
FROM_FMU = re.compile(r"\[FMU status:(\w+)\](.*)", re.DOTALL)
OWN_ERROR = re.compile(r"log level = [12]: (.*)", re.DOTALL)
INSTEAD = 'Or leave the key out to use "fmpy", which needs nothing more.'


def obstacle(description: Description, interface: str | None) -> str | None:
    """Why PyFMI cannot run this FMU here; None if it can."""
    if importlib.util.find_spec("pyfmi") is None:
        return (
            "PyFMI is not installed. The version on PyPI dates from 2018, so get it with: "
            f"conda install -c conda-forge pyfmi. {INSTEAD}"
        )
    if description.fmi_version == 3:
        if interface == "cs" or "me" not in description.interfaces:
            return f"PyFMI runs FMI 3 only by Model Exchange. Export {description.name} for that. {INSTEAD}"
        if any(variable.size > 1 for variable in description.variables):
            return f"PyFMI cannot pass the FMI 3 arrays of {description.name}. Export it as FMI 2. {INSTEAD}"
    return None


class _Log(io.TextIOBase):
    """A stream that PyFMI takes in place of a log file in the working directory."""

    def __init__(self, record: Callable[[str, int], None]) -> None:
        self._record = record

    def writable(self) -> bool:
        return True

    def write(self, text: str) -> int:
        if said := FROM_FMU.search(text):
            self._record(said[2], STATUSES.get(said[1], 0))
        elif said := OWN_ERROR.search(text):
            self._record(said[1], 0)
        return len(text)


class PyfmiInstance(LocalInstance):
    """An instance of an FMU, run by PyFMI."""

    def __init__(self, description: Description, interface: str) -> None:
        from ofo_cosim.plant.fmi.library import borrow

        super().__init__(description)
        self._logged_status = 0
        self._pyfmi = _import_pyfmi()
        self._library = borrow(description, interface, own_folder=True)  # which also keeps it loaded
        try:
            self._model = _model_class(description.fmi_version, interface, self.name)(
                str(self._library.folder),
                log_file_name=_Log(self.record),
                log_level=ERRORS_AND_WARNINGS,
                allow_unzipped_fmu=True,
            )
        except self._pyfmi.fmi.FMUException as error:
            self._library.release()
            raise FmuError(
                " ".join([f'PyFMI could not load it, so try backend = "fmpy". {error}', *self.log])
            ) from None
        if categories := self.trouble_categories():
            self._call(self._model.set_debug_logging, True, categories)

    def record(self, message: str, status: int) -> None:
        super().record(message, status)
        self._logged_status = max(self._logged_status, status)

    def _call(self, function: Callable[..., Any], *arguments: Any, **options: Any) -> Any:
        """PyFMI's exceptions do not tell a discard from an error. Only the FMU's log does.

        A failure without a logged warning counts as an error, since the FMU may not be called again after one.
        """
        self._logged_status = 0
        try:
            return function(*arguments, **options)
        except self._pyfmi.fmi.FMUException as error:
            status = max(self._logged_status, DISCARD) if self._logged_status else ERROR
            self.worst_status = max(self.worst_status, status)
            raise FmuError(f'PyFMI reports "{str(error).rstrip(".")}"', status) from None

    def getter(self, type: str, references: Sequence[int], count: int) -> Callable[[], list[Any]]:
        get = getattr(self._model, f"get_{type.lower()}")
        return lambda: np.asarray(self._call(get, references)).tolist()

    def setter(self, type: str, references: Sequence[int], count: int) -> Callable[[Sequence[Any]], None]:
        put = getattr(self._model, f"set_{type.lower()}")
        return lambda values: self._call(put, references, list(values))

    def differentiator(
        self, unknowns: Sequence[int], count: int, knowns: Sequence[int], seeds: np.ndarray
    ) -> Callable[[], np.ndarray]:
        # Not get_state_space_representation, which takes missing dependencies for none. And here the knowns come first.
        derive = self._model.get_directional_derivative
        return lambda: np.ravel([self._call(derive, list(knowns), list(unknowns), seed) for seed in seeds])

    def enter_initialization(self, time: float, tolerance: float, stop: float | None) -> None:
        experiment = {
            "tolerance_defined": True,
            "tolerance": tolerance,
            "start_time": time,
            "stop_time_defined": stop is not None,
        } | ({} if stop is None else {"stop_time": stop})
        if self.description.fmi_version == 2:
            self._call(self._model.setup_experiment, **experiment)
            experiment = {}
        self._call(self._model.enter_initialization_mode, **experiment)

    def exit_initialization(self) -> None:
        self._call(self._model.exit_initialization_mode)

    def close(self) -> None:
        del self._model  # PyFMI frees the instance when the last reference goes
        self._library.release()

    def do_step(self, time: float, step: float) -> None:
        if (status := self._call(self._model.do_step, time, step, True)) in STATUS_NAMES:
            self.worst_status = max(self.worst_status, status)
            raise FmuError(f'its step returned "{STATUS_NAMES[status]}"', status)
        if status == WARNING and not self.warnings:
            self.warnings.append('its step returned "warning".')

    def move_to(self, time: float, states: np.ndarray) -> None:
        self._call(setattr, self._model, "time", time)
        if len(states):
            self._call(setattr, self._model, "continuous_states", states)

    def states(self) -> np.ndarray:
        return self._call(getattr, self._model, "continuous_states")

    def nominals(self) -> np.ndarray:
        return self._call(getattr, self._model, "nominal_continuous_states")

    def rates(self) -> np.ndarray:
        return self._call(self._model.get_derivatives)

    def indicators(self) -> np.ndarray:
        return self._call(self._model.get_event_indicators)

    def complete_step(self) -> Event:
        event, terminate = self._call(self._model.completed_integrator_step)
        return Event(bool(event), bool(terminate), None)

    def enter_event_mode(self) -> None:
        self._call(self._model.enter_event_mode)

    def update_discrete_states(self) -> Event:
        self._call(self._model.event_update, intermediateResult=True)
        info = self._model.get_event_info()
        next_time = info.nextEventTime if info.nextEventTimeDefined else None
        return Event(bool(info.newDiscreteStatesNeeded), bool(info.terminateSimulation), next_time)

    def enter_continuous_time_mode(self) -> None:
        self._call(self._model.enter_continuous_time_mode)


def _model_class(version: int, interface: str, name: str) -> type:
    """PyFMI instantiates as it loads, always under one name. An FMU may refuse to be instantiated again."""
    base = getattr(importlib.import_module(f"pyfmi.fmi{version}"), f"FMUModel{interface.upper()}{version}")
    return type(base.__name__, (base,), {"instantiate": lambda model: base.instantiate(model, name)})


def _import_pyfmi() -> Any:
    try:
        import pyfmi
    except ImportError as error:
        raise InputError(
            f"PyFMI is installed but cannot be imported ({error}). Install it again. {INSTEAD}"
        ) from None
    return pyfmi
