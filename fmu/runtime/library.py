"""An FMU's binary in this process, with FMPy's prototypes on its functions."""

from __future__ import annotations

import ctypes
import itertools
import os
import sys
import threading
from collections import Counter
from collections.abc import Callable
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import fmpy
from fmpy import fmi1, fmi2, fmi3

from fmu.errors import FMUError
from fmu.runtime import fmu_log
from fmu.runtime.archive import Archive
from fmu.runtime.binary import find_binary, load_binary, own_libraries
from fmu.runtime.description import InterfaceName

# OpenModelica's FMUs never give back a thread-local key, and crash when the process has none left.
OPENMODELICA_INSTANCES = 1000

_WRAPPERS = {
    "co-simulation": (fmi1.FMU1Slave, fmi2.FMU2Slave, fmi3.FMU3Slave),
    "model-exchange": (fmi1.FMU1Model, fmi2.FMU2Model, fmi3.FMU3Model),
}
_lock = threading.Lock()
_shared: dict[tuple[Path, InterfaceName], Library] = {}
_private: set[tuple[str, int]] = set()  # the copies of once-per-process FMUs that are in use
# Instances made in this process: "all", "openmodelica", and "lingering" for those that may have left
# something behind although their FMU allows only one.
usage: Counter[str] = Counter()


class _Symbols:
    """A library as FMPy wants it, which is with every function, even those that we never call."""

    def __init__(self, dll: ctypes.CDLL, identifier: str) -> None:
        self._dll, self._identifier = dll, identifier

    def __getattr__(self, name: str) -> Any:
        for symbol in (name, f"{self._identifier}_{name}"):  # compiled sources may keep their prefix
            if hasattr(self._dll, symbol):
                return getattr(self._dll, symbol)
        return SimpleNamespace(restype=None)


class Library:
    def __init__(self, archive: Archive, interface: InterfaceName, path: Path, copy: int) -> None:
        self._archive, self._path, self._copy = archive, path, copy
        flags = archive.description.interfaces[interface].flags
        self._stands_alone = len(own_libraries(archive)) <= 1 and "needsExecutionTool" not in flags
        self.folder = archive.unpack(copy)
        self._dll = load_binary(path, archive.name)
        # FMPy's constructor changes the working directory, under the feet of every other thread.
        kind = _WRAPPERS[interface][archive.description.version - 1]
        wrapper = kind.__new__(kind)
        wrapper.modelIdentifier = archive.description.interfaces[interface].identifier
        wrapper.dll, wrapper._functions = _Symbols(self._dll, wrapper.modelIdentifier), {}
        wrapper._loadFunctions()
        self._functions = {name[len("fmi2") :]: function for name, function in wrapper._functions.items()}
        for name, function in self._functions.items():
            if function.restype is ctypes.c_char_p:  # FMPy takes several FMI 1.0 status codes for strings
                function.restype = ctypes.c_char_p if name.endswith(("Version", "Platform")) else ctypes.c_int

    def __getitem__(self, name: str) -> Callable[..., Any]:
        """An FMI function by its name without the prefix. It returns its status and checks nothing."""
        function = self._functions[name]
        if not callable(function):
            raise FMUError(
                f"{self._archive.name} does not load: its binary lacks the function {name} of "
                f"FMI {self._archive.description.version}.0. Export the FMU again."
            )
        return function

    def release(self) -> None:
        """Unload a once-per-process FMU, so that its next instance starts with fresh global variables."""
        if self._copy:
            with _lock:
                fmpy.freeLibrary(self._dll._handle)
                if _is_loaded(self._path):  # so this copy cannot serve again
                    return
                _private.discard((self._archive.digest, self._copy))
                if self._stands_alone:
                    usage["lingering"] -= 1


def unchecked(function: Any) -> Callable[..., int]:
    """The same function for arguments that are ctypes objects already. Checks would double its time."""
    return ctypes.cast(function, ctypes.CFUNCTYPE(ctypes.c_int))


def _is_loaded(path: Path) -> bool:
    if sys.platform == "win32":
        return bool(ctypes.windll.kernel32.GetModuleHandleW(str(path)))
    try:
        fmpy.freeLibrary(ctypes.CDLL(str(path), os.RTLD_NOLOAD)._handle)
    except OSError:
        return False
    return True


def acquire(archive: Archive, interface: InterfaceName, compile: bool) -> Library:
    """The library for one new instance: a private copy if the FMU allows only one instance per process."""
    side = archive.description.interfaces[interface]
    with _lock:
        usage["all"] += 1
        if archive.from_openmodelica:
            usage["openmodelica"] += 1
            if usage["openmodelica"] > OPENMODELICA_INSTANCES:
                raise FMUError(
                    f"{archive.name}: OpenModelica's FMUs crash after {OPENMODELICA_INSTANCES} instances "
                    "in one process. Run each simulation as a job of Runner(isolated=True)."
                )
        if side.once_per_process:
            usage["lingering"] += 1
            copy = next(n for n in itertools.count(1) if (archive.digest, n) not in _private)
            library = Library(archive, interface, find_binary(archive, side, compile, copy), copy)
            _private.add((archive.digest, copy))
            return library
        path = find_binary(archive, side, compile)
        if (path, interface) not in _shared:
            _shared[path, interface] = Library(archive, interface, path, 0)
        return _shared[path, interface]


def _log(_environment: int, _instance: bytes, status: int, _category: bytes, message: bytes) -> None:
    fmu_log.note(status, message)


_LOGGER = fmi2.fmi2CallbackLoggerTYPE(_log)  # FMI 1.0 has the same type
LOGGER_3 = fmi3.fmi3LogMessageCallback(
    lambda _environment, status, _category, text: fmu_log.note(status, text)
)


def callbacks(version: int) -> Any:
    """The callback table of FMI 1.0 or 2.0."""
    table = fmi1.fmi1CallbackFunctions() if version == 1 else fmi2.fmi2CallbackFunctions()
    table.logger = _LOGGER
    table.allocateMemory = ctypes.cast(fmpy.calloc, fmi2.fmi2CallbackAllocateMemoryTYPE)
    table.freeMemory = ctypes.cast(fmpy.free, fmi2.fmi2CallbackFreeMemoryTYPE)
    # The proxy fills in printf arguments, which ctypes cannot. FMPy lacks it on some platforms.
    if proxy := getattr(fmi2, "addLoggerProxy", None):
        proxy(ctypes.byref(table))
    return table
