"""The process in which a `Runner` runs jobs. Whatever an FMU prints joins its log on standard error."""

from __future__ import annotations

import os
import pickle
import queue
import sys
import traceback
from collections.abc import Callable, Sequence
from ctypes import c_double
from mmap import mmap
from typing import Any, NoReturn

import cloudpickle
import numpy as np

from fmu.errors import RepeatableError
from fmu.runtime import child, fmu_log, library

MAX_INSTANCES = 400  # far from the 1,021 at which OpenModelica's FMUs crash
STATUS_VALUES = 4096  # the plant's time and inputs, which come before the rows in the shared memory
STATUS_BYTES = 8 * STATUS_VALUES
LOG_MARK = b"\0end of job\0"


def shared_memory(descriptor: int, tag: str, size: int) -> mmap:
    """Memory that outlives a crash. Having no name in any folder, it is freed however processes end."""
    if sys.platform == "win32":
        return mmap(-1, size, tagname=tag)
    else:  # noqa: RET505 (mypy skips a branch by platform only in this form)
        return mmap(descriptor, size)


class _SharedRecorder(fmu_log.Recorder):
    def __init__(self, memory: mmap, reply: child.Send) -> None:
        self._memory, self._reply = memory, reply

    def opened(self, plant: str, inputs: Sequence[str]) -> Any:
        fits = len(inputs) < STATUS_VALUES
        self._reply("plant", plant, list(inputs) if fits else [])
        return (
            (c_double * (1 + len(inputs))).from_buffer(self._memory)
            if fits
            else super().opened(plant, inputs)
        )

    def logged(self, line: str) -> None:
        os.write(2, f"{line}\n".encode(errors="replace"))


def main(descriptor: int) -> NoReturn:
    jobs: queue.SimpleQueue[child.Message] = queue.SimpleQueue()
    reply = child.connect(jobs.put)
    while True:
        job, shape, tag, surroundings = jobs.get()
        memory = shared_memory(descriptor, tag, STATUS_BYTES + 8 * shape[0] * shape[1])
        fmu_log.recorder = _SharedRecorder(memory, reply)
        function = None
        try:
            _adopt(*surroundings)
            function = pickle.loads(job)
            reply("started")
            rows = np.ndarray(shape, float, memory, STATUS_BYTES)
            outcome: child.Message = ("returned", cloudpickle.dumps(_result(function, job, rows)))
        except BaseException as error:
            if function is None and isinstance(error, ModuleNotFoundError):
                outcome = ("lacks", error.name)
            else:
                outcome = ("raised", child.pickled_error(error), traceback.format_exc())
        del function  # which closes the files that a controller left open
        os.write(2, b"\n" + LOG_MARK + b"\n")
        reply(*outcome, library.usage["all"] >= MAX_INSTANCES or library.usage["lingering"] > 0)


def _adopt(folder: str, environment: dict[str, str], path: list[str]) -> None:
    """Work where the parent does."""
    os.chdir(folder)
    if environment != os.environ:
        os.environ.clear()
        os.environ.update(environment)
    child.adopt_path(path)


def _result(function: Callable[[np.ndarray], object], job: bytes, rows: np.ndarray) -> object:
    """A repeat starts from the pickled job, since the first attempt may have changed `function`."""
    while True:
        try:
            return function(rows)
        except RepeatableError:
            rows[:] = np.nan
            function = pickle.loads(job)
