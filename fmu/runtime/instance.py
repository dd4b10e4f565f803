"""One instance of an FMU of any FMI version: its life cycle and its variables."""

from __future__ import annotations

import ctypes
import itertools
import os
import struct
import threading
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, ClassVar, NamedTuple
from weakref import WeakValueDictionary

from fmpy import fmi3

from fmu.errors import FMUError
from fmu.runtime import library
from fmu.runtime.archive import Archive
from fmu.runtime.description import REAL_TYPES, InterfaceName, Value, Variable

Getter = Callable[[], list[Any]]
Setter = Callable[[Sequence[Any]], None]

WARNING, DISCARD = 1, 2
_STATUS = {2: "discard", 3: "error", 4: "fatal", 5: "pending"}
_TROUBLE = (b"logStatusWarning", b"logStatusDiscard", b"logStatusError", b"logStatusFatal")
_names_in_use: WeakValueDictionary[str, Instance] = WeakValueDictionary()
_naming = threading.Lock()


class Failure(Exception):
    """The FMU cannot go on. A Plant adds the time, the inputs and the log."""


class EntryRefused(Failure):
    """The FMU failed on entering initialisation mode, and had not been given its inputs."""


class Access(NamedTuple):
    """A get or set call with its arguments built in advance."""

    name: str
    function: Callable[..., int]
    arguments: tuple[Any, ...]
    buffer: Any


class Instance(ABC):
    """Call `instantiate`, `enter_initialisation`, `exit_initialisation`, `step` repeatedly, and `close`."""

    interface: ClassVar[InterfaceName]
    shows_feedthrough = True  # whether a get sees what was set since the last step

    def __init__(self, archive: Archive, compile: bool, start: float, stop: float | None) -> None:
        """`start` and `stop` are on the FMU's own clock."""
        self.name = archive.name
        self.start, self._stop = start, stop
        self._time = start
        # FMI 2.0 alone keeps inputs for initialisation mode, which is too late for some tools.
        self.inputs_first = archive.description.version != 2 or archive.initialises_on_entry
        self._held_inputs: Sequence[tuple[Variable, Value]] = ()
        self.description = archive.description
        self.version = archive.description.version
        self.library = library.acquire(archive, self.interface, compile)
        self._is_openmodelicas = archive.from_openmodelica and self.version == 2
        self.handle: ctypes.c_void_p | None = None
        self.running = False
        self.ended_at: float | None = None  # when the FMU asked to stop
        self._arrays: dict[int, Any] = {}
        # Names are reused, since an FMU that logs to a file of its name would leave one for every run.
        identifier = self.description.interfaces[self.interface].identifier
        names = (f"{identifier}_{number}" for number in itertools.count(1))
        with _naming:
            self._instance_name = next(name for name in names if name not in _names_in_use)
            _names_in_use[self._instance_name] = self

    @abstractmethod
    def exit_initialisation(self) -> None: ...

    @abstractmethod
    def step(self, elapsed: float, size: float) -> None:
        """Take the step of nominal length `size` that ends `elapsed` seconds after the start."""

    def instantiate(self) -> None:
        functions, folder = self.library, self.library.folder
        slave = self.interface == "co-simulation"
        name = self._instance_name.encode()
        token = self.description.token.encode()
        table = library.callbacks(self.version)
        resources = folder / "resources"
        if self.version == 3:
            arguments: tuple[Any, ...] = (name, token, os.fsencode(f"{resources}{os.sep}"), False, False)
            if slave:  # without event mode, early return or intermediate updates
                nothing = fmi3.fmi3IntermediateUpdateCallback()
                arguments += (False, False, None, 0, None, library.LOGGER_3, nothing)
            else:
                arguments += (None, library.LOGGER_3)
            function = "InstantiateCoSimulation" if slave else "InstantiateModelExchange"
        elif self.version == 2:
            function = "Instantiate"
            arguments = (
                name,
                int(slave),
                token,
                _uri(resources, self.description.tool),
                ctypes.byref(table),
                0,
                0,
            )
        elif slave:
            function, mime = "InstantiateSlave", b"application/x-fmu-sharedlibrary"
            arguments = (name, token, folder.as_uri().encode(), mime, 0.0, 0, 0, table, 0)
        else:
            function, arguments = "InstantiateModel", (name, token, table, 0)
        self._kept = arguments  # FMUs hold on to these pointers
        if not (handle := functions[function](*arguments)):
            raise Failure(f"{self.name} refused to be instantiated")
        self.handle = ctypes.c_void_p(handle)
        if self._is_openmodelicas:  # which keeps even the message of a failed assertion to itself
            categories = (ctypes.c_char_p * len(_TROUBLE))(*_TROUBLE)
            with suppress(FMUError):  # a binary without that function still runs
                functions["SetDebugLogging"](self.handle, 1, len(categories), categories)

    def set_start_values(self, settings: Sequence[tuple[Variable, Value]]) -> None:
        """Those of inputs are set with the other inputs."""
        self._held_inputs = [setting for setting in settings if setting[0].causality == "input"]
        self._set([setting for setting in settings if setting[0].causality != "input"])

    def _set(self, settings: Sequence[tuple[Variable, Value]]) -> None:
        self.writer([variable for variable, _ in settings])([value for _, value in settings])

    def enter_initialisation(self, set_inputs: Callable[[], None]) -> None:
        """`set_inputs` is called once more when initialisation is over, since some FMUs reset an input."""
        self._set_driven_inputs = set_inputs
        if self.inputs_first:
            self._set_inputs()
        tolerance = self.description.experiment.get("tolerance", 0.0)
        experiment = (tolerance > 0, tolerance, *self._span())
        if self.version == 2:
            self.call("SetupExperiment", *experiment)
            try:
                self.call("EnterInitializationMode")
            except Failure as failure:
                raise failure if self.inputs_first else EntryRefused(str(failure)) from None
        elif self.version == 3:
            self.call("EnterInitializationMode", *experiment)
        self._set_inputs()

    def _set_inputs(self) -> None:
        self._set(self._held_inputs)
        self._set_driven_inputs()

    def _span(self) -> tuple[float, bool, float]:
        """The start time, whether there is a stop time, and the stop time, as FMI's calls take them."""
        return self.start, self._stop is not None, self._stop or 0.0

    def close(self) -> None:
        """The results are in by now, so a bad status changes nothing."""
        terminate, free = "Terminate", "FreeInstance"
        if self.version == 1:
            slave = self.interface == "co-simulation"
            terminate, free = (
                ("TerminateSlave", "FreeSlaveInstance") if slave else (terminate, "FreeModelInstance")
            )
        if self.handle is not None:
            if self.running:
                self.library[terminate](self.handle)
            self.library[free](self.handle)
        self.handle, self.running = None, False
        self.library.release()
        with _naming:
            del _names_in_use[self._instance_name]

    def call(self, function: str, *arguments: Any) -> None:
        if not 0 <= (status := self.library[function](self.handle, *arguments)) <= WARNING:
            raise self.failure(function, status)

    def failure(self, function: str, status: int) -> Failure:
        self.running = False
        prefix = "fmi" if self.version == 1 else f"fmi{self.version}"
        return Failure(f'{self.name} failed: {prefix}{function} returned "{_STATUS.get(status, status)}"')

    def ended(self) -> Failure:
        assert self.ended_at is not None
        return Failure(f"{self.name} terminated the simulation early, at {self.when(self.ended_at)}")

    def when(self, time: float) -> str:
        """A time on the FMU's clock, as messages give it: counted from the start."""
        return f"t = {time - self.start:.10g} s"

    def reader(self, variables: Sequence[Variable]) -> Getter:
        """A function that returns the variables' values, numbers as floats."""
        if self._plain(variables):
            name, get, arguments, buffer = self._access("Get", variables)
            as_list = memoryview(buffer).cast("B").cast("d").tolist

            def read_reals() -> list[float]:
                if (status := get(*arguments)) > WARNING:
                    raise self.failure(name, status)
                return as_list()  # type: ignore[return-value]

            return read_reals

        calls, buffers = self._accesses("Get", variables)

        def read() -> list[Any]:
            for name, get, arguments, _ in calls:
                if (status := get(*arguments)) > WARNING:
                    raise self.failure(name, status)
            return [_from_c(buffer[v.index], v) for v, buffer in zip(variables, buffers, strict=True)]

        return read

    def writer(self, variables: Sequence[Variable]) -> Setter:
        """A function that sets the variables."""
        if self._plain(variables):
            name, put, arguments, buffer = self._access("Set", variables)
            fill = struct.Struct(f"{len(buffer)}d").pack_into

            def write_reals(values: Sequence[float]) -> None:
                fill(buffer, 0, *values)
                if self.ended_at is None and (status := put(*arguments)) > WARNING:
                    raise self.failure(name, status)

            return write_reals

        calls, buffers = self._accesses("Set", variables)

        def write(values: Sequence[Value]) -> None:
            for variable, buffer, value in zip(variables, buffers, values, strict=True):
                buffer[variable.index] = raw = _to_c(value, variable)
                if isinstance(raw, int) and variable.type != "Boolean" and buffer[variable.index] != raw:
                    raise Failure(f'{raw} does not fit the {variable.type} "{variable.name}" of {self.name}')
            for name, put, arguments, _ in calls:
                if self.ended_at is None and (status := put(*arguments)) > WARNING:
                    raise self.failure(name, status)

        return write

    @staticmethod
    def _plain(variables: Sequence[Variable]) -> bool:
        doubles = (v.type in ("Real", "Float64") and v.size == 1 and not v.negated for v in variables)
        return bool(variables) and all(doubles)

    def _accesses(self, verb: str, variables: Sequence[Variable]) -> tuple[list[Access], list[Any]]:
        """One call for each scalar or array among the variables, and the buffer of each variable."""
        distinct = {(variable.type, variable.reference): variable for variable in variables}
        calls = {key: self._access(verb, [variable]) for key, variable in distinct.items()}
        return list(calls.values()), [calls[v.type, v.reference].buffer for v in variables]

    def _access(self, verb: str, variables: Sequence[Variable]) -> Access:
        """The call that gets or sets scalars of one type, or one whole array."""
        first = variables[0]
        enumeration = "Int64" if self.version == 3 else "Integer"
        name = verb + (enumeration if first.type == "Enumeration" else first.type)
        function: Any = self.library[name]
        references = (ctypes.c_uint * len(variables))(*(variable.reference for variable in variables))
        buffer = (function.argtypes[3]._type_ * (len(variables) * first.size))()
        if verb == "Set" and first.size > 1:
            # An array is set as a whole, so all its writers share one buffer, filled with the start values.
            if first.reference not in self._arrays:
                self._arrays[first.reference] = buffer
                for element in self.description.variables.values():
                    if element.reference == first.reference and element.start is not None:
                        buffer[element.index] = _to_c(element.start, element)
            buffer = self._arrays[first.reference]
        arguments = (self.handle, references, ctypes.c_size_t(len(variables)), buffer)
        count = (ctypes.c_size_t(len(buffer)),) if self.version == 3 else ()
        return Access(name, library.unchecked(function), arguments + count, buffer)


def _uri(folder: Path, tool: str) -> bytes:
    """Some of Dymola's FMUs cut off "file:///" whole. A POSIX path means the same with one slash more."""
    extra = "/" if "Dymola" in tool and os.name == "posix" else ""
    return folder.as_uri().replace("file://", f"file://{extra}", 1).encode()


def _to_c(value: Value, variable: Variable) -> float | int | bytes:
    if isinstance(value, str):
        return value.encode()
    if variable.type == "Boolean":
        return int((value >= 0.5) != variable.negated)
    number = -value if variable.negated else value
    return float(number) if variable.type in REAL_TYPES else round(number)


def _from_c(raw: Any, variable: Variable) -> float | str:
    if variable.type == "String":
        return (raw or b"").decode(errors="replace")
    if variable.type == "Boolean":
        return float((raw not in (0, b"\0")) != variable.negated)
    return float(-raw if variable.negated else raw)
